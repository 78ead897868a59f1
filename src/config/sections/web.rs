//! Reads the HTTP listeners of `[server]`: `web` and `metrics`.

use std::net::{IpAddr, SocketAddr};

use ipnet::IpNet;

use super::access::{allow, networks};
use super::address::address;
use super::clashes::Addresses;
use crate::config::keys::Section;
use crate::config::kit::{Problem, Table, Value};
use crate::config::model::{Endpoint, Web};

/// Gives the server's own listeners their addresses.
pub struct Binder<'a> {
    pub bind: IpAddr,
    pub addresses: &'a mut Addresses,
}

impl Binder<'_> {
    pub fn claim(&mut self, key: &str, value: Value<'_>) -> Result<SocketAddr, Problem> {
        let address = address(value, self.bind)?;
        self.addresses
            .claim(&Endpoint::Tcp(address), format!("`{key}`"), value)?;
        Ok(address)
    }
}

/// An address, and who may connect to it.
type Guarded = (SocketAddr, Option<Vec<IpNet>>);

/// `value` is an address, or else this table. `None` after an error that was reported already.
fn guarded(
    value: Value<'_>,
    table: Option<&Table<'_>>,
    binder: &mut Binder<'_>,
) -> Result<Option<Guarded>, Problem> {
    let allow = table.and_then(|table| table.read("allow", |value| value.or_off(allow))?);
    let listen = table.map_or(Some(value), |table| table.require("listen", "8080"));
    listen
        .map(|listen| Ok((binder.claim(value.key, listen)?, allow)))
        .transpose()
}

pub fn metrics(value: Value<'_>, binder: &mut Binder<'_>) -> Result<Option<Guarded>, Problem> {
    guarded(value, value.table(&Section::Metrics).ok().as_ref(), binder)
}

pub fn web(
    value: Value<'_>,
    binder: &mut Binder<'_>,
    has_certificate: bool,
) -> Result<Option<Web>, Problem> {
    let table = value.table(&Section::Web).ok();
    let (mut tls, mut user_header, mut hosts, mut trusted_proxies) =
        (false, None, Vec::new(), Vec::new());
    if let Some(table) = &table {
        table.set("tls", &mut tls, Value::boolean);
        table.set("user_header", &mut user_header, |value| {
            value.or_off(|value| word(value, "-_", "the name of a header"))
        });
        hosts = table.list("hosts", |item| {
            word(item, ".-_:[]", "host names, with no scheme or path")
        });
        trusted_proxies = table.list("trusted_proxies", networks).concat();
    }
    let Some((address, allow)) = guarded(value, table.as_ref(), binder)? else {
        return Ok(None);
    };
    let (message, hint) = if tls && !has_certificate {
        (
            "`web` has `tls`, but the server has no certificate".into(),
            "set `tls_cert` and `tls_key` in [server]",
        )
    } else if !tls && trusted_proxies.is_empty() && !address.ip().is_loopback() {
        (
            format!(
                "`web` on {address} needs TLS or a trusted proxy, since passwords would travel in the clear"
            ),
            "write web = { listen = ..., tls = true }, or name the proxy in `trusted_proxies`",
        )
    } else if user_header.is_some() && trusted_proxies.is_empty() {
        (
            "`user_header` needs `trusted_proxies`, or anyone could name a user".into(),
            "list the proxy's address",
        )
    } else if trusted_proxies
        .iter()
        .any(|network| network.prefix_len() == 0)
    {
        (
            "`trusted_proxies` would trust every address".into(),
            "list the proxy's own address",
        )
    } else {
        return Ok(Some(Web {
            address,
            tls,
            allow,
            hosts,
            user_header,
            trusted_proxies,
        }));
    };
    Err(value.problem(message).hint(hint))
}

fn word(value: Value<'_>, marks: &str, expected: &str) -> Result<String, Problem> {
    let text = value.raw.as_str().unwrap_or_default().trim();
    match !text.is_empty()
        && text
            .chars()
            .all(|c| c.is_ascii_alphanumeric() || marks.contains(c))
    {
        true => Ok(text.to_ascii_lowercase()),
        false => Err(value.must_be(expected)),
    }
}
