//! The port's task against a scripted device, on a paused clock.

mod input;
mod opening;
mod serving;
