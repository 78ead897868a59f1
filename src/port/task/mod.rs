//! The port's task, which alone changes the port's state and its line.
//!
//! `lifecycle` opens and reopens the device. While it is open, `reading` and `writing` run side by side.

mod breaking;
mod draining;
mod lifecycle;
mod reading;
mod setting;
mod writing;
