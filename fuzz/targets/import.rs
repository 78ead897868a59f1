//! The importers. A form feed starts the one other file, which every include finds.
#![no_main]

use std::ffi::OsString;
use std::io;
use std::path::Path;

use rackline_fuzz::assert_safe;
use rackline_fuzz::config::{Sources, Step};
use rackline_fuzz::import::{Disk, Imported, convert};

struct Other<'a>(Option<&'a [u8]>);

impl Disk for Other<'_> {
    fn read(&mut self, _: &Path) -> io::Result<Vec<u8>> {
        self.0
            .map(<[u8]>::to_vec)
            .ok_or(io::ErrorKind::NotFound.into())
    }

    fn list(&mut self, folder: &Path) -> io::Result<Vec<OsString>> {
        self.read(folder).map(|_| vec!["a.yaml".into()])
    }
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut files = input.splitn(2, |&byte| byte == 0x0c);
    let (main, included) = (files.next().unwrap_or_default(), files.next());
    match convert(Path::new("old"), main, &mut Other(included)) {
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
    assert!(config.triggers.is_empty(), "{toml}");
    for sequence in config.sequences.values() {
        let is_plain = |step: &Step| matches!(step, Step::Send(_) | Step::Wait(_) | Step::Break(_));
        assert!(sequence.steps.iter().all(is_plain), "{toml}");
    }
    for user in config.users.values() {
        assert!(
            user.password_hash.is_none() && user.ssh_keys.is_empty(),
            "{toml}"
        );
    }
}
