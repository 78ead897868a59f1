//! Tests of whole config texts, and the helpers that they share.

mod automation;
mod files;
mod listeners;
mod messages;
mod ports;
mod ranges;
mod shipped;
mod users;

use std::path::Path;
use std::time::Duration;

use super::kit::Diagnostic;
use super::*;

const PORT: &str = "[ports.a]\ndevice = '/dev/test-a'\n";

fn parse(text: &str) -> Result<Loaded, Report> {
    Sources::from_text(Path::new("/etc/rl/main.toml"), text).parse()
}

#[track_caller]
fn loaded(text: &str) -> Loaded {
    match parse(text) {
        Ok(mut loaded) => {
            // The examples name programs that this host need not have.
            loaded
                .warnings
                .retain(|warning| !warning.summary().contains("the program "));
            loaded
        }
        Err(report) => panic!("{report}"),
    }
}

/// Port `a` with these keys.
#[track_caller]
fn port(keys: &str) -> PortConfig {
    PortConfig::clone(&loaded(&format!("{PORT}{keys}")).config.ports[0])
}

#[track_caller]
fn assert_one(found: &[Diagnostic], part: &str, text: &str) {
    let found: Vec<_> = found.iter().map(Diagnostic::summary).collect();
    let fits = matches!(&found[..], [only] if only.contains(part));
    assert!(fits, "wanted only {part:?}, got {found:#?} for\n{text}");
}

#[track_caller]
fn assert_error(text: &str, part: &str) {
    assert_one(&parse(text).expect_err(text).errors, part, text);
}

#[track_caller]
fn assert_warning(text: &str, part: &str) {
    assert_one(&loaded(text).warnings, part, text);
}

#[track_caller]
fn assert_clean(text: &str) {
    let warnings = loaded(text).warnings;
    assert!(warnings.is_empty(), "{warnings:#?} for\n{text}");
}

fn millis(millis: u64) -> Duration {
    Duration::from_millis(millis)
}
