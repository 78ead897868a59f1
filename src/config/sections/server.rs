//! Reads `[server]`.

use std::net::{IpAddr, Ipv4Addr};

use super::address::{ip_address, socket_path};
use super::clashes::Addresses;
use super::key_files::{self, Origin};
use super::port::log_size;
use super::web::{self, Binder};
use crate::config::kit::{Problem, Table, Value};
use crate::config::model::{Endpoint, HostKey, Paths, Server, TlsFiles};
use crate::config::words;

/// The server's settings, and the address of listeners that are given as a bare number.
pub fn read(
    table: Option<&Table<'_>>,
    addresses: &mut Addresses,
    origin: Origin,
) -> (Server, IpAddr) {
    let mut server = Server {
        paths: Paths::defaults(),
        ssh: None,
        ssh_user_cas: Vec::new(),
        ssh_host_keys: vec![HostKey::Ed25519],
        saslauthd: None,
        metrics: None,
        metrics_allow: None,
        web: None,
        tls: None,
        log_level: None,
        log_max_total: None,
    };
    let mut bind = IpAddr::from(Ipv4Addr::LOCALHOST);
    let Some(table) = table else {
        return (server, bind);
    };
    for entry in table.known() {
        table.findings.accept(server.paths.set(entry));
    }
    if let Some(value) = table.get("control_socket") {
        let socket = Endpoint::Unix(server.paths.control_socket.as_path().into());
        table
            .findings
            .accept(addresses.claim(&socket, "`control_socket`".into(), value));
    }
    table.set("bind", &mut bind, |value| {
        value.raw.as_str().and_then(ip_address).ok_or_else(|| {
            let hint = "\"127.0.0.1\" is this host only, \"0.0.0.0\" all of IPv4, \"::\" all";
            value.must_be("an IP address").hint(hint)
        })
    });
    server.tls = tls_files(table);
    let mut binder = Binder { bind, addresses };
    table.set("ssh", &mut server.ssh, |value| {
        value.or_off(|value| binder.claim("ssh", value))
    });
    let metrics = table.read("metrics", |value| {
        value.or_off(|value| web::metrics(value, &mut binder))
    });
    if let Some((address, allow)) = metrics.flatten().flatten() {
        (server.metrics, server.metrics_allow) = (Some(address), allow);
    }
    let has_certificate = server.tls.is_some();
    table.set("web", &mut server.web, |value| {
        Ok(value
            .or_off(|value| web::web(value, &mut binder, has_certificate))?
            .flatten())
    });
    table.set("ssh_user_ca", &mut server.ssh_user_cas, |value| {
        Ok(value
            .or_off(|value| key_files::authorities(value, origin))?
            .unwrap_or_default())
    });
    table.set("ssh_host_keys", &mut server.ssh_host_keys, |value| {
        let kinds = value
            .items()
            .into_iter()
            .map(|item| item.word(words::HOST_KEY));
        let kinds = kinds.collect::<Result<Vec<_>, _>>()?;
        let known = words::HOST_KEY.iter().map(|&(_, kind)| kind);
        let kinds = Vec::from_iter(known.filter(|kind| kinds.contains(kind)));
        Some(kinds)
            .filter(|kinds| !kinds.is_empty())
            .ok_or_else(|| value.must_be("at least one kind of key"))
    });
    table.set("saslauthd", &mut server.saslauthd, |value| {
        value.or_off(|value| socket_path(value, ""))
    });
    server.log_level = table.read("log_level", |value| {
        value
            .text()?
            .parse()
            .map_err(|why: String| value.problem(why))
    });
    table.set("log_max_total", &mut server.log_max_total, |value| {
        value.or_off(total_size)
    });
    (server, bind)
}

fn total_size(value: Value<'_>) -> Result<u64, Problem> {
    let size = log_size(value).ok().filter(|&size| size >= 1 << 20);
    size.ok_or_else(|| value.must_be("a size of at least 1 MiB, such as \"2 GiB\""))
}

fn tls_files(table: &Table<'_>) -> Option<TlsFiles> {
    let [cert, key, client_ca] = ["tls_cert", "tls_key", "tls_client_ca"].map(|key| {
        let value = table.get(key)?;
        let path = table.findings.accept(value.or_off(Value::path))??;
        Some((value, path))
    });
    match (cert, key, client_ca) {
        (Some((_, cert)), Some((_, key)), client_ca) => Some(TlsFiles {
            cert,
            key,
            client_ca: client_ca.map(|(_, path)| path),
        }),
        (cert, key, client_ca) => {
            let (value, _) = cert.or(key).or(client_ca)?;
            let problem = value.problem("TLS needs both `tls_cert` and `tls_key`");
            let hint = "set both in [server]; they may name the same file";
            table.findings.error(problem.hint(hint));
            None
        }
    }
}
