//! Reads `[server]`.

use std::net::{IpAddr, Ipv4Addr};

use super::address::{address, ip_address};
use super::clashes::Addresses;
use super::port::log_size;
use crate::config::kit::{Problem, Table, Value};
use crate::config::model::{Endpoint, Paths, Server, TlsFiles};

/// The server's settings, and the address of listeners that are given as a bare number.
pub fn read(table: Option<&Table<'_>>, addresses: &mut Addresses) -> (Server, IpAddr) {
    let mut server = Server {
        paths: Paths::defaults(),
        ssh: None,
        metrics: None,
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
    for (key, target) in [("ssh", &mut server.ssh), ("metrics", &mut server.metrics)] {
        table.set(key, target, |value| {
            value.or_off(|value| {
                let address = address(value, bind)?;
                addresses.claim(&Endpoint::Tcp(address), format!("`{key}`"), value)?;
                Ok(address)
            })
        });
    }
    server.log_level = table.read("log_level", |value| {
        value
            .text()?
            .parse()
            .map_err(|why: String| value.problem(why))
    });
    table.set("log_max_total", &mut server.log_max_total, |value| {
        value.or_off(total_size)
    });
    server.tls = tls_files(table);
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
