//! The names of a port's log files, and how they are opened and rotated.

use std::collections::BTreeSet;
use std::fs::{self, DirBuilder, DirEntry, File, Metadata, OpenOptions, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use super::backlog::Progress;

const FILE_MODE: u32 = 0o640;
const FOLDER_MODE: u32 = 0o750;
/// A search by name ends after this many unused numbers in a row. A crash leaves only one.
const LONGEST_HOLE: u32 = 8;

/// Past this, as when a date is taken for a number, listing the folder is quicker.
const MOST_ASKED_BY_NAME: u32 = 1000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Content {
    Records,
    Raw,
}

/// `NAME.log` or `NAME.raw`, which has number 0, with its rotated files.
pub struct Series {
    dir: PathBuf,
    name: String,
    pub content: Content,
    /// The highest number that a listing of the folder has shown, which saves making another.
    highest: Option<u32>,
}

impl Series {
    pub fn new(dir: &Path, port: &str, content: Content) -> Self {
        let name = match content {
            Content::Records => format!("{port}.log"),
            Content::Raw => format!("{port}.raw"),
        };
        let dir = dir.to_owned();
        Self {
            dir,
            name,
            content,
            highest: None,
        }
    }

    pub fn listed_up_to(self, highest: Option<u32>) -> Self {
        Self { highest, ..self }
    }

    pub fn path(&self, number: u32) -> PathBuf {
        match number {
            0 => self.dir.join(&self.name),
            _ => self.dir.join(format!("{}.{number}", self.name)),
        }
    }

    /// The numbers of the rotated files, newest first.
    pub fn rotated(&self) -> io::Result<Vec<u32>> {
        let mut numbers = Vec::new();
        if let Some(highest) = self
            .highest
            .filter(|&highest| highest <= MOST_ASKED_BY_NAME)
        {
            for number in 1..=highest {
                numbers.extend(self.stat(number)?.map(|_| number));
            }
            numbers.extend(self.rotated_after(highest)?);
            return Ok(numbers);
        }
        for entry in if_present(fs::read_dir(&self.dir))?.into_iter().flatten() {
            if let Some((name, number @ 1..)) = entry?.file_name().to_str().map(split_number)
                && name == self.name
            {
                numbers.push(number);
            }
        }
        numbers.sort_unstable();
        numbers.dedup();
        Ok(numbers)
    }

    /// The numbers of the files that follow `number`. Unlike `rotated` this asks for them by name,
    /// so it costs the same however many other ports share the folder.
    pub fn rotated_after(&self, number: u32) -> io::Result<Vec<u32>> {
        let mut numbers = Vec::new();
        let mut next = number + 1;
        while next <= numbers.last().unwrap_or(&number) + LONGEST_HOLE {
            numbers.extend(self.stat(next)?.map(|_| next));
            next += 1;
        }
        Ok(numbers)
    }

    /// Moves the current file out of the way.
    ///
    /// Each step is one unlink, or one rename to a free higher number, so the files are in order
    /// wherever this is cut short. The hole that is then left ends the next rotation's shifting.
    pub fn rotate(&self, keep: u32, progress: &Progress) -> io::Result<()> {
        let mut hole = keep.min(1);
        while hole < keep && self.stat(hole)?.is_some() {
            hole += 1;
        }
        for number in self.rotated_after(keep)?.into_iter().rev().chain([hole]) {
            if_present(fs::remove_file(self.path(number)))?;
            progress.step();
        }
        for number in (0..hole).rev() {
            if_present(fs::rename(self.path(number), self.path(number + 1)))?;
            progress.step();
        }
        Ok(())
    }

    /// What stands at a number now, if anything.
    pub fn stat(&self, number: u32) -> io::Result<Option<Metadata>> {
        if_present(fs::symlink_metadata(self.path(number)))
    }

    pub fn open_to_read(&self, number: u32) -> io::Result<Option<File>> {
        if_present(self.open(number, OpenOptions::new().read(true)))
    }

    /// Opens the current file, making it and the folder as needed.
    pub fn open_to_append(&self) -> io::Result<File> {
        let mut options = OpenOptions::new();
        options.read(true).append(true);
        if let Some(file) = if_present(self.open(0, &mut options))? {
            return Ok(file);
        }
        make_folder(&self.dir)?;
        let file = self.open(0, options.create(true).mode(FILE_MODE))?;
        // This undoes the umask. A file system with no modes refuses, and can still hold logs.
        let _ = file.set_permissions(Permissions::from_mode(FILE_MODE));
        Ok(file)
    }

    fn open(&self, number: u32, options: &mut OpenOptions) -> io::Result<File> {
        let require_regular = |metadata: Metadata| match metadata.is_file() {
            true => Ok(()),
            false => Err(io::Error::other("not a regular file; move it away")),
        };
        // Merely opening a device can act on it, so look first. The flags cover a swap in between.
        self.stat(number)?.map_or(Ok(()), require_regular)?;
        let file = options
            .custom_flags(libc::O_NONBLOCK | libc::O_NOFOLLOW | libc::O_NOCTTY)
            .open(self.path(number))?;
        require_regular(file.metadata()?)?;
        Ok(file)
    }
}

/// Every log file in `dir`, with its port and its number.
pub fn log_files(dir: &Path) -> impl Iterator<Item = (DirEntry, String, u32)> {
    let entries = fs::read_dir(dir).into_iter().flatten().flatten();
    entries.filter_map(|entry| {
        let file_name = entry.file_name();
        let (name, number) = split_number(file_name.to_str()?);
        let (port, extension) = name.rsplit_once('.')?;
        (!port.is_empty() && matches!(extension, "log" | "raw"))
            .then(|| (entry, port.to_owned(), number))
    })
}

/// The sorted names of the ports that have a log in `dir`.
pub fn ports(dir: &Path) -> Vec<String> {
    let names = log_files(dir).map(|(_, port, _)| port);
    names.collect::<BTreeSet<_>>().into_iter().collect()
}

pub fn same_file(a: &Metadata, b: &Metadata) -> bool {
    (a.dev(), a.ino()) == (b.dev(), b.ino())
}

fn split_number(file_name: &str) -> (&str, u32) {
    file_name
        .rsplit_once('.')
        .filter(|(_, digits)| !digits.starts_with(['0', '+']))
        .and_then(|(name, digits)| Some((name, digits.parse().ok()?)))
        .unwrap_or((file_name, 0))
}

fn make_folder(dir: &Path) -> io::Result<()> {
    if dir.as_os_str().is_empty() || dir.exists() {
        return Ok(());
    }
    dir.parent().map_or(Ok(()), make_folder)?;
    match DirBuilder::new().mode(FOLDER_MODE).create(dir) {
        Ok(()) => {
            // As for a file, a refusal is no reason to go without logs.
            let _ = fs::set_permissions(dir, Permissions::from_mode(FOLDER_MODE));
            Ok(())
        }
        Err(error) if error.kind() == ErrorKind::AlreadyExists => Ok(()),
        Err(error) => Err(error),
    }
}

fn if_present<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        other => other.map(Some),
    }
}
