//! The config parser, on one file. It follows no include.
#![no_main]

use std::net::SocketAddr;
use std::path::Path;

use rackline_fuzz::assert_safe;
use rackline_fuzz::config::{Config, DeviceSpec, Protocol, Sources};
use rackline_fuzz::text::decode_file;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let text = match decode_file(input) {
        Ok(text) => text,
        Err(why) => return assert_safe(&why, ""),
    };
    match Sources::from_text(Path::new("/etc/rackline/rackline.toml"), &text).parse() {
        Ok(loaded) => {
            for warning in &loaded.warnings {
                assert_safe(&warning.to_string(), "\n");
                assert_safe(&warning.summary(), "");
            }
            check_ports(&loaded.config);
            check_addresses(&loaded.config);

            let stored = serde_json::to_string(&loaded.sources).expect("JSON");
            let stored: Sources = serde_json::from_str(&stored).expect("the stored form");
            assert_eq!(
                stored.parse().expect("the last good config").config,
                loaded.config
            );
        }
        Err(report) => {
            assert_safe(&report.to_string(), "\n");
            let summary = report.summary();
            assert_safe(&summary, "");
            let place = summary
                .strip_prefix("/etc/rackline/rackline.toml:")
                .expect("a file");
            let line: usize = place
                .split(':')
                .next()
                .and_then(|n| n.parse().ok())
                .expect("a line");
            assert!((1..=text.split('\n').count()).contains(&line), "{summary}");
        }
    }
});

fn check_ports(config: &Config) {
    let tls = config.server.tls.as_ref();
    for (index, port) in config.ports.iter().enumerate() {
        // It becomes the name of a log file.
        assert!(!port.name.is_empty() && !port.name.starts_with('.') && !port.name.contains('/'));
        assert_safe(&port.name, "");
        assert!(port.settings.baud > 0 && port.max_clients > 0);
        assert!(!matches!(&port.device, DeviceSpec::Path(path) if path.is_relative()));
        for earlier in &config.ports[..index] {
            assert_ne!(earlier.name, port.name);
            assert!(!(earlier.enabled && port.enabled) || earlier.device != port.device);
        }
        for listener in port.listeners.iter().filter(|_| port.enabled) {
            assert!(!listener.tls || tls.is_some());
            let has_certificates = listener.tls && tls.is_some_and(|tls| tls.client_ca.is_some());
            let can_log_in = listener.protocol == Protocol::Telnet || has_certificates;
            assert!(!listener.access.login || can_log_in);
            let on_reset = listener.access.on_reset.as_ref();
            assert!(on_reset.is_none_or(|name| config.sequences.contains_key(name)));
        }
    }
}

/// All listeners could be bound at once.
fn check_addresses(config: &Config) {
    let enabled = config.ports.iter().filter(|port| port.enabled);
    let of_ports = enabled
        .flat_map(|port| &port.listeners)
        .filter_map(|listener| listener.address.tcp());
    let all: Vec<_> = of_ports
        .chain(config.server.ssh)
        .chain(config.server.metrics)
        .collect();
    let covers = |wide: &SocketAddr, other: &SocketAddr| {
        wide == other || wide.ip().is_unspecified() && (wide.is_ipv6() || other.is_ipv4())
    };
    for (index, a) in all.iter().enumerate() {
        assert_ne!(a.port(), 0);
        for b in all[..index].iter().filter(|b| b.port() == a.port()) {
            assert!(!covers(a, b) && !covers(b, a), "{a} and {b}");
        }
    }
}
