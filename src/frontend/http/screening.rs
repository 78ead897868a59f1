//! Whether a request may be heard at all: by its address, its `Host` and its `Origin`.

use std::net::{IpAddr, SocketAddr};

use hyper::HeaderMap;
use hyper::header::{AsHeaderName, HOST, ORIGIN};
use hyper::http::uri::Authority;

use crate::auth::{self, Principal, Via};
use crate::config::Web;
use crate::error::{Error, Result};
use crate::text::printable;

/// The far end of a request, which may be behind a proxy.
#[derive(Clone, Copy)]
pub struct Remote {
    peer: SocketAddr,
    pub client: SocketAddr,
}

pub fn header(headers: &HeaderMap, name: impl AsHeaderName) -> Option<&str> {
    let value = headers.get(name)?;
    Some(str::from_utf8(value.as_bytes()).unwrap_or("\u{fffd}"))
}

pub fn is_proxy(web: &Web, address: IpAddr) -> bool {
    let address = address.to_canonical();
    web.trusted_proxies.iter().any(|net| net.contains(&address))
}

impl Remote {
    /// Each proxy appends its own client to `X-Forwarded-For`. Whatever stands before that is hearsay.
    pub fn of(web: &Web, peer: SocketAddr, headers: &HeaderMap) -> Self {
        let lines = headers.get_all("x-forwarded-for").into_iter();
        let hops = lines.flat_map(|line| line.as_bytes().split(|&byte| byte == b','));
        let mut address = peer.ip();
        for hop in hops
            .rev()
            .map(|hop| str::from_utf8(hop).unwrap_or_default().trim())
        {
            let with_port = || hop.parse().ok().map(|hop: SocketAddr| hop.ip());
            match hop.parse().ok().or_else(with_port) {
                Some(hop) if is_proxy(web, address) => address = hop,
                _ => break,
            }
        }
        let client = SocketAddr::new(address.to_canonical(), peer.port());
        Self { peer, client }
    }

    pub fn is_proxied(self, web: &Web) -> bool {
        is_proxy(web, self.peer.ip())
    }

    pub fn stranger(self) -> Principal {
        Principal::remote(Via::Web, self.client)
    }

    pub fn check(self, web: &Web) -> Result<()> {
        let address = self.client.ip();
        auth::allows(web.allow.as_deref(), &self.stranger())?;
        match web.tls || self.is_proxied(web) || address.is_loopback() {
            true => Ok(()),
            false => Err(Error::denied(
                "this listener has no TLS, so it serves only this host and its trusted proxies",
            )),
        }
    }
}

fn is_named(web: &Web, authority: &Authority) -> bool {
    let forms = [authority.host(), authority.as_str()];
    let is_it = |name: &String| forms.iter().any(|form| name.eq_ignore_ascii_case(form));
    web.hosts.iter().any(is_it)
}

fn quoted(text: &str) -> String {
    format!(
        "\"{}\"",
        printable(&String::from_iter(text.chars().take(80)))
    )
}

/// A foreign page can point a name of its own at our address. It cannot do that with an address.
pub fn check_host(web: &Web, headers: &HeaderMap) -> Result<()> {
    let host = header(headers, HOST).unwrap_or_default();
    let is_ours = |authority: Authority| {
        let name = authority.host().trim_matches(['[', ']']);
        name.parse::<IpAddr>().is_ok()
            || name.eq_ignore_ascii_case("localhost")
            || is_named(web, &authority)
    };
    match host.parse().is_ok_and(is_ours) {
        true => Ok(()),
        false => Err(Error::denied(format!(
            "the host {} is not among the `hosts` of [server] web",
            quoted(host)
        ))),
    }
}

/// Passes if there is no `Origin`, or if it is that of our own page.
pub fn check_origin(web: &Web, remote: Remote, headers: &HeaderMap) -> Result<()> {
    let Some(origin) = header(headers, ORIGIN) else {
        return Ok(());
    };
    let (host, is_proxied) = (header(headers, HOST), remote.is_proxied(web));
    let is_ours = |(scheme, site): (&str, &str)| {
        let is_host = host.is_some_and(|host| host.eq_ignore_ascii_case(site));
        // A proxy may put another `Host` on the request. A name alone then means the usual port.
        let is_listed = web.hosts.iter().any(|name| name.eq_ignore_ascii_case(site));
        match is_proxied {
            true => matches!(scheme, "http" | "https") && (is_host || is_listed),
            false => is_host && (scheme == "https" || (scheme == "http" && !web.tls)),
        }
    };
    match origin.split_once("://").is_some_and(is_ours) {
        true => Ok(()),
        false => Err(Error::denied(format!(
            "a page from {} may not use this server",
            quoted(origin)
        ))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn with_no_tls_only_loopback_and_the_proxy_are_served() {
        let mut web = Web {
            address: "0.0.0.0:7080".parse().unwrap(),
            tls: false,
            allow: None,
            hosts: Vec::new(),
            user_header: None,
            trusted_proxies: vec!["192.0.2.1/32".parse().unwrap()],
        };
        let mut headers = HeaderMap::new();
        headers.insert("x-forwarded-for", "127.0.0.1".parse().unwrap());
        let serves = |web: &Web, peer: &str| {
            Remote::of(web, peer.parse().unwrap(), &headers)
                .check(web)
                .is_ok()
        };
        assert!(serves(&web, "[::1]:9") && serves(&web, "[::ffff:192.0.2.1]:9"));
        assert!(!serves(&web, "192.0.2.2:9"));
        web.tls = true;
        assert!(serves(&web, "192.0.2.2:9"));
    }
}
