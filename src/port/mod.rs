//! A port: one device, its recent output, its input queue and its clients.
//!
//! `parts` has the `Port` and what it is made of. The `task` opens the device, fills the `ring` from
//! it and carries out the `queue` on it, and nothing else changes the port's state or its line.
//! The other files may be called from any task, and never wait for the device.

mod busy;
mod client;
mod counters;
mod cursor;
mod dropping;
mod event;
mod glance;
mod handover;
mod input;
mod layers;
mod orders;
mod output;
mod pacing;
mod parts;
mod power;
mod queue;
mod reporting;
mod ring;
mod screen;
mod seating;
mod seats;
mod state;
mod task;
#[cfg(test)]
pub mod testing;
#[cfg(test)]
mod tests;
mod visit;

pub use busy::Busy;
pub use client::{Client, Mail, Progress, Severity};
pub use counters::{Counters, TriggerCounts};
pub use cursor::{Cursor, Place};
pub use event::{Event, Party};
pub use glance::happenings;
pub use handover::{KeptPort, Returned};
pub use input::{Reply, Sender};
pub use layers::Layer;
pub use pacing::Pacing;
pub use parts::Port;
pub use queue::{Action, Condition, Outcome, Terms};
pub use ring::{Next, Role};
pub use seating::{Seat, Turnout};
pub use state::State;
