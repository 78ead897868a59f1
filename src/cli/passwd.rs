//! `rackline passwd`.

use std::io::{self, BufRead, IsTerminal, Read, Write};

use super::host::{Outcome, print};
use crate::auth::password;
use crate::sys::{self, terminal};
use crate::text::{Answer, MAX_LINE, Prompt};

pub fn run() -> Outcome {
    let password = match io::stdin().is_terminal() {
        true => ask_twice()?,
        false => first_line()?,
    };
    if password.is_empty() {
        return Err("the password is empty".into());
    }
    if password.len() >= MAX_LINE || password.contains(char::is_control) {
        return Err(format!(
            "a login prompt takes under {MAX_LINE} bytes, and no control characters"
        )
        .into());
    }
    print(password::hash(&password)? + "\n")
}

fn first_line() -> Result<String, String> {
    let mut line = String::new();
    let reading = io::stdin()
        .lock()
        .take(MAX_LINE as u64 + 4)
        .read_line(&mut line);
    reading.map_err(|error| format!("cannot read the password: {}", sys::cause(error)))?;
    Ok(line.trim_end_matches(['\r', '\n']).to_owned())
}

/// In raw mode ^C is a key like any other, so the terminal is restored after it too.
fn ask_twice() -> Result<String, String> {
    let mode = terminal::Mode::raw().map_err(sys::cause)?;
    let mut keys = io::stdin().lock().bytes();
    let mut ask = |question: &str| {
        let (mut prompt, mut shown) = (
            Prompt::new(false, mode.is_utf8()),
            question.as_bytes().to_vec(),
        );
        let mut answer = None;
        loop {
            let _ = io::stderr().write_all(&std::mem::take(&mut shown));
            match answer {
                Some(Answer::Line(line)) => return Some(line),
                Some(Answer::Cancelled) => return None,
                None => answer = prompt.key(keys.next()?.ok()?, &mut shown),
            }
        }
    };
    let first = ask("Password: ").ok_or("cancelled")?;
    match ask("Again: ").ok_or("cancelled")? == first {
        true => Ok(first),
        false => Err("the two passwords differ".into()),
    }
}
