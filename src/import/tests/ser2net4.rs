//! ser2net 4's YAML.

use std::time::Duration;

use super::{SER2NET4, allowed, assert_refused, connection, import, import_with};
use crate::config::{Banner, LogMode, Open, Sharing};

fn serial(name: &str, number: u16) -> String {
    format!("connection: &{name}\n  accepter: tcp,{number}\n  connector: serialdev,/dev/{name}\n")
}

#[test]
fn older_spellings_mean_what_ser2net_takes_them_for() {
    for (accepter, line, port) in [
        ("tcp,2000", "9600,ODD", "9600 8O1 Raw=[::]:2000"),
        (
            "tcp,2000",
            "300 7DATABITS even 2STOPBITS",
            "300 7E2 Raw=[::]:2000",
        ),
        (
            "tcp,2000",
            "19200,8DATABITS,1STOPBIT,NONE",
            "19200 8N1 Raw=[::]:2000",
        ),
        ("ipv4,tcp,2000", "9600", "9600 8N1 Raw=0.0.0.0:2000"),
        (
            "telnet,ipv4,tcp,2000",
            "9600,nouucplock,drain_time=off",
            "9600 8N1 Telnet=0.0.0.0:2000",
        ),
        ("tcp,2000", "9600,ODDD", "9600 8N1 Raw=[::]:2000 disabled"),
    ] {
        let out = connection(
            accepter,
            &format!("serialdev,/dev/a,{line}"),
            &["timeout: 0"],
        );
        assert_eq!(out.ports(), [format!("a /dev/a {port}")]);
    }
    let out = connection(
        "tcp,2000",
        "serialdev(rdonly),/dev/a",
        &["no-acc-to-con: false"],
    );
    assert!(out.port("a").listeners[0].access.read_only);
}

#[test]
fn listeners_addresses_and_line_settings_carry_over() {
    let out = import(SER2NET4);
    assert_eq!(
        out.ports(),
        [
            "switch /dev/ttyUSB0 9600 7E1 Telnet=[::]:7001",
            "board /dev/ttyUSB1 115200 8N1 rtscts Raw=[::]:7003 Raw=[::]:7004 Rfc2217=127.0.0.1:7002",
            "vault /dev/ttyUSB2 115200 8N1 disabled",
        ]
    );
    out.assert_note(35, "the higher one holds for all");
}

#[test]
fn options_become_their_counterparts() {
    let out = import(SER2NET4);
    let (switch, board) = (out.port("switch"), out.port("board"));
    assert_eq!(
        (switch.sharing, switch.open),
        (Sharing::Takeover, Open::OnDemand)
    );
    assert_eq!(switch.idle_timeout, Some(Duration::from_secs(600)));
    assert_eq!(
        switch.listeners[0].access.banner,
        Banner::Text("\r\nrack 4: switch [9600E71,CLOCAL]\r\n".into())
    );
    assert_eq!(
        (board.sharing, board.max_clients, board.idle_timeout),
        (Sharing::Shared, 3, None)
    );
    assert_eq!(
        (switch.log.mode, board.log.mode),
        (LogMode::Off, LogMode::Raw)
    );
    assert_eq!(out.port("vault").sharing, Sharing::Exclusive);
    out.assert_note(26, "the trace file is not kept");
}

#[test]
fn merged_connections_each_keep_their_own_restriction() {
    let out = import(SER2NET4);
    let allow: Vec<_> = out
        .port("board")
        .listeners
        .iter()
        .map(|l| allowed(&l.access))
        .collect();
    assert_eq!(allow, ["192.0.2.7/32 2001:db8::7/128", "any", "any"]);

    let out = import("1:raw:5:/dev/a:remaddr=192.0.2.1\n2:raw:0:/dev/a:max-connections=4\n");
    let port = out.port("a");
    let allow: Vec<_> = port.listeners.iter().map(|l| allowed(&l.access)).collect();
    assert_eq!(allow, ["192.0.2.1/32", "any"]);
    assert_eq!((port.max_clients, port.idle_timeout), (4, None));
    out.assert_note(2, "limit on clients");
    out.assert_note(2, "timeout");
}

#[test]
fn what_most_ports_share_moves_to_defaults() {
    let default = "default: {name: speed, value: 57600n81}\n";
    let odd = "connection: &c\n  accepter: 3\n  connector: serialdev,/dev/c,9600n81\n";
    let out = import(&[default, &serial("a", 1), &serial("b", 2), odd].concat());
    assert!(
        out.toml.contains("[defaults]\nbaud = 57600\n"),
        "{}",
        out.toml
    );
    assert_eq!(out.toml.matches("57600").count(), 1);
    assert_eq!(
        (out.port("b").settings.baud, out.port("c").settings.baud),
        (57600, 9600)
    );
}

#[test]
fn accepters_are_read_in_every_spelling() {
    for (accepter, listeners) in [
        ("2000", "Raw=[::]:2000"),
        ("TCP, 2000", "Raw=[::]:2000"),
        ("telnet,2000", "Telnet=[::]:2000"),
        (
            "telnet(rfc2217=false),tcp(nodelay),ipv4,2000",
            "Telnet=0.0.0.0:2000",
        ),
        ("telnet(RFC2217),192.0.2.1,2000", "Rfc2217=192.0.2.1:2000"),
        ("tcp,localhost,2000", "Raw=127.0.0.1:2000 Raw=[::1]:2000"),
        ("tcp,ipv4,localhost,2000", "Raw=127.0.0.1:2000"),
        (
            "tcp,::1,2000,192.0.2.1,2001",
            "Raw=[::1]:2000 Raw=192.0.2.1:2001",
        ),
    ] {
        let out = connection(accepter, "serialdev,/dev/a", &[]);
        assert_eq!(out.ports(), [format!("a /dev/a 9600 8N1 {listeners}")]);
    }
}

#[test]
fn a_protection_that_cannot_be_copied_leaves_no_listener() {
    for (accepter, option) in [
        ("ssl,tcp,2000", ""),
        ("telnet,SSL(key=/k,cert=/c),2000", ""),
        ("certauth(enable-password),ssl,2000", ""),
        ("telnet,newlayer,tcp,2000", ""),
        ("tcp(tcpdname=console),2000", ""),
        ("tcp,inside.example.net,2000", ""),
        ("tcp,ipv6,2000", ""),
        ("unix(perm=600),/run/console", ""),
        ("unix,/run/console", "remaddr: 192.0.2.1"),
        ("telnet,udp,2000", ""),
        ("tcp,2000", "remaddr: admin.example.net,0"),
        ("tcp,2000", "no-con-to-acc: true"),
        ("tcp,2000", "no-con-to-acc: perhaps"),
        ("tcp,2000", "accepter: tcp,2001"),
    ] {
        let out = connection(accepter, "serialdev,/dev/a", &[option]);
        assert!(!out.port("a").enabled, "{accepter} {option}");
        assert!(out.port("a").listeners.is_empty());
        assert!(
            out.notes
                .iter()
                .any(|note| note.contains("the port is disabled"))
        );
    }
}

#[test]
fn a_default_holds_for_what_follows_and_a_class_beats_the_base() {
    let out = import(
        &[
            &serial("a", 1),
            "default: {name: speed, value: 2400e71, class: serialdev}\n",
            "default: {name: speed, value: 4800}\n",
            "default: {name: speed, value: 300, class: ipmisol}\n",
            "default: {name: remaddr, value: '192.0.2.1,0'}\n",
            &serial("b", 2),
            "delete_default: {name: speed, class: serialdev}\n",
            "default: {name: remaddr}\n",
            &serial("c", 3),
        ]
        .concat(),
    );
    let seen = ["a", "b", "c"]
        .map(|name| out.port(name))
        .map(|port| format!("{} {}", port.settings, allowed(&port.listeners[0].access)));
    assert_eq!(
        seen,
        ["9600 8N1 any", "2400 7E1 192.0.2.1/32", "4800 8N1 any"]
    );
}

#[test]
fn serial_options_are_read_in_any_case() {
    let connector = "serialdev,/dev/a,250000O72 XONXOFF dtr=off,rs485=2:5:rts_after_send";
    let out = connection("1", connector, &["Enable: OFF", "No-Acc-To-Con: True"]);
    assert_eq!(
        out.ports(),
        ["a /dev/a 250000 7O2 xonxoff dtr=off Raw=[::]:1 disabled"]
    );
    let rs485 = out.port("a").rs485.unwrap();
    assert_eq!((rs485.rts_on_send, rs485.rts_after_send), (false, true));
    assert_eq!(rs485.delay_after_send, Duration::from_millis(5));
    assert!(out.port("a").listeners[0].access.read_only);
}

#[test]
fn a_limit_on_clients_above_our_own_is_lowered() {
    let out = connection("1", "serialdev,/dev/a", &["max-connections: 99999"]);
    assert_eq!(out.port("a").max_clients, 1024);
    out.assert_note(5, "lowered");
}

#[test]
fn lines_inside_brackets_and_quotes_may_have_any_indentation() {
    let out = import(
        "rotator:\n  connections: [\n    *a,\n  b\n  ]\n\
         connection: &a\n  connector: 'serialdev,\n    /dev/a,\n\n300n81'\n  accepter: 1\n",
    );
    assert_eq!(out.ports(), ["a /dev/a 300 8N1 Raw=[::]:1"]);
    out.assert_note(1, "`rotator`");
}

#[test]
fn an_led_is_dropped_but_not_the_connection_that_uses_it() {
    let out = import(
        &[
            "led: &red {driver: sysfs}\n",
            &serial("a", 1),
            "  options: {led-tx: *red}\n",
        ]
        .concat(),
    );
    assert_eq!(out.ports(), ["a /dev/a 9600 8N1 Raw=[::]:1"]);
    out.assert_note(5, "`led-tx`");
}

#[test]
fn a_garbled_speed_disables_the_port() {
    let out = connection("1", "serialdev,/dev/a,96OOn81", &[]);
    assert!(!out.port("a").enabled);
    out.assert_note(3, "96OOn81");
}

#[test]
fn network_connectors_become_remote_devices() {
    for (connector, device) in [
        ("tcp,ts.example.net,23", "tcp://ts.example.net:23"),
        ("telnet,tcp,::1,23", "telnet://[::1]:23"),
        ("telnet(rfc2217),ts,23", "rfc2217://ts:23"),
    ] {
        assert_eq!(
            connection("1", connector, &[]).port("a").device.to_string(),
            device
        );
    }
    assert!(
        connection("1", "telnet,ssl,ts,23", &[])
            .config
            .ports
            .is_empty()
    );
}

#[test]
fn what_is_dropped_is_named_without_its_secrets() {
    let out = connection("1", "serialdev,/dev/a", &["colour: hunter2"]);
    out.assert_note(5, "`colour`");
    assert!(!out.toml.contains("hunter2"));
}

#[test]
fn a_banner_keeps_its_escapes() {
    let out = connection(
        "telnet,1",
        "serialdev,/dev/a",
        &[r#"banner: '\x1b[1m\101\"\\*(*\p'"#],
    );
    assert_eq!(
        out.port("a").access.banner,
        Banner::Text("\x1b[1mA\"\\*(telnet,1".into())
    );
}

#[test]
fn aliases_cross_included_files_in_both_directions() {
    let main = "# Zürich ☃\ndefine: &dev /dev/é # ☃\ninclude: more.yaml\n\
                connection: &b\n  accepter: *second\n  connector: serialdev,*(dev)2,*{speed}\n";
    let more = "%YAML 1.1\n---\ndefine: &second tcp,2\n".to_owned()
        + "connection: &a\n  accepter: telnet,1\n  connector: serialdev,*(dev)\n  options: {banner: *dev}\n";
    let out = import_with(main, &[("etc/more.yaml", &more), ("etc/speed", "300n81\n")]);
    assert_eq!(
        out.ports(),
        [
            "a /dev/é 9600 8N1 Telnet=[::]:1",
            "b /dev/é2 300 8N1 Raw=[::]:2"
        ]
    );
    assert_eq!(out.port("a").access.banner, Banner::Text("/dev/é".into()));
}

#[test]
fn a_pattern_includes_its_matches_in_order_and_no_hidden_file() {
    let restriction = "default: {name: remaddr, value: 192.0.2.1}\n";
    let files = [
        ("etc/d/2.yaml", &*serial("b", 2)),
        ("etc/d/1.yaml", restriction),
        ("etc/d/.1.yaml", "broken: ["),
        ("etc/d/3.yaml~", "broken: ["),
        ("etc/x1/c.yaml", &*serial("c", 3)),
        ("etc/x2/other", "broken: ["),
        ("etc/x3", "no folder"),
    ];
    let main = "include: d/**.yaml\ninclude: x[0-9]/c.yaml\ninclude: d/*.yml\n";
    let out = import_with(&(main.to_owned() + &serial("z", 9)), &files);
    let seen = out
        .config
        .ports
        .iter()
        .map(|port| format!("{} {}", port.name, allowed(&port.listeners[0].access)));
    assert_eq!(
        Vec::from_iter(seen),
        ["b 192.0.2.1/32", "c 192.0.2.1/32", "z 192.0.2.1/32"]
    );
    out.assert_note(3, "no file matches");
}

#[test]
fn connections_after_an_include_that_was_not_read_stay_closed() {
    let out = import(
        &[
            &serial("a", 1),
            "include: /etc/ser2net/*.yaml\n",
            &serial("b", 2),
        ]
        .concat(),
    );
    assert_eq!(
        out.ports(),
        ["a /dev/a 9600 8N1 Raw=[::]:1", "b /dev/b 9600 8N1 disabled"]
    );
    out.assert_note(4, "pattern");
}

#[test]
fn mistakes_that_could_hide_a_restriction_end_the_import() {
    assert_refused(
        &(serial("a", 1) + "remaddr: 192.0.2.1\n"),
        &[],
        "old:4: `remaddr` cannot stand",
    );
    assert_refused(&(serial("a", 1) + "  options: *common\n"), &[], "old:4: ");
    assert_refused(
        &(serial("a", 1) + "  banner: *none\n"),
        &[],
        "old:4: the alias `none`",
    );
    assert_refused(
        &(serial("a", 1) + " x: [\n"),
        &[],
        "old:4: this is not valid YAML",
    );
    assert_refused(
        "include: gone.yaml\n",
        &[],
        "old:1: cannot read etc/gone.yaml",
    );
}
