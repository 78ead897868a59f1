//! ser2net's ways in, its strings and delays, and the notes on what is left to differ.

use std::time::Duration;

use super::{allowed, connection, import};
use crate::config::{Silence, Text};

const SERIAL: &str = "serialdev,/dev/a,local";

#[test]
fn udp_sockets_and_far_hosts_become_listeners() {
    for (accepter, options, listeners) in [
        ("udp,localhost,1", &[][..], "Udp=127.0.0.1:1 Udp=[::1]:1"),
        ("ipv4,udp,1", &[], "Udp=0.0.0.0:1"),
        (
            "telnet,unix(delsock,perm=660),/run/a",
            &[],
            "Telnet=unix:/run/a",
        ),
        ("conacc(retry-time=1000),tcp,::1,9", &[], "Outbound=[::1]:9"),
        ("1", &["connback: tcp,far,9"], "Outbound=far:9"),
        (
            "1",
            &["remaddr: '!192.0.2.1,9'", "max-connections: 2"],
            "Raw=[::]:1 Outbound=192.0.2.1:9",
        ),
        ("telnet,1", &["connback: telnet,tcp,far,9"], "Telnet=[::]:1"),
    ] {
        let out = connection(accepter, SERIAL, options);
        assert_eq!(out.ports(), [format!("a /dev/a 9600 8N1 {listeners}")]);
    }
}

#[test]
fn udp_beyond_loopback_is_as_open_as_it_was_and_a_note_says_so() {
    let open = connection("udp,1", SERIAL, &[]);
    assert_eq!(
        allowed(&open.port("a").listeners[0].access),
        "0.0.0.0/0 ::/0"
    );
    open.assert_note(1, "narrow it");

    let out = connection("udp,1", SERIAL, &["remaddr: 10.0.0.0/8,0", "timeout: 7"]);
    let listener = &out.port("a").listeners[0];
    assert_eq!(allowed(&listener.access), "10.0.0.0/8");
    assert_eq!(listener.udp_timeout, Duration::from_secs(7));
}

#[test]
fn udp_and_tcp_may_share_a_number_but_no_two_ports_a_socket() {
    let out = import(
        "1:raw:0:/dev/a\nudp,1:raw:0:/dev/b\nudp,::1,1:raw:0:/dev/c\n\
         unix,/s:raw:0:/dev/d\nunix,//s:raw:0:/dev/e\n",
    );
    let enabled = ["a", "b", "c", "d", "e"].map(|name| out.port(name).enabled);
    assert_eq!(enabled, [true, true, false, true, false]);
}

#[test]
fn each_listener_of_one_device_keeps_its_line_and_strings() {
    let out = import(
        "OPENSTR:x:at\\r\nOPENSTR:y:\\377\nCLOSEON:z:bye\n\
         1:raw:0:/dev/a:9600 x\n2:raw:0:/dev/a:115200 EVEN RTSCTS y z\n3:raw:0:/dev/a:300\n",
    );
    let port = out.port("a");
    let seen = port.listeners.iter().map(|listener| {
        let access = &listener.access;
        let line = port.settings.with(access.line.unwrap());
        let marker = access.close_on.as_deref().unwrap_or_default();
        format!("{line} {:?} {}", access.on_connect, marker.escape_ascii())
    });
    assert_eq!(
        Vec::from_iter(seen),
        [
            "9600 8N1 Some(\"openstr\") ",
            "115200 8E1 rtscts Some(\"openstr-2\") bye",
            "300 8N1 None ",
        ]
    );
    assert!(out.toml.contains("steps = [{ send = [0xff] }]"));
}

#[test]
fn chardelay_becomes_gather() {
    let fixed = |millis| Some(Silence::Fixed(Duration::from_millis(millis)));
    for (options, silence, max_millis) in [
        (&[][..], Some(Silence::Auto), 20),
        (&["chardelay: false", "sendon: x"], None, 1000),
        (&["chardelay-scale: 96"], fixed(10), 20),
        (&["chardelay-min: 50000"], fixed(20), 20),
        (
            &["chardelay-min: 50000", "chardelay-max: 99000000"],
            fixed(50),
            10_000,
        ),
    ] {
        let out = connection("1", SERIAL, options);
        let gather = &out.port("a").listeners[0].access.gather;
        assert_eq!(
            (gather.silence, gather.max_delay.as_millis(), &gather.until),
            (silence, max_millis, &None)
        );
    }
}

#[test]
fn a_banner_is_filled_in_only_where_ser2net_filled_it_in() {
    let characters = |text: &str| Text::Characters(text.into());
    for (banner, greeting) in [
        (
            r"\I on \Y-\m-\D at \H:\i:\S.",
            characters("{client} on {date} at {time}."),
        ),
        (r"one\ntwo", characters("one\ntwo")),
        (r"{time}\T", Text::Bytes(b"{time}"[..].into())),
        (r"\xff\z", Text::Bytes(b"\xffz"[..].into())),
    ] {
        let out = connection("telnet,1", SERIAL, &[&format!("banner: '{banner}'")]);
        assert_eq!(out.port("a").listeners[0].access.greeting, Some(greeting));
    }
}

#[test]
fn dtr_falls_after_a_client_wherever_it_did() {
    let conf = import("1:raw:0:/dev/a\n2:raw:0:/dev/b:HANGUP_WHEN_DONE\n");
    assert_eq!(["a", "b"].map(|name| conf.port(name).hangup), [false, true]);
    for (connector, hangup) in [
        ("serialdev,/dev/a,hangup-when-done=false", true),
        ("serialdev,/dev/a,dtr=off", false),
        ("telnet(rfc2217),ts,23", false),
    ] {
        assert_eq!(connection("1", connector, &[]).port("a").hangup, hangup);
    }
}

#[test]
fn a_note_for_many_ports_is_said_once_with_their_names() {
    let lines = (1..=42).map(|n| format!("{n}:telnet:0:/dev/t{n}:tw=/log/{n} tr=/log/{n}\n"));
    let out = import(&String::from_iter(lines));
    let names = Vec::from_iter((1..=42).map(|n| format!("t{n}"))).join(", ");
    for note in &out.notes {
        assert!(note.ends_with(&format!(" (ports {names})")), "{note}");
        assert_eq!(out.toml.matches(note).count(), 1);
    }
    out.assert_note(1, "`tw`");
    out.assert_note(1, "remove it if Enter gives two prompts");
}
