//! Finds the files that a pattern names, as glob(3) does.

use std::ffi::OsString;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use glob::{MatchOptions, Pattern};

/// Bounds the names that one pattern is held against.
pub const MAX_NAMES: usize = 65_536;

pub fn is_pattern(name: &str) -> bool {
    name.contains(['*', '?', '['])
}

/// The matches below `folder`, sorted. `list` gives the names in a folder.
/// It is an error if the first folder that has to be listed is not there.
pub fn expand(
    folder: &Path,
    pattern: &str,
    list: &mut dyn FnMut(&Path) -> io::Result<Vec<OsString>>,
) -> io::Result<Vec<PathBuf>> {
    let options = MatchOptions {
        require_literal_leading_dot: true,
        ..MatchOptions::new()
    };
    let mut paths = vec![folder.to_owned()];
    let (mut seen, mut has_branched) = (0, false);
    for part in Path::new(pattern) {
        let text = part.to_string_lossy();
        has_branched |= seen > 0;
        if !is_pattern(&text) && !has_branched {
            paths.iter_mut().for_each(|path| path.push(part));
            continue;
        }
        // `**` means no more than `*`.
        let mut chars: Vec<_> = text.chars().collect();
        chars.dedup_by(|a, b| (*a, *b) == ('*', '*'));
        let wanted = Pattern::new(&String::from_iter(chars)).map_err(io::Error::other)?;
        for parent in std::mem::take(&mut paths) {
            let mut names = match list(&parent) {
                Err(error) if has_branched && is_absent(&error) => continue,
                listed => listed?,
            };
            seen += names.len();
            if seen > MAX_NAMES {
                let why = format!("its folders hold more than {MAX_NAMES} names");
                return Err(io::Error::other(why));
            }
            names.retain(|name| wanted.matches_with(&name.to_string_lossy(), options));
            names.sort();
            paths.extend(names.iter().map(|name| parent.join(name)));
        }
    }
    Ok(paths)
}

pub fn is_absent(error: &io::Error) -> bool {
    [ErrorKind::NotFound, ErrorKind::NotADirectory].contains(&error.kind())
}
