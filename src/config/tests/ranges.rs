//! `each`, aliases, and the web's listener.

use super::*;

const RANGE: &str =
    "[ports.'s{n:02}']\neach = '1-3, 9'\ndevice = 'telnet://ts:{n+2000}'\ntelnet = '{n+7000}'\n";

#[test]
fn a_range_makes_a_port_for_each_number_and_a_written_one_adds_to_it() {
    let text =
        format!("[ports.s02]\nbaud = 300\nexec = ['cat']\n{RANGE}description = '{{n-1}} {{name}}'");
    let show = |port: &std::sync::Arc<PortConfig>| {
        let (baud, address) = (port.settings.baud, &port.listeners[0].address);
        format!(
            "{} {} {baud} {address} {}",
            port.name, port.device, port.description
        )
    };
    assert_eq!(
        Vec::from_iter(loaded(&text).config.ports.iter().map(show)),
        [
            "s01 telnet://ts:2001 9600 127.0.0.1:7001 0 {name}",
            "s02 exec cat 300 127.0.0.1:7002 1 {name}",
            "s03 telnet://ts:2003 9600 127.0.0.1:7003 2 {name}",
            "s09 telnet://ts:2009 9600 127.0.0.1:7009 8 {name}",
        ]
    );
}

#[test]
fn a_mistake_in_a_range_is_reported_once_at_its_line() {
    for (line, part) in [
        ("bauds = 1", "main.toml:5: unknown key"),
        ("baud = 'fast{n}'", "main.toml:5: `baud` must be"),
        ("raw = 7100", "main.toml:5: 127.0.0.1:7100 is already used"),
        (
            "aliases = 'one'",
            "main.toml:5: `one` already names port `s01`",
        ),
        (
            "description = '{n*2}'",
            "main.toml:5: `{n*2}` gives no number",
        ),
        ("description = '{n-2}'", "gives no number for 1"),
    ] {
        assert_error(&format!("{RANGE}{line}"), part);
    }
    assert_warning(&format!("{RANGE}raw = '0.0.0.0:{{n}}'"), "open to anyone");
}

#[test]
fn a_range_is_bounded_and_needs_its_number() {
    for (each, part) in [
        ("3-1", "rising"),
        ("1,1", "1 twice"),
        ("0-4000000000", "at most 10000"),
        ("", "rising"),
    ] {
        assert_error(&RANGE.replace("1-3, 9", each), part);
    }
    assert_error(&RANGE.replace("{n:02}", ""), "a name of its own");
    assert_error("[ports.'s{n}']\ndevice = '/x'", "a range needs its numbers");
    let huge = format!(
        "{}description = '{}'",
        RANGE.replace("1-3, 9", "1-9999"),
        "x".repeat(10_000)
    );
    assert_error(&huge, "may expand to 64 MiB");
    assert_eq!(
        loaded(&RANGE.replace("1-3, 9", "1-10000"))
            .config
            .ports
            .len(),
        10_000
    );
}

#[test]
fn an_alias_is_no_other_name() {
    assert_error(&format!("{PORT}aliases = 'a'"), "already names port `a`");
    assert_error(&format!("{PORT}aliases = 'x/y'"), "cannot be the name");
}

#[test]
fn the_web_beyond_loopback_needs_tls_or_a_proxy() {
    for (web, part) in [
        ("'0.0.0.0:80'", "needs TLS or a trusted proxy"),
        ("{ listen = 80, tls = true }", "no certificate"),
        (
            "{ listen = 80, user_header = 'X-User' }",
            "needs `trusted_proxies`",
        ),
        (
            "{ listen = 80, trusted_proxies = '0.0.0.0/0' }",
            "every address",
        ),
        ("{ listen = 80, hosts = 'https://a/' }", "no scheme"),
        ("80\nserver.metrics = { listen = 80 }", "already used"),
    ] {
        assert_error(&format!("server.web = {web}"), part);
    }
    assert_clean("server.web = { listen = '0.0.0.0:80', trusted_proxies = '10.0.0.1' }");
}

#[test]
fn a_count_and_a_number_outside_its_range_are_pointed_out() {
    assert_error(&RANGE.replace("'1-3, 9'", "48"), "rising ranges");
    let beside = format!("{RANGE}[ports.s02]\ndescription = 'leaf {{n}}'");
    assert_warning(&beside, "only in the table that has `each`");
}

#[test]
fn names_count_towards_what_ranges_may_expand_to() {
    let name = "a".repeat(200_000);
    assert_error(
        &format!("[ports.'{name}{{n}}']\neach = '1-10000'\nexec = ['cat']"),
        "64 MiB",
    );
}
