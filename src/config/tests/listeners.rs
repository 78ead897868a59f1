//! Listeners, their addresses and their guards.

use super::*;

const TLS: &str = "[server]\ntls_cert = 'c.pem'\ntls_key = '/k.pem'\n";
const READER: &str = "[users.u]\nread = 'a'\n\
    token_hashes = 'sha256:0000000000000000000000000000000000000000000000000000000000000000'\n";

#[test]
fn addresses_have_several_forms() {
    let port = port(
        "telnet = [1, '2', '10.0.0.5:3', '[::]:4', 'LocalHost:5', { listen = 6 }]
         raw = '[::ffff:10.0.0.6]:7'\nrfc2217 = 8\n[server]\nbind = '[::1]'",
    );
    let show = |l: &Listener| format!("{} {}", l.protocol, l.address);
    assert_eq!(
        port.listeners.iter().map(show).collect::<Vec<_>>(),
        [
            "telnet [::1]:1",
            "telnet [::1]:2",
            "telnet 10.0.0.5:3",
            "telnet [::]:4",
            "telnet 127.0.0.1:5",
            "telnet [::1]:6",
            "raw 10.0.0.6:7",
            "rfc2217 [::1]:8",
        ]
    );
}

#[test]
fn a_bare_number_listens_on_loopback_and_false_is_off() {
    let text = format!("[server]\nssh = 22\nmetrics = false\n{PORT}telnet = false");
    let config = loaded(&text).config;
    assert_eq!(config.server.ssh, "127.0.0.1:22".parse().ok());
    assert_eq!(config.server.metrics, None);
    assert_eq!(config.ports[0].listeners, []);
}

#[test]
fn bad_addresses_are_refused() {
    for bad in ["0", "65536", "-1", "'h:1'", "'[::]:0'", "true", "[[1]]"] {
        assert_error(&format!("{PORT}telnet = {bad}"), "from 1 to 65535");
    }
    assert_error(&format!("{PORT}raw = {{}}"), "`listen` is missing");
    assert_error("server.bind = 'example.net'", "an IP address");
    assert_error("server.bind = '0.0.0.0:23'", "an IP address");
}

#[test]
fn a_listener_table_overrides_the_port_for_itself_alone() {
    let port = port("banner = true\ntelnet = [{ listen = 1, read_only = true }, 2]");
    let access = |index: usize| &port.listeners[index].access;
    assert!(access(0).read_only && !port.access.read_only);
    assert_eq!(access(0).banner, Banner::Summary);
    let line = Some(Default::default());
    assert_eq!(
        access(1),
        &Access {
            line,
            ..port.access.clone()
        }
    );
}

#[test]
fn addresses_clash_when_they_are_equal_or_one_covers_the_other() {
    for (one, other, clash) in [
        ("127.0.0.1", "127.0.0.1", true),
        ("127.0.0.1", "[::ffff:127.0.0.1]", true),
        ("0.0.0.0", "10.0.0.1", true),
        ("[::]", "0.0.0.0", true),
        ("[::]", "10.0.0.1", true),
        ("[::]", "[::1]", true),
        ("0.0.0.0", "[::1]", false),
        ("10.0.0.1", "10.0.0.2", false),
    ] {
        for (first, second) in [(one, other), (other, one)] {
            let text = format!("{PORT}allow = '::1'\ntelnet = '{first}:7'\nraw = '{second}:7'\n");
            if clash {
                assert_error(&text, "used by port `a` at /etc/rl/main.toml:4");
                assert_clean(&format!("{text}enabled = false"));
            } else {
                assert_clean(&text);
            }
        }
    }
}

#[test]
fn ssh_and_metrics_take_part_in_clashes() {
    assert_error("[server]\nssh = 7\nmetrics = 7", "used by `ssh`");
    let text = format!("server.metrics = 7\n{PORT}telnet = 7");
    assert_error(&text, "used by `metrics`");
}

#[test]
fn allow_stores_networks_in_one_form() {
    let port = port("allow = ['10.1.2.3/8', '::ffff:10.2.0.0/112', '::ffff:1.2.3.4', 'localhost']");
    assert_eq!(
        format!("{:?}", port.access.allow.unwrap()),
        "[10.0.0.0/8, 10.2.0.0/16, 1.2.3.4/32, 127.0.0.1/32, ::1/128]"
    );
    assert_warning(&format!("{PORT}allow = []"), "lets no address in");
}

#[test]
fn tls_needs_a_certificate_and_a_key() {
    let listener = format!("{PORT}telnet = {{ listen = 1, tls = true }}");
    assert_error(&listener, "has no certificate");
    for key in ["tls_cert", "tls_key", "tls_client_ca"] {
        assert_error(&format!("server.{key} = 'x'"), "TLS needs both");
    }
    let config = loaded(&format!("{TLS}{listener}")).config;
    let expected = TlsFiles {
        cert: "/etc/rl/c.pem".into(),
        key: "/k.pem".into(),
        client_ca: None,
    };
    assert_eq!(config.server.tls, Some(expected));
    assert!(config.ports[0].listeners[0].tls);
}

#[test]
fn login_on_a_listener_that_cannot_ask_needs_client_certificates() {
    for protocol in ["raw", "rfc2217"] {
        let text = |ca: &str, tls: bool| {
            format!(
                "{TLS}tls_client_ca = {ca}\n{READER}{PORT}login = true
                 {protocol} = {{ listen = 1, tls = {tls} }}"
            )
        };
        assert_error(&text("false", true), "client certificates");
        assert_error(&text("'ca.pem'", false), "client certificates");
        assert_clean(&text("'ca.pem'", true));
    }
}

#[test]
fn exposure_beyond_loopback_gets_a_warning() {
    let text = |keys: &str| format!("{TLS}{READER}{PORT}telnet = {{ listen = '[::]:1', {keys} }}");
    assert_warning(&text("allow = false"), "open to anyone");
    assert_warning(&text("tls = true"), "open to anyone");
    assert_warning(&text("login = true"), "plain telnet");
    assert_clean(&text("allow = '10.0.0.0/8'"));
    assert_clean(&text("login = true, tls = true"));
    assert_clean(&format!("{READER}{PORT}login = true\ntelnet = 1"));
}

#[test]
fn a_key_that_does_nothing_on_a_listener_gets_a_warning() {
    for key in [
        "banner = true",
        "replay_lines = 1",
        "command_key = true",
        "net_unicode = true",
        "enter = 'lf'",
    ] {
        let table = format!("{{ listen = 1, {key} }}");
        assert_warning(&format!("{PORT}raw = {table}"), "does nothing on raw");
        assert_warning(&format!("{PORT}rfc2217 = {table}"), "does nothing");
        assert_clean(&format!("{PORT}telnet = {table}\nraw = 2\n{key}"));
    }
}
