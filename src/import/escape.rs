//! The backslash escapes of C, which both servers take in their strings.

/// The byte of an escape as in C, such as `n`, `x1b` or `33`, and what follows it.
pub fn character(escape: &str) -> Option<(u8, &str)> {
    if let Some((letter, rest)) = escape.split_at_checked(1)
        && let Some(index) = "abtnvfr".find(letter)
    {
        return Some((7 + index as u8, rest));
    }
    let (radix, most, text) = escape
        .strip_prefix('x')
        .map_or((8, 3, escape), |hex| (16, 2, hex));
    let length = text
        .chars()
        .take(most)
        .take_while(|c| c.is_digit(radix))
        .count();
    let (digits, rest) = text.split_at_checked(length)?;
    Some((u8::from_str_radix(digits, radix).ok()?, rest))
}
