//! The reading kit: files, tables, values, and the findings about them. It knows no section.

mod diagnostic;
mod file;
mod findings;
mod includes;
mod table;
mod value;
mod words;

pub use diagnostic::{Diagnostic, Report};
pub use file::{File, read_bytes};
pub use findings::{Findings, Place, Problem};
pub use includes::read_with_includes;
pub use table::{KeySet, Table, server_entries};
pub use value::{MAX_DELAY, MAX_DURATION, Value, did_you_mean};
pub use words::{Words, name_of, names};
