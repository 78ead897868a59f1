//! A port's part in switching its machine: the way to its BMC, and one switching at a time.

use std::rc::Rc;

use super::event::{Event, Party};
use super::parts::Port;
use crate::auth::Principal;
use crate::device::Opener;
use crate::error::{Error, Result};
use crate::line::PowerAction;

/// The turn to switch a port's machine, until this is dropped.
pub struct Switching(Rc<Port>);

impl Port {
    /// `None` for a disabled port.
    pub fn opener(&self) -> Option<Rc<dyn Opener>> {
        self.line.opener.get().cloned()
    }

    pub fn begin_switching(self: &Rc<Self>) -> Result<Switching> {
        match self.line.is_switching.replace(true) {
            true => Err(Error::busy("its power is being switched already")),
            false => Ok(Switching(self.clone())),
        }
    }

    pub fn note_power(&self, who: &Principal, action: PowerAction) {
        self.emit(Event::Power(Party::nobody(&who.to_string()), action));
    }
}

impl Drop for Switching {
    fn drop(&mut self) {
        self.0.line.is_switching.set(false);
    }
}
