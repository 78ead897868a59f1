//! What a pretend device does. It has no clock and no I/O of its own.

use std::time::Duration;

use crate::line::Settings;

pub trait Pretence {
    /// Called at the start, and again after the time that it returns.
    fn tick(&mut self, out: &mut Vec<u8>) -> Option<Duration>;

    fn key(&mut self, byte: u8, out: &mut Vec<u8>);

    fn on_break(&mut self, _out: &mut Vec<u8>) {}

    fn set_line(&mut self, _settings: Settings) {}
}
