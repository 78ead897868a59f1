//! The syntax of gensio(5), in which ser2net writes accepters and connectors: `telnet(rfc2217),tcp,::1,2000`.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use super::serial;
use crate::import::address::{MAX_ADDRESSES, addresses_of, overlap};
use crate::import::escape::character;
use crate::import::source::{Place, Setting};

/// Splits at commas and white space, except inside quotes or parentheses.
pub fn words(text: &str) -> Vec<String> {
    let mut words = Vec::new();
    let mut word = String::new();
    let mut quote = None;
    let mut depth = 0_usize;
    let mut chars = text.chars();
    while let Some(c) = chars.next() {
        match c {
            '\\' => word.extend(chars.next()),
            '"' | '\'' if quote.is_none_or(|open| open == c) => {
                quote = quote.xor(Some(c));
                // A layer's options are split later, and need their quotes until then.
                word.extend((depth > 0).then_some(c));
            }
            _ if quote.is_some() => word.push(c),
            _ if depth == 0 && (c == ',' || c.is_whitespace()) => {
                if !word.is_empty() {
                    words.push(std::mem::take(&mut word));
                }
            }
            _ => {
                depth = (depth + usize::from(c == '(')).saturating_sub(usize::from(c == ')'));
                word.push(c);
            }
        }
    }
    words.extend(Some(word).filter(|word| !word.is_empty()));
    words
}

/// The arguments of a program, which only white space separates.
pub fn arguments(text: &str) -> Vec<String> {
    let mut words = Vec::new();
    let (mut word, mut quote) = (None::<String>, None);
    let mut chars = text.chars();
    while let Some(c) = chars.next() {
        if quote.is_none() && c.is_whitespace() {
            words.extend(word.take());
            continue;
        }
        let word = word.get_or_insert_default();
        match (c, character(chars.as_str())) {
            ('\\', Some((byte, rest))) => {
                word.push(byte.into());
                chars = rest.chars();
            }
            ('\\', None) => word.extend(chars.next()),
            ('"' | '\'', _) if quote.is_none_or(|open| open == c) => quote = quote.xor(Some(c)),
            _ => word.push(c),
        }
    }
    words.extend(word);
    words
}

/// The first word, with its options, and the text after its comma.
pub fn first_layer(text: &str) -> (&str, &str) {
    let mut is_inside = false;
    let ends = |c| {
        is_inside = c == '(' || is_inside && c != ')';
        c == ',' && !is_inside
    };
    let (first, rest) = text.split_once(ends).unwrap_or((text, ""));
    (first.trim(), rest.trim())
}

/// Whether `words` start with this layer. If so it is taken off, and its options join `options`.
pub fn take_layer(words: &mut &[String], wanted: &str, options: &mut Vec<String>) -> bool {
    let Some((word, rest)) = words.split_first() else {
        return false;
    };
    let (name, mut more) = layer(word);
    if name == wanted {
        options.append(&mut more);
        *words = rest;
    }
    name == wanted
}

/// `NAME[=VALUE]`, a bare speed, or a word of ser2net 2 such as `ODD` or `7DATABITS`.
pub fn option(at: &Place, word: &str) -> Setting {
    let lower = word.to_ascii_lowercase();
    if serial::PARITIES.contains(&lower.as_str()) {
        return Setting::new(at, "parity", word);
    }
    for (suffix, name) in [
        ("databits", "databits"),
        ("stopbits", "stopbits"),
        ("stopbit", "stopbits"),
    ] {
        if let Some(count) = lower.strip_suffix(suffix).filter(|count| count.len() == 1) {
            return Setting::new(at, name, count);
        }
    }
    match word.split_once('=') {
        Some((name, value)) => Setting::new(at, name, value),
        None if word.starts_with(|c: char| c.is_ascii_digit()) => Setting::new(at, "speed", word),
        // A leading `-` turns an option off.
        None => match word.strip_prefix('-') {
            Some(name) => Setting::new(at, name, "false"),
            None => Setting::new(at, word, ""),
        },
    }
}

/// An option with no value is on.
pub fn flag(value: &str) -> Option<bool> {
    match value.to_ascii_lowercase().as_str() {
        "" | "true" | "on" | "yes" | "1" => Some(true),
        "false" | "off" | "no" | "0" => Some(false),
        _ => None,
    }
}

/// The name, in lower case, and the options of a word such as `telnet(rfc2217)`.
pub fn layer(word: &str) -> (String, Vec<String>) {
    let (name, options) = word.split_once('(').unwrap_or((word, ""));
    (
        name.to_ascii_lowercase(),
        words(options.strip_suffix(')').unwrap_or(options)),
    )
}

pub fn is_family(word: &str) -> bool {
    ["ipv4", "ipv6", "ipv6n4"]
        .iter()
        .any(|family| word.eq_ignore_ascii_case(family))
}

/// Reads one or more of `[FAMILY,][HOST,]PORT`. The error continues a sentence after "because".
pub fn listen_addresses(words: &[String]) -> Result<Vec<SocketAddr>, String> {
    let mut found: Vec<SocketAddr> = Vec::new();
    let mut family = String::new();
    let mut hosts = None;
    for word in words {
        if is_family(word) {
            family = word.to_ascii_lowercase();
        } else if let Ok(port @ 1..) = word.parse::<u16>() {
            let any = match family.as_str() {
                "ipv4" => IpAddr::V4(Ipv4Addr::UNSPECIFIED),
                _ => IpAddr::V6(Ipv6Addr::UNSPECIFIED),
            };
            for host in hosts.take().unwrap_or_else(|| vec![any]) {
                if family == "ipv6" && host.is_unspecified() {
                    return Err(format!(
                        "it was for IPv6 alone, while \"[::]:{port}\" takes IPv4 too; add that if it may"
                    ));
                }
                let address = SocketAddr::new(host, port);
                let wanted = family != if host.is_ipv4() { "ipv6" } else { "ipv4" };
                if wanted && !found.iter().any(|&earlier| overlap(earlier, address)) {
                    found.push(address);
                }
            }
            if found.len() > MAX_ADDRESSES {
                return Err(format!("it has more than {MAX_ADDRESSES} addresses"));
            }
        } else if let (None, Some(addresses)) = (&hosts, addresses_of(word)) {
            hosts = Some(addresses);
        } else {
            return Err(format!(
                "`{word}` is neither an IP address nor a port from 1 to 65535; write the listener with those"
            ));
        }
    }
    if found.is_empty() || hosts.is_some() {
        return Err("it names no port to listen on".to_owned());
    }
    Ok(found)
}
