//! Words for errors of the operating system.

use std::fmt::Display;

/// An error as it reads in the middle of a sentence: `permission denied`.
pub fn cause(error: impl Display) -> String {
    let text = error.to_string();
    match text.split_once(" (os error") {
        Some((words, _)) => words.to_lowercase(),
        None => text,
    }
}
