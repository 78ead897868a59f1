//! A serial device of this host.
//!
//! `opener` finds the node and opens a `handle`. `tty` is the open device: its data goes through a
//! `stream` on the runtime's thread, and each call that can block goes through its `driver`.

mod chip;
mod driver;
mod handle;
mod incoming;
mod locate;
mod lock;
mod marks;
mod node;
mod opener;
mod pty_link;
mod stream;
mod termios;
mod tty;
mod window;

pub use opener::{SerialOpener, store_name};
