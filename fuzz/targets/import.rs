//! The importers. A form feed starts the one other file, which every include finds.
#![no_main]

use std::io;
use std::path::Path;

use rackline_fuzz::assert_safe;
use rackline_fuzz::config::Sources;
use rackline_fuzz::import::{Imported, convert};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut files = input.splitn(2, |&byte| byte == 0x0c);
    let (main, included) = (files.next().unwrap_or_default(), files.next());
    let mut read = |_: &Path| {
        included
            .map(<[u8]>::to_vec)
            .ok_or(io::ErrorKind::NotFound.into())
    };
    match convert(Path::new("old"), main, &mut read) {
        Ok(imported) => check(&imported),
        Err(why) => {
            assert_safe(&why, "");
            // The importer's check of its own output must never be what refuses a file.
            assert!(
                !why.starts_with("old:1: the converted config is not valid"),
                "{why}"
            );
        }
    }
});

fn check(Imported { toml, notes }: &Imported) {
    assert_safe(toml, "\n");
    for note in notes {
        assert_safe(note, "");
        assert!(toml.contains(&format!("\n# {note}\n")), "{note}\n{toml}");
    }
    let loaded = Sources::from_text(Path::new("/new.toml"), toml).parse();
    let config = loaded
        .unwrap_or_else(|report| panic!("{report}\n{toml}"))
        .config;
    assert!(!config.ports.is_empty() || !notes.is_empty(), "{toml}");

    // Only text that broke out of its quotes could add these.
    assert!(
        config.sequences.is_empty() && config.triggers.is_empty(),
        "{toml}"
    );
    for user in config.users.values() {
        assert!(
            user.password_hash.is_none() && user.ssh_keys.is_empty(),
            "{toml}"
        );
    }
}
