//! The files being imported: places in them, their includes, and the limits on both.

use std::fmt::Display;
use std::io;
use std::path::{Path, PathBuf};
use std::rc::Rc;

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

impl Place {
    /// A note or an error about this place, as one line that is safe to print.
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
    pub fn dropped(&self, why: &str) -> String {
        self.place
            .says(format!("`{}` is not carried over: {why}", self.name))
    }
}

pub struct File {
    pub text: String,
    path: PathBuf,
    name: Rc<str>,
    depth: usize,
}

impl File {
    pub fn place(&self, line: usize) -> Place {
        Place {
            file: self.name.clone(),
            line,
        }
    }
}

pub struct Files<'a> {
    read: &'a mut dyn FnMut(&Path) -> io::Result<Vec<u8>>,
    includes: usize,
    expanded: usize,
}

impl<'a> Files<'a> {
    pub fn new(read: &'a mut dyn FnMut(&Path) -> io::Result<Vec<u8>>) -> Self {
        Self {
            read,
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

    /// A file that cannot be read ends the import, since it may have restricted access.
    pub fn include(&mut self, parent: &File, at: &Place, name: &str) -> Result<File, String> {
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
        let path = parent.path.parent().unwrap_or(Path::new("")).join(name);
        let bytes = (self.read)(&path).map_err(|error| {
            at.says(format!(
                "cannot read {}: {error} (put the file there, or remove this line)",
                path.display()
            ))
        })?;
        Ok(File {
            depth: parent.depth + 1,
            ..self.decode(&path, &bytes)?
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
