//! The syntax of gensio(5), in which ser2net writes accepters and connectors: `telnet(rfc2217),tcp,::1,2000`.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use crate::import::plan::{MAX_ADDRESSES, addresses_of, overlap};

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
                "`{word}` is neither an IP address nor a TCP port from 1 to 65535; write the listener with those"
            ));
        }
    }
    if found.is_empty() || hosts.is_some() {
        return Err("it names no TCP port to listen on".to_owned());
    }
    Ok(found)
}
