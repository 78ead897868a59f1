//! BMCs, sockets, programs and TLS, from either server. No password may reach the output.

use std::time::Duration;

use super::{Outcome, connection, import};
use crate::config::{DeviceSpec, Step, Text};

fn console(settings: &str) -> Outcome {
    import(&format!("console a {{ {settings} }}"))
}

#[track_caller]
fn assert_has(out: &Outcome, line: &str) {
    assert!(out.toml.contains(&format!("\n{line}\n")), "{}", out.toml);
    assert!(!out.toml.contains("hunter"), "{}", out.toml);
}

fn steps(out: &Outcome, name: &str) -> Vec<String> {
    let describe = |step: &Step| match step {
        Step::Send(text) => text.bytes().escape_ascii().to_string(),
        Step::Wait(time) => format!("{time:?}"),
        Step::Break(_) => "BREAK".to_owned(),
        other => panic!("{other:?}"),
    };
    Vec::from_iter(out.config.sequences[name].steps.iter().map(describe))
}

#[test]
fn a_bmc_gets_a_password_file_for_each_distinct_password() {
    let out = import(
        "default * { type ipmi; username admin; password hunter2; }
         console a { host bmc-a; }
         console b { host bmc-b:9001; ipmiciphersuite 17; }
         console c { host 2001:db8::7; password hunter3; ipmiciphersuite 8; }
         console d { host bmc-d; ipmikg hunter4; }",
    );
    let bmcs = ["a", "b", "c"].map(|name| match &out.port(name).device {
        DeviceSpec::Ipmi(bmc) => {
            let file = bmc.password_file.display();
            format!(
                "{}@{} {} {file} {:?}",
                bmc.user, bmc.host, bmc.port, bmc.cipher
            )
        }
        other => panic!("{other}"),
    });
    assert_eq!(
        bmcs,
        [
            "admin@bmc-a 623 /password-1 None",
            "admin@bmc-b 9001 /password-1 Some(17)",
            "admin@2001:db8::7 623 /password-2 None",
        ]
    );
    out.assert_note(2, "password-1 beside the config");
    out.assert_note(2, "(ports a, b, d)");
    out.assert_note(4, "`ipmiciphersuite`");
    assert_has(&out, "enabled = false");
}

#[test]
fn ipmisol_is_read_in_both_formats_and_no_banner_shows_its_password() {
    let lan = "lan -U admin -P 'hunter 2' -L operator -p 9001 bmc";
    let yaml = connection(
        "telnet,1",
        &format!("ipmisol,{lan},115200,nobreak"),
        &[r"banner: '\d'"],
    );
    let conf = import(&format!("BANNER:b:\\d\\o\n1:telnet:0:sol.{lan}:b\n"));
    for out in [&yaml, &conf] {
        assert_has(out, r#"device = "ipmi://bmc:9001""#);
        assert_has(
            out,
            r#"ipmi = { user = "admin", password_file = "password-1" }"#,
        );
    }
    assert!(!yaml.port("a").allow_break);
    yaml.assert_note(3, "`-L`");
}

#[test]
fn ipmi_arguments_that_are_not_understood_are_never_quoted() {
    for connector in [
        "ipmisol,lan -P hunter,hunter2 bmc",
        "ipmisol,lan -P a hunter2 bmc",
        "ipmisol,lan -Phunter2 bmc",
        "ipmisol,smi 0",
        "ipmisol lan -P hunter2 bmc",
    ] {
        let out = connection("1", connector, &[]);
        out.assert_note(3, "left out");
        assert!(!out.toml.contains("hunter"), "{}", out.toml);
    }
}

#[test]
fn a_program_reads_its_password_from_a_file_or_is_disabled() {
    let file = "-f /etc/rackline/password-1";
    for (old, new, enabled) in [
        ("ssh -p 22 h", "ssh -p 22 h".to_owned(), true),
        (
            "ipmitool -P hunter2 -H h sol activate",
            format!("ipmitool {file} -H h sol activate"),
            true,
        ),
        (
            "ipmitool -Phunter2 a; ipmitool -U u -P 'hunter2' b",
            format!("ipmitool {file} a; ipmitool -U u {file} b"),
            true,
        ),
        (
            "sshpass -p 'a hunter;' ssh -p 22 h",
            format!("sshpass {file} ssh -p 22 h"),
            true,
        ),
        (
            "ipmitool -e '&' -P hunter2 a",
            format!("ipmitool -e '&' {file} a"),
            true,
        ),
        (
            "sshpass -P word: -p hunter2 ssh h",
            format!("sshpass -P word: {file} ssh h"),
            true,
        ),
        (
            "ipmitool -P $(cat pw) a",
            "ipmitool REMOVED pw) a".to_owned(),
            false,
        ),
        (
            "ipmiconsole -h h -p hunter2",
            "ipmiconsole -h h REMOVED".to_owned(),
            false,
        ),
        (
            "IPMI_PASSWORD=hunter2 x --password hunter3",
            "IPMI_REMOVED x REMOVED".to_owned(),
            false,
        ),
    ] {
        let out = console(&format!("type exec; exec \"{old}\";"));
        assert_has(&out, &format!(r#"exec = ["/bin/sh", "-ce", "{new}"]"#));
        assert_eq!(out.port("a").enabled, enabled, "{old}");
    }
    let out = connection("1", "pty,sshpass -p hunter2 ssh h", &[r"banner: '\d'"]);
    assert_has(
        &out,
        r#"exec = ["sshpass", "-f", "/etc/rackline/password-1", "ssh", "h"]"#,
    );
}

#[test]
fn conservers_programs_and_sockets_carry_over() {
    let out =
        console("type exec; exec ssh -p P H; execsubst H=hs,P=Pd; host ts; port 7; portbase 2000;");
    assert_has(&out, r#"exec = ["/bin/sh", "-ce", "ssh -p 2007 ts"]"#);
    assert_has(&console("type exec;"), r#"exec = ["/bin/sh", "-i"]"#);
    assert_has(&console("type exec; execrunas nobody;"), "enabled = false");
    assert_has(
        &console("type uds; uds /run/vm;"),
        r#"device = "unix:///run/vm""#,
    );
    console("type noop;").assert_note(1, "`noop` (port a)");
}

#[test]
fn a_break_string_stands_in_where_a_device_has_no_break_and_is_else_a_sequence() {
    let out = import(
        r##"console vm { type uds; uds /run/vm; break 5; breaklist 5; }
            console ssh { type exec; break 4; breaklist 4; }
            console sun { type device; device /dev/a; break 3; }
            console safe { type device; device /dev/b; breaklist ""; }
            break 5 { string "\r~B\377^?^c\^"; }
            break a { string "\z\dh"; delay 100; }"##,
    );
    let sent = ["vm", "ssh", "sun"].map(|name| out.port(name).break_send.as_ref().map(Text::bytes));
    assert_eq!(
        sent,
        [Some(&b"\r~B\xff\x7f\x03^"[..]), Some(b"\r~\x02"), None]
    );
    assert_eq!(
        steps(&out, "break-4"),
        ["\\r", "600ms", "~", "600ms", "\\x02"]
    );
    assert_eq!(steps(&out, "break-3"), ["#."]);
    assert_eq!(steps(&out, "break-a"), ["BREAK", "100ms", "h"]);
    let sequence = &out.config.sequences["break-a"];
    let ports = ["vm", "sun", "safe"];
    assert_eq!(
        ports.map(|port| sequence.ports.matches(port)),
        [false, true, false]
    );
    assert_eq!(
        ports.map(|port| out.port(port).allow_break),
        [true, true, false]
    );
}

#[test]
fn an_idlestring_is_sent_only_with_a_timeout() {
    for (settings, wanted) in [
        ("idletimeout 2m;", Some((&b"\n"[..], 120))),
        (r#"idletimeout 30; idlestring "^@\r";"#, Some((b"\0\r", 30))),
        ("idletimeout 0; idlestring x;", None),
        ("idlestring x;", None),
    ] {
        let out = console(&format!("type host; host h; port 1; {settings}"));
        let port = out.port("a");
        let idle = port
            .idle_send
            .as_ref()
            .map(Text::bytes)
            .map(|text| (text, port.idle_send_after));
        assert_eq!(idle, wanted.map(|(text, s)| (text, Duration::from_secs(s))));
    }
}

#[test]
fn a_tls_connector_keeps_its_files() {
    let out = connection("1", "telnet,ssl(CA=/ca.pem,key=/me.pem),tcp,ts,23", &[]);
    assert_has(&out, r#"device = "telnet://ts:23""#);
    assert_has(
        &out,
        r#"device_tls = { ca = "/ca.pem", cert = "/me.pem", key = "/me.pem" }"#,
    );
    connection("1", "ssl,ts,23", &[]).assert_note(3, "left out");
}
