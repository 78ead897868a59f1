//! What a full-screen program has put on a terminal, and how to put the same on another.

mod model;
mod modes;
mod paint;
mod queries;
#[cfg(test)]
mod tests;

pub use model::{Screen, Size};
pub use modes::{DrawingDetector, Tracker};
pub use paint::Canvas;
pub use queries::{Query, first_answer};
