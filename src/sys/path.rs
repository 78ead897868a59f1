//! Follows a path as the kernel does, and notes the entries that decide where it leads.

use std::ffi::OsString;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Component, Path, PathBuf};

/// As many as the kernel follows.
const MAX_LINKS: usize = 40;

/// A name in a folder. The folder's path has no link in it.
#[derive(Clone, Debug, PartialEq)]
pub struct Entry {
    pub folder: PathBuf,
    pub name: OsString,
    /// It changes when the entry is made anew, or gets another owner or mode. `None` if there is none.
    pub stamp: Option<(u64, i64, i64)>,
}

/// Each link on the way, and then the entry at which the path ends or breaks off.
pub fn deciding_entries(path: &Path) -> Vec<Entry> {
    let parts = |path: &Path| -> Vec<OsString> {
        let parts = path.components().filter(|part| *part != Component::CurDir);
        parts.rev().map(|part| part.as_os_str().into()).collect()
    };
    let mut ahead = parts(&std::path::absolute(path).unwrap_or_default());
    let (mut folder, mut entries) = (PathBuf::new(), Vec::new());
    while let Some(name) = ahead.pop().filter(|_| entries.len() < MAX_LINKS) {
        if name == ".." {
            folder.pop();
            continue;
        }
        let here = folder.join(&name);
        let found = fs::symlink_metadata(&here).ok();
        if found.as_ref().is_some_and(|found| found.is_dir()) && !ahead.is_empty() {
            folder = here;
            continue;
        }
        entries.push(Entry {
            folder: folder.clone(),
            name,
            stamp: found.map(|found| (found.ino(), found.ctime(), found.ctime_nsec())),
        });
        match fs::read_link(&here) {
            Ok(target) => ahead.extend(parts(&target)),
            Err(_) => break,
        }
    }
    entries
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::symlink;

    use super::*;

    #[test]
    fn links_are_followed_until_the_path_breaks_off() {
        let temporary = fs::canonicalize(std::env::temp_dir()).unwrap();
        let root = temporary.join(format!("rackline-path-{}", std::process::id()));
        fs::create_dir_all(root.join("by-id")).unwrap();
        symlink("../nodes/tty0", root.join("by-id/board")).unwrap();
        symlink(root.join("by-id"), root.join("names")).unwrap();
        symlink("loop", root.join("loop")).unwrap();
        let entries = deciding_entries(&root.join("names/board"));
        let looped = deciding_entries(&root.join("loop"));
        fs::remove_dir_all(&root).unwrap();

        let brief = |entry: &Entry| (entry.folder.join(&entry.name), entry.stamp.is_some());
        let expected = [("names", true), ("by-id/board", true), ("nodes", false)];
        assert_eq!(
            entries.iter().map(brief).collect::<Vec<_>>(),
            expected.map(|(name, exists)| (root.join(name), exists))
        );
        assert_eq!(looped.len(), MAX_LINKS);
    }
}
