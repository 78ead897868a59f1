//! The files being imported: places in them, their includes, and the limits on both.

use std::ffi::OsString;
use std::fmt::Display;
use std::io;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use super::pattern;
use crate::text::{decode_file, printable};

const MIB: usize = 1 << 20;
pub const MAX_FILE: usize = 4 * MIB;
/// Covers all files and every copy made by an alias, a default or a group.
const MAX_EXPANDED: usize = 32 * MIB;
/// Charged for each item besides its text, so that empty ones are bounded too.
const ITEM_COST: usize = 128;
const MAX_INCLUDE_DEPTH: usize = 10;
const MAX_INCLUDES: usize = 4096;
const MAX_MESSAGE_CHARS: usize = 400;

#[derive(Clone)]
pub struct Place {
    /// Safe to print.
    pub file: Rc<str>,
    pub line: usize,
}

/// Something that is not carried over as it was.
pub struct Note {
    pub place: Place,
    pub text: String,
    /// The name of a port that is left out.
    pub about: Option<String>,
}

impl Note {
    pub fn about(self, name: &str) -> Self {
        Self {
            about: Some(name.to_owned()),
            ..self
        }
    }
}

impl Place {
    pub fn note(&self, text: impl Into<String>) -> Note {
        Note {
            place: self.clone(),
            text: text.into(),
            about: None,
        }
    }

    /// A message about this place, as one line that is safe to print.
    pub fn says(&self, message: impl Display) -> String {
        let message = message.to_string();
        let mut short: String = message.chars().take(MAX_MESSAGE_CHARS).collect();
        if short.len() < message.len() {
            short.push_str("...");
        }
        format!("{}:{}: {}", self.file, self.line, printable(&short))
    }
}

/// A name with a value, in any of the formats.
#[derive(Clone)]
pub struct Setting {
    pub place: Place,
    /// In lower case.
    pub name: String,
    pub value: String,
}

impl Setting {
    pub fn new(place: &Place, name: &str, value: &str) -> Self {
        Self {
            place: place.clone(),
            name: name.trim().to_ascii_lowercase(),
            value: value.to_owned(),
        }
    }

    /// The note for leaving it out. It omits the value, which may be a password.
    pub fn dropped(&self, why: &str) -> Note {
        self.place
            .note(format!("`{}` is not carried over: {why}", self.name))
    }
}

pub struct File {
    pub text: String,
    path: PathBuf,
    name: Rc<str>,
    depth: usize,
}

impl File {
    fn folder(&self) -> &Path {
        self.path.parent().unwrap_or(Path::new(""))
    }

    pub fn place(&self, line: usize) -> Place {
        Place {
            file: self.name.clone(),
            line,
        }
    }
}

/// Where included files come from.
pub trait Disk {
    fn read(&mut self, path: &Path) -> io::Result<Vec<u8>>;
    /// The names in a folder. More than `MAX_NAMES` and one are never needed.
    fn list(&mut self, folder: &Path) -> io::Result<Vec<OsString>>;
}

pub struct Files<'a> {
    disk: &'a mut dyn Disk,
    includes: usize,
    expanded: usize,
}

impl<'a> Files<'a> {
    pub fn new(disk: &'a mut dyn Disk) -> Self {
        Self {
            disk,
            includes: 0,
            expanded: 0,
        }
    }

    pub fn decode(&mut self, path: &Path, bytes: &[u8]) -> Result<File, String> {
        let name: Rc<str> = printable(&path.to_string_lossy()).into();
        if bytes.len() > MAX_FILE {
            let limit = MAX_FILE / MIB;
            return Err(format!(
                "{name}: the file is larger than {limit} MiB; import it in parts"
            ));
        }
        let text = decode_file(bytes).map_err(|why| format!("{name}: {why}"))?;
        let file = File {
            text,
            path: path.to_owned(),
            name,
            depth: 0,
        };
        self.spend(&file.place(1), bytes.len())?;
        Ok(file)
    }

    /// The files that a pattern names, or `None` if its folder is not there.
    pub fn matches(
        &mut self,
        parent: &File,
        at: &Place,
        pattern: &str,
    ) -> Result<Option<Vec<PathBuf>>, String> {
        let mut names = 0;
        let found = pattern::expand(parent.folder(), pattern, &mut |folder| {
            let listed = self.disk.list(folder);
            names += listed.as_ref().map_or(0, Vec::len);
            listed
        });
        self.spend(at, names * ITEM_COST)?;
        match found {
            Ok(paths) => Ok(Some(paths)),
            Err(error) if pattern::is_absent(&error) => Ok(None),
            Err(error) => Err(at.says(format!("cannot find the files of {pattern}: {error}"))),
        }
    }

    pub fn include(&mut self, parent: &File, at: &Place, name: &str) -> Result<File, String> {
        self.include_path(parent, at, &parent.folder().join(name))
    }

    /// A file that cannot be read ends the import, since it may have restricted access.
    pub fn include_path(&mut self, parent: &File, at: &Place, path: &Path) -> Result<File, String> {
        if parent.depth >= MAX_INCLUDE_DEPTH {
            return Err(at.says(format!(
                "includes nest more than {MAX_INCLUDE_DEPTH} deep (does a file include itself?)"
            )));
        }
        self.includes += 1;
        if self.includes > MAX_INCLUDES {
            return Err(at.says(format!(
                "more than {MAX_INCLUDES} files are included; import them in parts"
            )));
        }
        let bytes = self.disk.read(path).map_err(|error| {
            at.says(format!(
                "cannot read {}: {error} (put the file there, or remove this line)",
                path.display()
            ))
        })?;
        Ok(File {
            depth: parent.depth + 1,
            ..self.decode(path, &bytes)?
        })
    }

    /// Accounts for one more item of `bytes` that is read or copied.
    pub fn spend(&mut self, at: &Place, bytes: usize) -> Result<(), String> {
        self.expanded += bytes + ITEM_COST;
        if self.expanded > MAX_EXPANDED {
            return Err(at.says(format!(
                "with its aliases, defaults and includes expanded, the config is larger than {} MiB; \
                 look for ones that multiply, or import it in parts",
                MAX_EXPANDED / MIB
            )));
        }
        Ok(())
    }

    /// Accounts for a use of `setting`. Each word of its value may become an address or a note.
    pub fn copy(&mut self, at: &Place, setting: &Setting) -> Result<Setting, String> {
        let words = setting
            .value
            .split(|c: char| c.is_whitespace() || ",;".contains(c));
        let words = words.filter(|word| !word.is_empty()).skip(1).count();
        self.spend(
            at,
            setting.name.len() + setting.value.len() + words * ITEM_COST,
        )?;
        Ok(setting.clone())
    }
}
