//! Reads the addresses that listeners bind to, and those of far hosts.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::PathBuf;

use crate::config::kit::{Problem, Value};
use crate::config::model::Host;

/// The size of `sun_path`, less its NUL.
const MAX_SOCKET_PATH: usize = 107;

/// An IP address, with or without brackets, or `localhost`.
pub fn ip_address(text: &str) -> Option<IpAddr> {
    let text = text.trim();
    if text.eq_ignore_ascii_case("localhost") {
        return Some(Ipv4Addr::LOCALHOST.into());
    }
    let bare = text.strip_prefix('[').and_then(|t| t.strip_suffix(']'));
    Some(bare.unwrap_or(text).parse::<IpAddr>().ok()?.to_canonical())
}

pub fn address(value: Value<'_>, bind: IpAddr) -> Result<SocketAddr, Problem> {
    let text = value.raw.as_str().unwrap_or_default().trim();
    let text = text
        .to_ascii_lowercase()
        .replace("localhost:", "127.0.0.1:");
    let address = match value.as_number() {
        Some(number) => u16::try_from(number).ok().map(|port| (bind, port).into()),
        None => text.parse::<SocketAddr>().ok(),
    };
    let mut address = address.filter(|a| a.port() != 0).ok_or_else(|| {
        value
            .must_be("a TCP port from 1 to 65535, alone or after an IP address")
            .hint("write 7001, \"10.0.0.5:7001\" or \"[::]:7001\"; host names are not looked up")
    })?;
    address.set_ip(address.ip().to_canonical());
    Ok(address)
}

/// `HOST:PORT`, with an IPv6 address in brackets.
pub fn host(text: &str) -> Option<Host> {
    let (name, port) = text.trim_end_matches('/').rsplit_once(':')?;
    let fits = |c: char| c.is_ascii_alphanumeric() || ".-_".contains(c);
    let name = match name.strip_prefix('[') {
        Some(rest) => rest
            .strip_suffix(']')?
            .parse::<Ipv6Addr>()
            .ok()?
            .to_string(),
        None if !name.is_empty() && name.chars().all(fits) => name.to_owned(),
        None => return None,
    };
    let port = port.parse().ok().filter(|&port| port != 0)?;
    Some(Host { name, port })
}

/// The path of a Unix socket, which stands in `value` after this prefix.
pub fn socket_path(value: Value<'_>, prefix: &str) -> Result<PathBuf, Problem> {
    let text = value.path_text()?.get(prefix.len()..).unwrap_or_default();
    if text.is_empty() {
        return Err(value.must_be(format_args!("a path after `{prefix}`")));
    }
    let path: PathBuf = value
        .findings
        .folder(value.place)
        .join(text)
        .components()
        .collect();
    if path.as_os_str().len() > MAX_SOCKET_PATH {
        let problem = value.problem(format!("{} is too long", path.display()));
        return Err(problem.hint(format!(
            "the path of a socket may have {MAX_SOCKET_PATH} bytes"
        )));
    }
    value.path().and(Ok(path))
}
