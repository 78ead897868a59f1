//! Reads a config file and those that it includes into memory.

use std::collections::HashSet;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::diagnostic::Report;
use super::file::{File, MAX_BYTES, read_bytes};
use super::findings::{Findings, Problem};
use super::table::server_entries;
use super::value::Value;
use crate::text::{cause, decode_file};

const MAX_DEPTH: usize = 8;

/// The main file, followed by all that it includes.
pub fn read_with_includes(path: &Path) -> Result<Vec<File>, Report> {
    let mut reader = Reader::default();
    let hint = if path.exists() {
        ""
    } else {
        " (--config names another file)"
    };
    let main = reader
        .open(path)
        .map_err(|error| Report::message(error + hint))?;
    reader.add(main, 0)?;
    Ok(reader.files)
}

#[derive(Default)]
struct Reader {
    files: Vec<File>,
    /// The device and inode of each file that was opened.
    seen: HashSet<(u64, u64)>,
    bytes: usize,
}

impl Reader {
    /// `None` for a file that was opened before.
    fn open(&mut self, path: &Path) -> Result<Option<File>, String> {
        let fail = |why: String| format!("cannot read {}: {why}", path.display());
        let metadata = fs::metadata(path).map_err(|error| fail(cause(error)))?;
        if !self.seen.insert((metadata.dev(), metadata.ino())) {
            return Ok(None);
        }
        let bytes = read_bytes(path).map_err(|error| fail(cause(error)))?;
        self.bytes += bytes.len();
        if self.bytes > MAX_BYTES {
            let limit = MAX_BYTES >> 20;
            let cause = format!("a config and its includes may have {limit} MiB in all");
            return Err(fail(cause));
        }
        let file = File::new(path, &decode_file(&bytes).map_err(fail)?);
        match file.path.to_str() {
            Some(_) => Ok(Some(file)),
            None => Err(fail("its path is not UTF-8; rename it".to_owned())),
        }
    }

    /// Adds a file, followed by all that it includes.
    fn add(&mut self, file: Option<File>, depth: usize) -> Result<(), Report> {
        let Some(file) = file else { return Ok(()) };
        self.files.push(file.clone());
        let findings = Findings::new(std::slice::from_ref(&file));
        let mut included = Vec::new();
        // A syntax error is left for `parse`, which reports those of all files together.
        for document in &findings.documents().unwrap_or_default() {
            let entries = server_entries(&findings, document).into_iter();
            let includes = entries.filter(|entry| entry.key == "include");
            for item in includes.flat_map(Value::items) {
                let files = findings.accept(self.include(item, depth));
                included.extend(files.unwrap_or_default());
            }
        }
        findings.verdict()?;
        let mut included = included.into_iter();
        included.try_for_each(|file| self.add(file, depth + 1))
    }

    fn include(&mut self, item: Value<'_>, depth: usize) -> Result<Vec<Option<File>>, Problem> {
        let paths = expand(item)?;
        if depth == MAX_DEPTH && !paths.is_empty() {
            let problem = item.problem(format!("includes are nested more than {MAX_DEPTH} deep"));
            return Err(problem.hint("include this from the main file"));
        }
        let open = |path: &PathBuf| self.open(path).map_err(|error| item.problem(error));
        paths.iter().map(open).collect()
    }
}

/// The files that one item of `include` names, in alphabetical order.
fn expand(item: Value<'_>) -> Result<Vec<PathBuf>, Problem> {
    let text = item.path_text()?;
    if !text.contains(['*', '?', '[']) {
        return Ok(vec![item.path()?]);
    }
    // A symlink that points to a parent folder would make the walk endless.
    if text.contains("**") {
        let problem = item.problem("`include` does not take `**`");
        return Err(problem.hint("name each level, as in \"conf.d/*/*.toml\""));
    }
    let folder = glob::Pattern::escape(&item.findings.folder(item.place).to_string_lossy());
    let matches = glob::glob(&Path::new(&folder).join(text).to_string_lossy())
        .map_err(|error| item.problem(format!("`{text}` is not a glob: {}", error.msg)))?;
    let mut paths = matches
        .collect::<Result<Vec<_>, _>>()
        .map_err(|error| item.problem(error.to_string()))?;
    // Editors keep their locks and swap files under names that start with a dot.
    let is_hidden = |path: &Path| {
        let name = path.file_name().unwrap_or_default();
        name.as_encoded_bytes().starts_with(b".")
    };
    paths.retain(|path| !is_hidden(path) && !path.is_dir());
    Ok(paths)
}
