//! The command key's menu, and the line editor behind it and behind the login.
#![no_main]

use rackline_fuzz::proto::menu::{Command, Menu, Typed};
use rackline_fuzz::text::{Answer, Prompt};
use rackline_fuzz::{Stream, assert_safe, heap};

const MAX_LINE: usize = 1024;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some(stream) = Stream::new(input) else {
        return;
    };
    let (utf8, key) = (stream.flag(0), stream.settings[1] & 0x1f);
    login(&stream.bytes, utf8);

    assert_eq!(
        menu(key, utf8, &[&stream.bytes]),
        menu(key, utf8, &stream.chunks())
    );

    let parts: Vec<_> = stream.bytes.split(|&byte| byte == key).collect();
    let doubled = parts.join(&[key, key][..]);
    let only_data = Outcome {
        data: stream.bytes.clone(),
        ..Outcome::default()
    };
    assert_eq!(menu(key, utf8, &stream.cut(&doubled)), only_data);
});

#[derive(Debug, Default, PartialEq)]
struct Outcome {
    data: Vec<u8>,
    echo: Vec<u8>,
    /// Each with the length of the data before it.
    commands: Vec<(usize, Command)>,
}

fn menu(key: u8, utf8: bool, chunks: &[&[u8]]) -> Outcome {
    let (mut menu, mut outcome) = (Menu::new(key, utf8), Outcome::default());
    for mut chunk in chunks.iter().copied() {
        while let Some(typed) = menu.next(&mut chunk) {
            match typed {
                Typed::Data([]) => panic!("empty data"),
                Typed::Data(data) => outcome.data.extend_from_slice(data),
                Typed::Echo(echo) => outcome.echo.extend(echo),
                Typed::Command(command) => outcome.commands.push((outcome.data.len(), command)),
            }
        }
        assert_eq!(chunk, b"");
    }
    heap::assert_holds_at_most(20, menu);
    outcome
}

/// Types the same keys as a name and as a password.
fn login(keys: &[u8], utf8: bool) {
    let (mut name, mut password) = (Prompt::new(true, utf8), Prompt::new(false, utf8));
    let mut echo = Vec::new();
    for &key in keys {
        let mut leaked = Vec::new();
        let answer = name.key(key, &mut echo);
        assert_eq!(password.key(key, &mut leaked), answer);
        assert_eq!(leaked, if answer.is_some() { &b"\r\n"[..] } else { b"" });
        assert!(key != 0x03 || answer == Some(Answer::Cancelled));
        assert!(!matches!(key, b'\r' | b'\n') || matches!(answer, Some(Answer::Line(_))));
        match answer {
            Some(Answer::Line(line)) => check_line(&line, &std::mem::take(&mut echo), utf8),
            Some(Answer::Cancelled) => echo.clear(),
            None => {}
        }
    }
    heap::assert_holds_at_most(20, name);
}

fn check_line(line: &str, echo: &[u8], utf8: bool) {
    assert!(line.chars().count() <= MAX_LINE);
    assert!(!line.contains(|c: char| c.is_ascii_control()), "{line:?}");
    let echo = echo.strip_suffix(b"\r\n").expect("a new line");
    if utf8 {
        assert_safe(line, "");
        assert_safe(str::from_utf8(echo).expect("UTF-8"), "\x08");
    }
    if echo.is_ascii() {
        let mut screen = String::new();
        for &byte in echo {
            match byte {
                0x08 => drop(screen.pop().expect("the question stays")),
                _ => screen.push(byte.into()),
            }
        }
        assert_eq!(screen, line);
    }
}
