//! Files that are damaged, oversized, saved elsewhere or made to multiply.

use proptest::prelude::*;
use proptest::sample::{Index, select};

use super::{CONSERVER, SER2NET3, SER2NET4, assert_refused, attempt, checked, import};

#[test]
fn a_file_saved_on_windows_gives_the_same_result() {
    for text in [SER2NET4, SER2NET3, CONSERVER] {
        let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        let utf16: Vec<_> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
        for bytes in [windows.as_bytes(), &utf16] {
            assert_eq!(
                checked(attempt(bytes, &[]).unwrap()).toml,
                import(text).toml
            );
        }
    }
}

#[test]
fn marks_that_reorder_text_are_written_as_escapes() {
    let name = "a\u{202e}b\u{2028}c";
    let outcome = import(&format!(
        "console \"{name}\" {{ type device; device /dev/a; }}"
    ));
    assert!(
        outcome.toml.contains(r#""a\u202Eb\u2028c""#),
        "{}",
        outcome.toml
    );
    assert_eq!(outcome.port("a-b-c").description, name);
}

#[test]
fn two_spellings_of_one_device_become_one_port() {
    let link = std::env::temp_dir().join(format!("rackline-link-{}", std::process::id()));
    std::os::unix::fs::symlink("/dev/null", &link).unwrap();
    let outcomes = [
        ["tcp,[0::1],23", "tcp,::1,23"],
        [
            &format!("serialdev,{}/", link.display()),
            "serialdev,/dev/null",
        ],
    ]
    .map(|[a, b]| {
        let text = format!(
            "connection: &a\n  accepter: 7001\n  connector: {a}\n\
             connection: &b\n  accepter: 7002\n  connector: {b}\n"
        );
        attempt(text.as_bytes(), &[])
    });
    std::fs::remove_file(link).unwrap();
    for outcome in outcomes {
        assert_eq!(checked(outcome.unwrap()).port("a").listeners.len(), 2);
    }
}

#[test]
fn another_kind_of_file_is_refused() {
    for text in ["", "# nothing\n", "[ports.a]\ndevice = \"/dev/a\"\n"] {
        assert_refused(text, &[], "this is not a ser2net.yaml");
    }
}

#[test]
fn what_doubles_on_each_line_is_stopped() {
    let chain = |first: &str, next: &dyn Fn(usize, usize) -> String| {
        first.to_owned() + &(1..64).map(|n| next(n, n - 1)).collect::<String>()
    };
    for text in [
        chain("define: &a0 x\n", &|n, p| {
            format!("define: &a{n} x*(a{p})*(a{p})\n")
        }),
        chain("default a0 { baud 1; }", &|n, p| {
            format!("default a{n} {{ include a{p}; include a{p}; }}")
        }),
        chain("group a0 { users x; }", &|n, p| {
            format!("group a{n} {{ users a{p}, a{p}; }}")
        }),
    ] {
        assert_refused(&text, &[], "larger than 32 MiB");
    }
}

#[test]
fn a_long_list_that_every_port_inherits_is_stopped() {
    let text =
        format!("DEFAULT:remaddr:{}\n", "a;".repeat(100_000)) + &"1:raw:0:/dev/a\n".repeat(100);
    assert_refused(&text, &[], "larger than 32 MiB");
}

#[test]
fn aliases_of_collections_are_never_expanded() {
    let lists = (1..64).map(|n| format!("led: &a{n} [*a{0}, *a{0}]\n", n - 1));
    let out = import(&format!("led: &a0 [x]\n{}", lists.collect::<String>()));
    out.assert_note(64, "`led`");
}

#[test]
fn depth_and_size_are_limited() {
    for looping in ["include: old\n", "#include old\n"] {
        assert_refused(looping, &[("etc/old", looping)], "more than 10 deep");
    }
    assert_refused(
        &"#include empty\n".repeat(4097),
        &[("etc/empty", "")],
        "more than 4096 files",
    );
    assert_refused(
        &format!("led:\n {}x", "- ".repeat(10_000)),
        &[],
        "more than 32 deep",
    );
    assert_refused(
        &"1:raw:0:/dev/a\n".repeat(4097),
        &[],
        "more than 4096 ports",
    );
    assert_refused(&"#".repeat((4 << 20) + 1), &[], "larger than 4 MiB");
}

#[test]
fn text_from_the_file_cannot_leave_its_comment() {
    let out = import(
        "connection:\n  accepter: 1\n  connector: serialdev,/dev/a\n  \"x\\n[server]\\nssh = 22 #\\e[2J\": 1\n",
    );
    out.assert_note(4, r"x\n[server]");
    assert_eq!(out.config.server.ssh, None);
}

proptest! {
    #[test]
    fn a_damaged_file_gives_a_valid_config_or_an_error_in_its_own_terms(
        text in select(vec![SER2NET4, SER2NET3, CONSERVER]),
        edits in prop::collection::vec((any::<Index>(), 0..6_usize, r#"[-:,;=*&(){}\[\]"'\\#!@ \n0-9a/é\x1b]{0,3}"#), 1..5),
    ) {
        let mut chars: Vec<_> = text.chars().collect();
        for (at, cut, new) in edits {
            let start = at.index(chars.len());
            chars.splice(start..chars.len().min(start + cut), new.chars());
        }
        match attempt(String::from_iter(chars).as_bytes(), &[]) {
            Ok(imported) => drop(checked(imported)),
            Err(error) => prop_assert!(error.starts_with("etc/old") && !error.contains("converted config"), "{error}"),
        }
    }
}
