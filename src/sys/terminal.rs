//! The terminal that a command runs in.

use std::io::{self, stdin, stdout};

use rustix::termios::{self, InputModes, OptionalActions, Termios};

use crate::proto::Window;

/// Standard input in another mode, until this is dropped.
pub struct Mode(Termios);

impl Mode {
    /// Every key arrives as it is typed, and nothing is echoed.
    pub fn raw() -> io::Result<Self> {
        let saved = termios::tcgetattr(stdin())?;
        let mut raw = saved.clone();
        raw.make_raw();
        termios::tcsetattr(stdin(), OptionalActions::Now, &raw)?;
        Ok(Self(saved))
    }

    pub fn is_utf8(&self) -> bool {
        self.0.input_modes.contains(InputModes::IUTF8)
    }
}

impl Drop for Mode {
    fn drop(&mut self) {
        let _ = termios::tcsetattr(stdin(), OptionalActions::Now, &self.0);
    }
}

/// The size of the terminal on standard output, if that is one.
pub fn window() -> Option<Window> {
    let size = termios::tcgetwinsize(stdout()).ok()?;
    Window::new(size.ws_col, size.ws_row)
}
