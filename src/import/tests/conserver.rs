//! conserver's `conserver.cf`.

use super::{CONSERVER, allowed, assert_refused, import, import_with};
use crate::config::{Banner, LogMode, Open, Sharing};

const CONSOLE: &str = "console a { type device; device /dev/a; baud 9600; }\n";

#[test]
fn consoles_become_ports_with_no_listener() {
    let out = import(CONSERVER);
    assert_eq!(
        out.ports(),
        [
            "switch /dev/ttyUSB9 115200 8N1",
            "meter /dev/ttyUSB10 2400 7E2",
            "router telnet://ts.example.net:3030 9600 8N1",
            "shell exec /bin/sh 9600 8N1",
        ]
    );
    assert_eq!(out.config.server.ssh, None);
    assert_eq!(out.port("router").log.mode, LogMode::Text);
    assert_eq!(
        allowed(&out.port("router").access),
        "127.0.0.1/32 192.0.2.0/24"
    );
    assert_eq!(out.port("router").sharing, Sharing::OneWriter);
}

#[test]
fn named_users_keep_their_rights_but_cannot_log_in_yet() {
    let users = import(CONSERVER).config.users;
    let writes = |user: &str| {
        ["switch", "router"].map(|port| {
            users[user]
                .rights
                .list(crate::config::Grant::Write)
                .matches(port)
        })
    };
    assert_eq!(
        ["ops1", "ops2", "audit"].map(writes),
        [[true, true], [true, false], [false, false]]
    );
    assert!(
        users["audit"]
            .rights
            .list(crate::config::Grant::Read)
            .matches("router")
            && !users["ops2"]
                .rights
                .list(crate::config::Grant::Read)
                .matches("router")
    );
    assert!(
        users
            .values()
            .all(|user| user.password_hash.is_none() && user.ssh_keys.is_empty())
    );
}

#[test]
fn a_name_goes_before_everyone() {
    let writers = |rules: &str| {
        let users = import(&format!(
            "console a {{ type host; host h; port 1; {rules} }}"
        ))
        .config
        .users;
        let names = users
            .iter()
            .filter(|(_, user)| user.rights.list(crate::config::Grant::Write).matches("a"));
        Vec::from_iter(names.map(|(name, _)| name.clone())).join(" ")
    };
    assert_eq!(writers("rw !bob, *;"), "");
    assert_eq!(writers("rw !bob, *; ro alice, bob;"), "alice");
    assert_eq!(writers("rw alice, !*; ro bob;"), "alice");
    assert_eq!(writers("rw !@guests, *; ro alice;"), "");
    assert_eq!(writers("rw !bob, bob, alice, !alice;"), "bob");
}

#[test]
fn mark_and_space_become_what_conserver_really_sets() {
    for (word, format) in [("mark", "7O1"), ("space", "7E1")] {
        let out = import(&CONSOLE.replace('}', &format!("parity {word}; }}")));
        assert_eq!(out.ports(), [format!("a /dev/a 9600 {format} xonxoff")]);
        out.assert_note(1, "what conserver sets on Linux");
    }
}

#[test]
fn a_refused_group_of_the_host_may_hold_any_user() {
    let out = import("console a { type host; host h; port 1; rw one, !@guests, two; }");
    assert_eq!(Vec::from_iter(out.config.users.keys()), ["two"]);
    out.assert_note(1, "@guests");
}

#[test]
fn a_group_of_the_host_gets_rights_unless_its_list_makes_an_exception() {
    let out = import(
        "default * { type exec; } group staff { users @ops; }
         console a { rw staff, !*; ro @audit; } console b { rw @ops, !bob; ro @ops; }",
    );
    for table in [
        "[groups.audit]\nsystem_group = \"audit\"\nread = [\"a\"]\n\n",
        "[groups.ops]\nsystem_group = \"ops\"\nread = [\"b\"]\nwrite = [\"a\"]\nbreak = [\"a\"]\n",
    ] {
        assert!(out.toml.contains(table), "{}", out.toml);
    }
    out.assert_note(2, "`@ops` is not carried over");
}

#[test]
fn an_alias_is_kept_unless_it_is_taken() {
    let out = import(
        "default * { type exec; } console a { aliases x, b, y/z; aliases w; } console b { aliases x; }",
    );
    assert_eq!(out.port("a").aliases, ["x", "w"]);
    assert!(out.port("b").aliases.is_empty());
    out.assert_note(1, "`y/z`");
}

#[test]
fn access_lists_never_let_more_hosts_in() {
    let only_here = "127.0.0.1/32 ::1/128";
    for (rules, allow) in [
        ("", only_here),
        ("config * { defaultaccess allowed; }", "any"),
        ("config other { defaultaccess allowed; }", only_here),
        ("access other { allowed 10.0.0.0/8; }", only_here),
        (
            "access lab { allowed 10.0.0.0/8; } access * { include lab; }",
            "10.0.0.0/8",
        ),
        (
            "access * { rejected 10.0.0.0/10; trusted 10.0.0.0/8; }",
            "10.64.0.0/10 10.128.0.0/9",
        ),
        (
            "access * { allowed 10.0.0.0/8; rejected 10.0.0.0/10; }",
            "10.0.0.0/8",
        ),
        (
            "access * { rejected 0.0.0.0/1; } config * { defaultaccess trusted; }",
            "128.0.0.0/1 ::/0",
        ),
        (
            "access * { allowed 10.1.1.1; rejected bad.example.net; allowed 10.0.0.0/8; } config * { defaultaccess allowed; }",
            "10.1.1.1/32",
        ),
    ] {
        let out = import(&format!("{CONSOLE}{rules}"));
        assert_eq!(allowed(&out.port("a").access), allow, "{rules}");
    }
}

#[test]
fn devicesubst_formats_names_and_numbers() {
    let out = import(
        "console a { type device; baud 300; device /dev/N-1-2-3-R; port 35; portinc 2;
         replstring z; devicesubst N=cs, 1=p04d,2=PX,3=pa,R=rs; }",
    );
    assert_eq!(out.ports(), ["a /dev/a-0035-46-z-z 300 8N1 xonxoff"]);
}

#[test]
fn quotes_comments_and_includes_are_read_as_conserver_reads_them() {
    let main = "#include common.cf\n #include not-this\n\
                console \"web\" one { in\\clude my  base ; motd \"a;\\\"#\" b; # motd c;\n\
                #include port.cf\n}";
    let common =
        "default my  base { type host; protocol raw; host ::1; options ondemand; logfilemax 2m }";
    let out = import_with(
        main,
        &[("etc/common.cf", common), ("etc/port.cf", "port 7;")],
    );
    assert_eq!(out.ports(), ["web-one tcp://[::1]:7 9600 8N1"]);
    let port = out.port("web-one");
    assert_eq!(port.access.banner, Banner::Text("a;\"# b\n".into()));
    assert_eq!(
        (port.open, port.log.mode, port.log.max_size),
        (Open::OnDemand, LogMode::Off, 2 << 20)
    );
    out.assert_note(3, "renamed");
}

#[test]
fn a_second_console_on_one_device_is_disabled() {
    let out = import(
        "default * { type host; port 1; } console a { host h; } console b { host H; protocol raw; }",
    );
    assert_eq!(
        (out.port("a").enabled, out.port("b").enabled),
        (true, false)
    );
}

#[test]
fn a_value_that_the_config_refuses_costs_only_its_own_port() {
    let out = import(&format!(
        "console b {{ type host; host a b; port 1; }}\n{CONSOLE}"
    ));
    assert_eq!(out.ports(), ["a /dev/a 9600 8N1 xonxoff"]);
    out.assert_note(1, "left out: `device` must be");
}

#[test]
fn broken_syntax_is_reported_at_its_line() {
    assert_refused(
        "\nconsole a { type device;\n",
        &[],
        "old:2: this block has no closing",
    );
    assert_refused(
        "console a {\nconsole b { }",
        &[],
        "old:2: `{` is out of place",
    );
    assert_refused("console a {\nmotd \"hi; }", &[], "old:2: this quote");
    assert_refused(
        "console a {\ninclude b; }",
        &[],
        "old:2: there is no `default b`",
    );
    assert_refused(
        &format!("{CONSOLE}acess * {{ }}"),
        &[],
        "old:2: `acess` is not a kind",
    );
}

#[test]
fn a_later_block_of_the_same_name_replaces_the_earlier() {
    let out = import(
        "access * { allowed 10.0.0.0/8; }\naccess * { allowed 127.0.0.1; }\n\
         console a { type device; device /dev/old; baud 9600; rw kim, lee; }\n\
         console a { type device; device /dev/new; baud 9600; rw kim; }\n",
    );
    assert_eq!(out.ports(), ["a /dev/new 9600 8N1 xonxoff"]);
    assert_eq!(allowed(&out.port("a").access), "127.0.0.1/32");
    assert!(!out.config.users.contains_key("lee"));
}
