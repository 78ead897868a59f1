//! The table of rights, and requests that have to wait.

use std::rc::Rc;

use tokio::time::{sleep, timeout};

use super::testing::{RIGHTS, Rack, request, user};
use super::{Caller, Reply, Request, command_names};
use crate::device::{Breaks, Capabilities};
use crate::error::Kind;
use crate::port::Pacing;
use crate::port::testing::{SECOND, admin, run, settle};

/// Each request, the user who has just the right that it needs, and whether it needs the keyboard.
const TABLE: [(&str, &str, bool); 21] = [
    ("status p", "read", false),
    ("list", "read", false),
    ("connect p", "read", false),
    ("connect p --force", "manage", false),
    ("log p", "read", false),
    ("connect p --transparent", "write", false),
    ("search p x", "read", false),
    ("cast p", "read", false),
    ("screen p", "read", false),
    ("probe p", "control", false),
    ("send p x", "write", true),
    ("break p", "break", true),
    ("run p greet", "control", true),
    ("set p --baud 300", "control", true),
    ("power p status", "read", false),
    ("power p off", "power", false),
    ("cancel p", "read", false),
    ("kick p", "manage", false),
    ("release p", "manage", false),
    ("acquire p", "manage", false),
    ("reload", "admin", false),
];

#[derive(Clone, Copy, Debug)]
enum Way {
    Host,
    Remote(&'static str),
    CommandKey(&'static str),
}

/// The kind of the refusal, if there is one. A refused request must leave the line alone.
fn refusal(keys: &'static str, way: Way, line: &'static str, is_held: bool) -> Option<Kind> {
    let outcome = Rc::new(std::cell::Cell::new(None));
    run(async {
        let rack = Rack::start(keys).await;
        let _holder = is_held.then(|| rack.port.attach(user("other"), true, false));
        let caller = match way {
            Way::Host => Caller::new(admin()).0,
            Way::Remote(name) => Caller::new(user(name)).0,
            Way::CommandKey(name) => {
                let seat = rack.port.attach(user(name), false, false).unwrap();
                Caller::seated(&Rc::new(seat), false)
            }
        };
        if let Err(error) = rack.service.call(&caller, &request(line)).await {
            sleep(10 * SECOND).await;
            let line = (rack.fake.wire.take(), rack.port.settings().baud);
            assert_eq!((line, rack.port.absence()), ((String::new(), 9600), None));
            outcome.set(Some(error.kind()));
        }
    });
    outcome.get()
}

#[test]
fn the_table_has_every_command() {
    let is_tested = |name: &String| {
        TABLE
            .iter()
            .any(|row| row.0.split(' ').next() == Some(name))
    };
    let missing = Vec::from_iter(command_names().into_iter().filter(|name| !is_tested(name)));
    assert_eq!(missing, ["help"]);
}

#[test]
fn each_request_needs_its_own_right_on_every_way_in() {
    for (line, right, _) in TABLE {
        assert_eq!(refusal("", Way::Host, line, false), None, "{line}");
        for name in RIGHTS.into_iter().chain(["admin"]) {
            let expected = (right != "read" && right != name).then_some(Kind::Denied);
            for way in [Way::Remote(name), Way::CommandKey(name)] {
                assert_eq!(refusal("", way, line, false), expected, "{line}, {way:?}");
            }
        }
    }
}

#[test]
fn only_the_host_acts_on_the_line_while_another_has_the_keyboard() {
    const KEYS: &str = "sharing = 'exclusive'";
    for (line, right, needs_keyboard) in TABLE {
        assert_eq!(refusal(KEYS, Way::Host, line, true), None, "{line}");
        for way in [Way::Remote(right), Way::CommandKey(right)] {
            let expected = needs_keyboard.then_some(Kind::Busy);
            assert_eq!(refusal(KEYS, way, line, true), expected, "{line}, {way:?}");
        }
    }
    assert_eq!(refusal(KEYS, Way::Remote("other"), "break p", true), None);
}

#[test]
fn read_only_and_allow_bind_a_remote_caller() {
    for (line, right, _) in TABLE.into_iter().filter(|row| row.0.contains(" p")) {
        let denied = (right != "read").then_some(Kind::Denied);
        assert_eq!(
            refusal("read_only = true", Way::Remote("all"), line, false),
            denied,
            "{line}"
        );
        let elsewhere = refusal("allow = ['10.9.9.9']", Way::Remote("all"), line, false);
        assert_eq!(elsewhere, Some(Kind::NotFound), "{line}");
    }
}

#[test]
fn a_port_that_may_not_be_read_is_in_no_reply() {
    run(async {
        let rack = Rack::start("").await;
        for line in ["status", "list '*'", "set '*' --baud 300", "send '*' x"] {
            let reply =
                serde_json::to_string(&rack.call(user("all"), line).await.unwrap()).unwrap();
            assert!(
                reply.contains("\"p\"") && !reply.contains("vault"),
                "{reply}"
            );
        }
        for line in ["status vault", "status 'v*'", "kick vault"] {
            let error = rack.call(user("all"), line).await.unwrap_err();
            assert_eq!(error.kind(), Kind::NotFound);
        }
        let caller = Caller::new(user("admin")).0;
        let error = rack
            .service
            .call(&caller, &Request::LogDir)
            .await
            .unwrap_err();
        assert_eq!(error.kind(), Kind::Denied);
    });
}

#[test]
fn a_transfer_keeps_out_even_its_own_users_commands() {
    run(async {
        let rack = Rack::start("").await;
        let seat = rack.port.attach(user("all"), true, false).unwrap();
        seat.set_transparent(true);
        for (line, ..) in TABLE.into_iter().filter(|row| row.2) {
            let error = rack.call(user("all"), line).await.unwrap_err();
            assert!(error.message().ends_with("for a file transfer"), "{error}");
        }
    });
}

#[test]
fn a_break_drops_anothers_input_only_with_manage() {
    for (name, wire) in [("break", "paste<>"), ("all", "<>")] {
        run(async {
            let rack = Rack::start("").await;
            rack.fake.make_room(Some(0));
            let paster = rack.port.sender(user("other"));
            paster.write(b"paste", Pacing::default());
            let freeing = async {
                sleep(SECOND).await;
                rack.fake.make_room(None);
            };
            tokio::join!(rack.call(user(name), "break p"), freeing)
                .0
                .unwrap();
            assert_eq!(rack.fake.wire.take(), wire);
        });
    }
}

#[test]
fn a_command_behind_a_sequence_is_told_so_and_is_withdrawn_when_its_caller_goes() {
    for (line, ..) in TABLE.into_iter().filter(|row| row.2) {
        run(async {
            let rack = Rack::start("").await;
            let _ = timeout(SECOND, rack.call(user("other"), "run p boot")).await;
            let (caller, mut told) = Caller::new(admin());
            let waiting = timeout(SECOND / 100, rack.service.call(&caller, &request(line))).await;
            assert!(waiting.is_err(), "{line}");
            let notice = "waiting for p: sequence boot of ssh other@10.0.0.7:5000 \
                          is at step 1 of 2 (expect 'login')";
            assert_eq!(told.try_recv().as_deref(), Ok(notice));
            settle().await;

            rack.fake.print("login");
            sleep(60 * SECOND).await;
            let line = (rack.fake.wire.take(), rack.port.settings().baud);
            assert_eq!(line, ("root".into(), 9600), "the sequence went on alone");
        });
    }
}

#[test]
fn cancel_ends_ones_own_sequence_and_anothers_only_with_manage() {
    for (name, is_ended) in [("other", true), ("manage", true), ("control", false)] {
        run(async {
            let rack = Rack::start("").await;
            let _ = timeout(SECOND, rack.call(user("other"), "run p boot")).await;
            match rack.call(user(name), "cancel p").await {
                Ok(Reply::Line(line)) => assert_eq!(line, "p: cancelled sequence boot"),
                outcome => assert_eq!(outcome.unwrap_err().kind(), Kind::Denied),
            }
            settle().await;
            assert_eq!(rack.port.busy().is_none(), is_ended, "{name}");
        });
    }
}

#[test]
fn the_requests_of_the_first_release_are_still_read() {
    for (json, line) in [
        (r#"{"command":"status"}"#, "status"),
        (r#"{"command":"break","port":"p","millis":0}"#, "break p"),
        (
            r#"{"command":"set","port":"p","baud":null,"format":"7E1","dtr":false,"rts":null}"#,
            "set p --format 7e1 --dtr OFF",
        ),
        (
            r#"{"command":"send","ports":"*","text":"a b","enter":true,"expect":null,"timeout_ms":10000}"#,
            "send * 'a b'",
        ),
        (
            r#"{"command":"connect","port":"p","read_only":true,"force":false,"terminal":null}"#,
            "connect p --read-only",
        ),
    ] {
        assert_eq!(
            serde_json::from_str::<Request>(json).unwrap(),
            request(line)
        );
    }
}

#[test]
fn a_command_that_waits_is_judged_again_when_its_turn_comes() {
    for (line, right, _) in TABLE.into_iter().filter(|row| row.2) {
        run(async {
            let rack = Rack::start("").await;
            let _ = timeout(SECOND, rack.call(admin(), "run p boot")).await;
            let seat = rack.port.attach(user("other"), true, false).unwrap();
            let transfer = async {
                sleep(SECOND).await;
                seat.set_transparent(true);
                rack.fake.print("login");
            };
            let reply = tokio::join!(rack.call(user(right), line), transfer).0;
            assert!(
                format!("{reply:?}").contains("for a file transfer"),
                "{line}"
            );
            assert_eq!(
                (rack.fake.wire.take(), rack.port.settings().baud),
                ("root".into(), 9600)
            );
        });
    }
}

#[test]
fn a_break_that_cannot_be_sent_drops_no_input() {
    run(async {
        let rack = Rack::start("").await;
        let breaks = Breaks::Lacking("it has none");
        rack.fake
            .capabilities
            .update(|c| Capabilities { breaks, ..c });
        rack.fake.make_room(Some(0));
        rack.port
            .sender(user("other"))
            .write(b"paste", Pacing::default());
        rack.call(admin(), "break p").await.unwrap_err();
        assert_eq!(rack.port.queued_input_bytes(), 5);
    });
}

#[test]
fn a_watcher_cannot_cancel_what_its_user_began_elsewhere() {
    run(async {
        let rack = Rack::start("").await;
        let _ = timeout(SECOND, rack.call(user("all"), "run p boot")).await;
        let mut who = user("all");
        who.peer = Some("10.0.0.7:5001".parse().unwrap());
        let caller = Caller::seated(&Rc::new(rack.port.attach(who, false, false).unwrap()), true);
        let error = rack
            .service
            .call(&caller, &request("cancel p"))
            .await
            .unwrap_err();
        assert_eq!(error.kind(), Kind::Denied);
    });
}
