//! What the name of a port, a user or anything else in a config may look like.

const MAX_NAME: usize = 64;

/// `marks` are what it may have besides ASCII letters and digits.
pub fn is_name(name: &str, marks: &str) -> bool {
    let fits = |c: char| c.is_ascii_alphanumeric() || marks.contains(c);
    (1..=MAX_NAME).contains(&name.len()) && name.chars().all(fits) && !name.starts_with(['.', '-'])
}
