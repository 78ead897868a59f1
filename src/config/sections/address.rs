//! Reads the addresses that listeners bind to.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use crate::config::kit::{Problem, Value};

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
