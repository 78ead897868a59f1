//! Audit lines: one for each login, refusal and BREAK, with user, address and port.

use std::cell::RefCell;
use std::collections::HashMap;
use std::fmt::Display;
use std::net::IpAddr;

use super::{Principal, Via};
use crate::sys::Throttle;
use crate::text::printable;

/// Refusals are throttled for each address, so that one flood cannot hide another's.
const THROTTLED_ADDRESSES: usize = 64;

pub fn record(what: &str, who: &Principal, port: Option<&str>, detail: impl Display) {
    tracing::info!(port = port.map(|name| field(Some(name))), client = %who, audit = what, "{}", line(what, who, port, detail));
}

pub fn refusal(who: &Principal, port: Option<&str>, reason: impl Display) {
    thread_local!(static THROTTLES: RefCell<HashMap<Option<IpAddr>, Throttle>> = RefCell::default());
    let remark = THROTTLES.with_borrow_mut(|throttles| {
        let mut address = who.peer.map(|peer| peer.ip());
        if throttles.len() >= THROTTLED_ADDRESSES && !throttles.contains_key(&address) {
            throttles.retain(|_, throttle| !throttle.is_at_rest());
            address = address.filter(|_| throttles.len() < THROTTLED_ADDRESSES);
        }
        throttles.entry(address).or_default().admit()
    });
    if let Some(remark) = remark {
        let (text, port) = (
            line("refused", who, port, reason),
            port.map(|name| field(Some(name))),
        );
        tracing::warn!(port, client = %who, audit = "refused", "{text}{remark}");
    }
}

fn line(what: &str, who: &Principal, port: Option<&str>, detail: impl Display) -> String {
    let user = match (&who.via, &who.name) {
        (Via::Admin(uid), _) => format!("uid:{uid}"),
        (Via::Trigger(name), _) => format!("trigger:{name}"),
        (_, user) => field(user.as_deref()),
    };
    let address = who.peer.map_or("-".into(), |peer| peer.to_string());
    let (port, via) = (field(port), who.protocol());
    let detail = printable(&detail.to_string());
    format!("audit: {what} port={port} user={user} address={address} via={via}: {detail}")
}

/// A client chooses these, so nothing in one may read as the next field.
fn field(value: Option<&str>) -> String {
    match value {
        None | Some("") => "-".into(),
        Some(value) => {
            let short: String = value.chars().take(80).collect();
            printable(&short)
                .replace(' ', "\\x20")
                .replace('=', "\\x3d")
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_cannot_forge_a_field_or_a_line() {
        let who = Principal::remote(Via::Ssh, "10.0.0.7:9".parse().unwrap());
        let line = line("refused", &who.claiming("x address=1\n\x1b"), None, "why\r");
        assert_eq!(line.matches("address=").count(), 1);
        assert!(!line.contains(char::is_control), "{line}");
    }
}
