//! conserver's `devicesubst` and `execsubst`, whose rules, such as `&=P02d`, each replace one character of a text.

use std::collections::HashMap;

/// Linux's `PATH_MAX`.
const MAX_PATH: usize = 4096;

/// `value_of` gives the value that a rule's source letter stands for.
pub fn apply<'a>(
    path: &str,
    rules: impl Iterator<Item = &'a str>,
    value_of: impl Fn(char) -> Result<String, String>,
) -> Result<String, String> {
    let too_long = || format!("its device or command is longer than {MAX_PATH} bytes");
    let mut replacements = HashMap::new();
    for rule in rules.map(str::trim) {
        let wrong = || format!("its substitution `{rule}` cannot be applied");
        let mut chars = rule.chars();
        let (Some(target), Some('='), Some(source), Some(style)) =
            (chars.next(), chars.next(), chars.next(), chars.next_back())
        else {
            return Err(wrong());
        };
        let replacement = format(&value_of(source)?, chars.as_str(), style).ok_or_else(wrong)?;
        if replacement.len() > MAX_PATH {
            return Err(too_long());
        }
        replacements.insert(target, replacement);
    }
    let mut out = String::new();
    for c in path.chars() {
        match replacements.get(&c) {
            Some(text) => out += text,
            None => out.push(c),
        }
        if out.len() > MAX_PATH {
            return Err(too_long());
        }
    }
    Ok(out)
}

fn format(value: &str, width: &str, style: char) -> Option<String> {
    let mut text = match style {
        's' => value.to_owned(),
        'd' => digits(value.parse().ok()?, 10),
        'x' | 'X' => digits(value.parse().ok()?, 16),
        'a' | 'A' => digits(value.parse().ok()?, 36),
        _ => return None,
    };
    if style.is_ascii_uppercase() {
        text.make_ascii_uppercase();
    }
    let fill = if style != 's' && width.starts_with('0') {
        "0"
    } else {
        " "
    };
    let width: u8 = if width.is_empty() {
        0
    } else {
        width.parse().ok()?
    };
    Some(fill.repeat(usize::from(width).saturating_sub(text.len())) + &text)
}

fn digits(number: u32, radix: u32) -> String {
    let mut text = if number < radix {
        String::new()
    } else {
        digits(number / radix, radix)
    };
    text.extend(char::from_digit(number % radix, radix));
    text
}
