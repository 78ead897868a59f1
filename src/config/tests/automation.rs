//! Sequences, triggers and `on_reset`.

use super::*;
use crate::line::{BreakLength, Change};
use crate::text::Pattern;

fn program(path: &str, arguments: &[&str], seconds: u64) -> Program {
    Program {
        path: path.into(),
        arguments: arguments.iter().map(ToString::to_string).collect(),
        timeout: Duration::from_secs(seconds),
    }
}

#[test]
fn each_kind_of_step_is_read() {
    let text = r#"sequences.s.steps = [
        { send = "x\r" }, { break = true }, { break = "9s" }, { baud = 300, rts = false },
        { wait = "50ms" }, { expect = 'a\d' }, { exec = ["pdu", "on"] },
        { timeout = "2s", exec = ["bin/pdu"] },
    ]"#;
    let sequence = &loaded(text).config.sequences["s"];
    let line = Change {
        baud: Some(300),
        rts: Some(false),
        ..Change::default()
    };
    let expect = Step::Expect {
        pattern: Pattern::new(r"a\d").unwrap(),
        timeout: millis(30_000),
    };
    let expected = [
        Step::Send(Text::Characters("x\r".into())),
        Step::Break(None),
        Step::Break(Some(BreakLength::MAX)),
        Step::Line(line),
        Step::Wait(millis(50)),
        expect,
        Step::Exec(program("pdu", &["on"], 30)),
        Step::Exec(program("/etc/rl/bin/pdu", &[], 2)),
    ];
    assert_eq!(sequence.steps, expected);
    assert!(sequence.ports.matches("any.port"));
    assert_warning(text, "clamped to 3000 ms");
}

#[test]
fn bad_steps_are_named() {
    for (step, part) in [
        ("", "one or more steps"),
        ("'send'", "a table"),
        ("{}", "nothing to do"),
        ("{ sned = 'x' }", "did you mean `send`"),
        (
            "{ send = 'x', wait = '1s' }",
            "`wait` cannot go with `send`",
        ),
        ("{ dtr = true, rts = true, send = 'x' }", "cannot go with"),
        ("{ send = 'x', timeout = '1s' }", "takes no `timeout`"),
        ("{ expect = 'x', timeout = '0s' }", "more than zero"),
        ("{ expect = '(' }", "invalid regex"),
        ("{ break = false }", "a duration"),
        ("{ wait = 100 }", "a duration"),
        ("{ exec = 'pdu on' }", "no shell"),
        ("{ exec = [] }", "no shell"),
        ("{ exec = ['pdu', 4] }", "in quotes"),
        (r#"{ exec = ['pdu', "\u0000"] }"#, "NUL"),
    ] {
        assert_error(&format!("sequences.s.steps = [{step}]"), part);
    }
    assert_error("[sequences.s]", "`steps` is missing");
}

#[test]
fn triggers_keep_their_order_and_get_defaults() {
    let config = loaded(&format!(
        "{PORT}[triggers.z]\nmatch = 'panic'\nexec = ['/bin/page']
         [triggers.y]\nmatch = 'x'\nsequence = 's'\nports = 'a'\ncooldown = false
         [triggers.x]\nmatch = 'x'\nsend = 'y'\ncooldown = '1s'
         [[sequences.s.steps]]\nbreak = true"
    ))
    .config;
    let seen = |t: &Trigger| (t.action.clone(), t.cooldown.as_secs(), t.ports.matches("b"));
    let sequence = config.sequences["s"].clone();
    assert_eq!(
        config.triggers.iter().map(|t| seen(t)).collect::<Vec<_>>(),
        [
            (TriggerAction::Exec(program("/bin/page", &[], 30)), 60, true),
            (TriggerAction::Sequence(sequence), 0, false),
            (TriggerAction::Send(Text::Characters("y".into())), 1, true),
        ]
    );
}

#[test]
fn bad_triggers_are_named() {
    for (keys, part) in [
        ("match = 'x'", "exactly one of"),
        ("match = 'x', send = 'x', exec = ['x']", "exactly one of"),
        ("send = 'x'", "`match` is missing"),
        ("match = '[', send = 'x'", "main.toml:2: invalid regex"),
        ("match = 'x', sequence = 'bot'", "did you mean `boot`"),
    ] {
        let text = format!("sequences.boot.steps = {{ dtr = true }}\ntriggers.t = {{ {keys} }}");
        assert_error(&text, part);
    }
}

#[test]
fn a_trigger_whose_sequence_may_not_run_gets_a_warning() {
    let text = format!(
        "{PORT}[sequences.s]\nports = []\nsteps = {{ dtr = true }}
         [triggers.t]\nmatch = 'x'\nsequence = 's'"
    );
    assert_warning(&text, "watches port `a`");
}

#[test]
fn on_reset_must_name_a_sequence_that_may_run_on_the_port() {
    assert_error("defaults.on_reset = 's'", "unknown sequence `s`");
    let text = |keys| format!("{PORT}{keys}\n[sequences.s]\nports = []\nsteps = {{ dtr = true }}");
    for keys in [
        "on_reset = 's'",
        "on_reset = 's'\nrfc2217 = 1",
        "rfc2217 = { listen = 1, on_reset = 's' }",
        "rfc2217 = 1\n[defaults]\non_reset = 's'",
    ] {
        assert_error(&text(keys), "may not run on port `a`");
    }
    assert_clean(&text("telnet = 1\n[defaults]\non_reset = 's'"));
}

#[test]
fn on_reset_starts_a_program_only_behind_a_login() {
    let text = |login| {
        format!(
            "server = {{ tls_cert = 'c', tls_key = 'k', tls_client_ca = 'ca' }}
             users.u.control = 'a'\nsequences.s.steps = {{ exec = ['pdu'] }}
             {PORT}on_reset = 's'\nrfc2217 = {{ listen = 1, tls = true, login = {login} }}"
        )
    };
    assert_error(&text(false), "without a login");
    assert_clean(&text(true));
}
