//! Ports, their devices and `[defaults]`.

use super::*;
use crate::line::{Flow, Rs485};
use crate::text::Encoding;

const EVERYTHING_ON: &str = "
flow = 'RTSCTS'
rs485 = true
idle_timeout = '15M'
encoding = 'CP437'
allow = '10.0.0.0/8'
on_device_loss = 'Close'
banner = 'hello'
replay_lines = 20
enter = 'CRLF'
char_delay = '2ms'
line_delay = '1s'
on_reset = 'boot'
";
const BOOT: &str = "[sequences.boot]\nsteps = [{ dtr = false }]\n";

#[test]
fn an_empty_config_is_valid() {
    assert!(loaded("").config.ports.is_empty());
}

#[test]
fn a_bare_port_has_the_documented_defaults() {
    let documented = "baud = 9600\nformat = '8N1'\nflow = 'none'\ndtr = true\nrts = true
        open = 'always'\nbreak_ms = 500\nallow_break = true\nsharing = 'shared'\nmax_clients = 16
        log = 'text'\nlog_max_size = '16 MiB'\nlog_keep = 8\nencoding = 'bytes'\nenabled = true
        read_only = false\nlogin = false\nnotices = true\nnet_unicode = false";
    let new = PortConfig::new("a", DeviceSpec::Path("/dev/test-a".into()));
    assert_eq!(port(""), new);
    assert_eq!(port(documented), new);
}

#[test]
fn every_key_reaches_its_field_in_any_letter_case() {
    let port = port(&format!(
        "description = 'x'\nenabled = false\nbaud = '74880'\nformat = '7e2'\ndtr = false
         open = 'On-Demand'\nbreak_ms = 800\nallow_break = false\nsharing = 'ONE-WRITER'
         max_clients = 3\nlog = 'Raw'\nlog_max_size = '2 kib'\nlog_keep = 0\nread_only = true
         login = true\nnotices = false\ncommand_key = 'Ctrl-]'\nnet_unicode = true
         {EVERYTHING_ON}{BOOT}"
    ));
    assert_eq!(port.settings.to_string(), "74880 7E2 rtscts dtr=off");
    assert_eq!(port.break_length.millis(), 800);
    let expected = PortConfig {
        description: "x".into(),
        enabled: false,
        rs485: Some(Rs485::default()),
        open: Open::OnDemand,
        allow_break: false,
        sharing: Sharing::OneWriter,
        line_owner: crate::config::LineOwner::First,
        max_clients: 3,
        idle_timeout: Some(millis(900_000)),
        log: LogOptions {
            mode: LogMode::Raw,
            max_size: 2048,
            keep: 0,
        },
        encoding: Encoding::from_label("cp437").unwrap(),
        access: Access {
            repaint: None,
            triggers: true,
            read_only: true,
            allow: Some(vec!["10.0.0.0/8".parse().unwrap()]),
            login: true,
            on_device_loss: Some(OnDeviceLoss::Close),
            notices: false,
            banner: Banner::Text("hello".into()),
            replay_lines: 20,
            command_key: CommandKey::Key(0x1d),
            net_unicode: true,
            enter: Some(Enter::CrLf),
            char_delay: Some(millis(2)),
            line_delay: Some(millis(1000)),
            on_reset: Some("boot".into()),
            ..Access::default()
        },
        ..port.clone()
    };
    assert_eq!(port, expected);
}

#[test]
fn a_port_inherits_defaults_and_undoes_them_with_false() {
    let defaults = format!("[defaults]{EVERYTHING_ON}{BOOT}");
    assert_eq!(port(&defaults).settings.flow, Flow::RtsCts);
    assert_eq!(port(&defaults), port(&format!("{EVERYTHING_ON}{BOOT}")));
    let keys = EVERYTHING_ON.lines().filter_map(|l| l.split_once('='));
    let undone: String = keys.map(|(key, _)| format!("{key}= false\n")).collect();
    assert_eq!(port(&format!("{undone}{defaults}")), port(""));
    assert_eq!(port("log = false").log.mode, LogMode::Off);
}

#[test]
fn values_at_their_limits_pass() {
    assert_clean(&format!(
        "{PORT}max_clients = 1024\nreplay_lines = 10000\nlog_keep = 1000\nlog_max_size = 1024
         idle_timeout = '30days'\nchar_delay = '10s'"
    ));
}

#[test]
fn bad_values_are_named() {
    for (line, part) in [
        ("baud = 0", "`baud` must be a whole number from 1"),
        ("baud = 99999999999999999999", "main.toml:3: "),
        ("baud = 9600.5", "whole number"),
        ("format = '9N1'", "is not a format"),
        ("flow = 'rtscs'", "did you mean `rtscts`"),
        ("dtr = 'true'", "true or false"),
        ("max_clients = 0", "from 1 to 1024"),
        ("max_clients = 1025", "from 1 to 1024"),
        ("replay_lines = 10001", "from 0 to 10000"),
        ("log_keep = -1", "from 0 to 1000"),
        ("log_max_size = 1023", "at least 1 KiB"),
        ("log_max_size = 'big'", "at least 1 KiB"),
        ("idle_timeout = 600", "a number and a unit"),
        ("idle_timeout = '31days'", "at most 30days"),
        ("char_delay = '11s'", "at most 10s"),
        ("encoding = 'cp473'", "unknown encoding `cp473`"),
        ("command_key = 't'", "a control key"),
        ("command_key = '^M'", "Enter"),
        ("allow = ['example.net']", "not looked up"),
        ("allow = ['10.0.0.0/33']", "addresses and networks"),
        ("allow = ['010.0.0.0/8']", "addresses and networks"),
        ("allow = true", "addresses and networks"),
        ("rs485 = { rts_on_sent = true }", "`rts_on_send`"),
        ("usb = { serial = 'A' }", "both `device` and `usb`"),
    ] {
        assert_error(&format!("{PORT}{line}"), part);
    }
}

#[test]
fn the_command_key_has_several_spellings() {
    for spelling in ["true", "'^T'", "'^t'", "'ctrl-t'", "'Ctrl+T'"] {
        let access = port(&format!("command_key = {spelling}")).access;
        assert_eq!(access.command_key, CommandKey::Key(0x14));
    }
    let access = port("command_key = false").access;
    assert_eq!(access.command_key, CommandKey::Off);
}

#[test]
fn break_ms_is_clamped_with_a_warning() {
    for (asked, used) in [(100, 500), (9000, 3000)] {
        let keys = format!("break_ms = {asked}");
        assert_eq!(port(&keys).break_length.millis(), used);
        assert_warning(&format!("{PORT}{keys}"), &format!("clamped to {used} ms"));
    }
    assert_eq!(port("break_ms = 0").break_length.millis(), 500);
    assert_clean(&format!("{PORT}break_ms = 0"));
}

#[test]
fn an_rs485_table_sets_each_field() {
    let port = port(
        "[ports.a.rs485]\nrts_on_send = false\nrts_after_send = true\nrx_during_tx = true
         terminate_bus = true\ndelay_before_send = '1ms'\ndelay_after_send = '2ms'",
    );
    let expected = Rs485 {
        rts_on_send: false,
        rts_after_send: true,
        rx_during_tx: true,
        terminate_bus: true,
        delay_before_send: millis(1),
        delay_after_send: millis(2),
    };
    assert_eq!(port.rs485, Some(expected));
}

fn device(line: &str) -> String {
    let config = loaded(&format!("[ports.a]\n{line}")).config;
    config.ports[0].device.to_string()
}

#[test]
fn devices_print_as_they_can_be_written() {
    for url in ["telnet://ts1:23", "tcp://[::1]:9", "rfc2217://10.0.0.1:7"] {
        assert_eq!(device(&format!("device = '{url}'")), url);
    }
    assert_eq!(device("device = 'TCP://h:1/'"), "tcp://h:1");
    assert_eq!(device("device = './pty/a'"), "/etc/rl/pty/a");
    let usb = r#"{ serial = 'A"1', vid = "0403", pid = "ea60", interface = 1, path = "1-1.4" }"#;
    assert_eq!(device(&format!("usb = {usb}")), format!("usb {usb}"));
}

#[test]
fn usb_ids_are_hexadecimal_unless_they_are_decimal_integers() {
    for id in ["'0403'", "'0X0403'", "0x0403", "1027"] {
        let device = device(&format!("usb.vid = {id}"));
        assert_eq!(device, r#"usb { vid = "0403" }"#);
    }
    assert_warning("ports.a.usb.pid = 6001", "write \"6001\"");
    assert_clean("ports.a.usb.pid = 0x6001");
}

#[test]
fn bad_devices_are_named() {
    for (line, part) in [
        ("", "port `a` has no device"),
        ("devcie = '/dev/x'", "did you mean `device`"),
        ("device = ''", "a path"),
        ("device = '~/pty'", "not expanded"),
        ("device = 'ssh://h:22'", "telnet://HOST:PORT"),
        ("device = 'telnet://h'", "TCP port is needed"),
        ("device = 'tcp://h:0'", "TCP port is needed"),
        ("device = 'tcp://::1:23'", "brackets"),
        ("usb = {}", "any adapter"),
        ("usb = 'A50285BI'", "a table"),
        ("usb.vid = '10000'", "hexadecimal"),
        ("usb.serial = ''", "is empty"),
    ] {
        assert_error(&format!("[ports.a]\n{line}"), part);
    }
}

#[test]
fn device_names_that_can_move_get_a_warning() {
    assert_warning("ports.a.device = '/dev/ttyUSB12'", "/dev/serial/by-id");
    assert_warning("ports.a.device = '/dev/ttyACM0'", "another adapter");
    assert_warning("ports.a.device = 'ttyS0'", "`/dev/ttyS0`");
    assert_clean("ports.a.device = '/dev/ttyUSB-rack4'");
}

#[test]
fn one_device_cannot_serve_two_enabled_ports() {
    for (first, second) in [
        ("device = '/dev/x'", "device = '/dev//x'"),
        ("device = 'tcp://Host:1'", "device = 'telnet://host:1'"),
        ("usb.vid = '0403'", "usb.vid = 0x403"),
    ] {
        let text = format!("[ports.a]\n{first}\n[ports.b]\n{second}\n");
        assert_error(&text, "same device as port `a` at /etc/rl/main.toml:2");
        assert_clean(&format!("{text}enabled = false"));
    }
    assert_clean("ports.a.usb.interface = 0\nports.b.usb.interface = 1");
}

#[test]
fn a_port_name_must_be_safe_as_a_file_name() {
    let named = |name: &str| format!("ports.'{name}'.device = '/dev/x'");
    for name in ["", "..", "a/b", "-a", "a:b", "a b", "é", &"a".repeat(65)] {
        assert_error(&named(name), "cannot be the name of a port");
    }
    for name in ["sw1.lab", "_A-9", &"a".repeat(64)] {
        assert_clean(&named(name));
    }
}

#[test]
fn thousands_of_ports_load_in_the_order_of_the_file() {
    let text: String = (1..=2000)
        .rev()
        .map(|n| format!("[ports.p{n}]\ndevice = '/dev/x{n}'\ntelnet = '[fd00::{n}]:23'\n"))
        .collect();
    let loaded = loaded(&text);
    assert_eq!(loaded.config.ports.len(), 2000);
    assert_eq!(loaded.config.ports[1].name, "p1999");
    assert!(loaded.warnings[1999].summary().contains("main.toml:6000: "));
}
