//! What errors look like.

use super::*;

fn shown(text: &str) -> String {
    let report = parse(text).expect_err(text);
    format!("{report}\n{}", report.summary())
}

#[test]
fn the_habits_of_other_servers_get_our_way() {
    let device = |name| format!("[ports.a]\ndevice = '{name}'");
    for (text, hint) in [
        (device("COM3"), "rackline discover"),
        (device(r"\\.\COM12"), "rackline discover"),
        (device("exec:ipmitool"), "a program goes in"),
        (device("10.0.0.9:2001"), "telnet://HOST:PORT"),
        (device("/dev/ttyS1,115200n81"), "go in `baud`"),
        (device("serialdev,/dev/ttyS1"), "go in `baud`"),
        (format!("{PORT}baud = 11520"), "did you mean 115200?"),
        (format!("{PORT}baud = 96000"), "did you mean 9600?"),
        ("# nothing".into(), "rackline discover"),
        (format!("{PORT}banner = 'off'"), "with no quotes"),
    ] {
        let warnings = format!("{:?}", loaded(&text).warnings);
        assert!(warnings.contains(hint), "{warnings} for {text}");
    }
    assert_clean(&device(
        "/dev/serial/by-path/pci-0000:00:14.0-usb-0:1:1.0-port0",
    ));
    assert_clean(&format!("{PORT}baud = 1152000"));
    for (line, ours) in [
        ("timeout = 5", "`idle_timeout`"),
        ("max_connections = 2", "`max_clients`"),
        ("kickolduser = true", "`sharing`"),
        ("tcp = 2000", "`raw`"),
        ("baud = 115200n81", "format = "),
        ("baud = '115200n81'", "format = "),
    ] {
        let shown = shown(&format!("{PORT}{line}"));
        assert!(shown.contains(ours), "{shown}");
    }
}

#[test]
fn a_typo_gets_its_place_an_excerpt_and_a_hint() {
    let report = parse(&format!("{PORT}  buad = 9600\n")).unwrap_err();
    assert_eq!(
        report.summary(),
        "/etc/rl/main.toml:3: unknown key `buad` in [ports.NAME] (did you mean `baud`?)"
    );
    let text = report.to_string();
    for part in ["main.toml:3:3\n", "3 |   buad = 9600\n", "|   ^^^^\n"] {
        assert!(text.contains(part), "{part:?} is not in\n{text}");
    }
    assert!(text.ends_with("did you mean `baud`?"), "{text}");
}

#[test]
fn a_misplaced_key_is_told_where_it_belongs() {
    for (text, part) in [
        ("baud = 1", "belongs in [ports.NAME]"),
        ("defaults.telnet = 1", "belongs in [ports.NAME]"),
        ("defaults.log_dir = 'x'", "belongs in [server]"),
        ("defaults.tls = true", "belongs in a listener table"),
        ("defaults.parity = 'even'", "did you mean `format`"),
        ("defaults.Baud = 1", "did you mean `baud`"),
        ("[port.a]", "did you mean `ports`"),
        ("[ports.sw1.example]", "needs quotes"),
        ("[[ports]]", "one pair of brackets"),
        ("[ports]\ndevice = '/dev/x'", "[ports.NAME]"),
        ("server.qqqq = 1", "the keys here are bind, "),
    ] {
        assert_error(text, part);
    }
}

#[test]
fn syntax_errors_get_a_line_and_a_hint() {
    for (line, part) in [
        ("format = 8N1", "goes in quotes"),
        ("format = “8N1”", "curly quotes"),
        (r#"banner = "\d""#, "single quotes"),
        ("device = '/dev/b'", "a key may appear only once"),
        ("[ports.a]", "a table may appear only once"),
    ] {
        assert_error(&format!("{PORT}{line}"), "main.toml:3: invalid TOML");
        assert_error(&format!("{PORT}{line}"), part);
    }
}

#[test]
fn twenty_errors_are_shown_and_the_rest_are_counted() {
    let text: String = (0..25).map(|n| format!("key{n} = 1\n")).collect();
    let report = parse(&text).unwrap_err();
    assert_eq!(report.to_string().matches("error: ").count(), 20);
    assert!(report.to_string().ends_with("and 5 more errors"));
    assert!(report.summary().ends_with("and 24 more errors"));
}

#[test]
fn a_password_or_its_hash_is_never_shown() {
    for line in [
        "password_hash = 'SECRET'",
        "password_hash = ['SECRET']",
        "password_hash = 'SECRET",
        "password_hash = SECRET",
        "password_hash = '''\nSECRET'''",
        "password_hash: 'SECRET'",
        "\"password_hash\" = 'SECRET'",
        "pasword_hsah = 'SECRET'",
        "password = 'SECRET'",
        "pw = '$argon2id$SECRET'",
        "x = { y = 1, password = 'SECRET' }",
    ] {
        let shown = shown(&format!("[users.u]\n{line}"));
        assert!(shown.contains("main.toml:2:"), "{shown}");
        assert!(!shown.contains("SECRET"), "{shown}");
    }
    assert!(shown("triggers.t.match = 'Password: ('").contains("'Password: ('"));
}

#[test]
fn control_characters_are_escaped() {
    for text in ["\"a\\u001b[2J\\n\" = 1", "a = '\x1b[2J'", "\t'\u{9b}' = 1"] {
        let shown = shown(text);
        let unsafe_char = |c: char| c.is_control() && c != '\n';
        assert!(!shown.contains(unsafe_char), "{shown:?}");
    }
    let report = Report::message("a\x1b\nb".into());
    assert_eq!(report.summary(), "a\\x1b b");
    assert_eq!(report.to_string(), "error: a\\x1b b");
}

#[test]
fn a_huge_line_gives_a_short_message() {
    let long = "é".repeat(50_000);
    let shown = shown(&format!("defaults = {{ banner = '{long}', '{long}' = 1 }}"));
    assert!(shown.len() < 5000, "{}", shown.len());
}

#[test]
fn a_file_cut_at_any_point_gives_a_config_or_a_located_error() {
    let text = "\u{feff}[ports.'é']\r\n\tusb = { serial = \"日本\\n\" }\ntelnet = [1,\n{ x = '''\n''' }]\n";
    for (end, _) in text.char_indices() {
        if let Err(report) = parse(&text[..end]) {
            assert!(report.to_string().contains("main.toml:"), "{report}");
        }
    }
}
