//! The way from a config's files to a validated [`Config`].

use std::path::Path;

use serde::{Deserialize, Serialize};

use super::kit::{Diagnostic, File, Findings, Report, read_with_includes};
use super::model::Config;
use super::sections::{self, Origin};

/// A config that passed every check, with the files that it came from.
#[derive(Clone, Debug)]
pub struct Loaded {
    pub config: Config,
    pub warnings: Vec<Diagnostic>,
    /// More warnings, for `check` alone.
    pub advice: Vec<Diagnostic>,
    pub sources: Sources,
}

/// Reads and validates a config file and all that it includes.
pub fn load(path: &Path) -> Result<Loaded, Report> {
    Sources::read(path)?.parse()
}

/// The text of a whole config. It is stored as the last good config, and a later version must
/// be able to read that, so its serialized form is fixed.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Sources {
    /// The main file comes first.
    files: Vec<File>,
    /// A stored config does not follow the symlinks of devices, since adapters can have other names after a reboot.
    #[serde(skip)]
    origin: Origin,
}

impl Sources {
    pub fn read(path: &Path) -> Result<Self, Report> {
        Ok(Self {
            files: read_with_includes(path)?,
            origin: Origin::Disk,
        })
    }

    /// One file that need not exist. Its `include` is not followed.
    pub fn from_text(path: &Path, text: &str) -> Self {
        Self {
            files: vec![File::new(path, text)],
            origin: Origin::Text,
        }
    }

    pub fn parse(&self) -> Result<Loaded, Report> {
        let findings = Findings::new(&self.files);
        let documents = findings.documents()?;
        let config = sections::read(&findings, &documents, self.origin);
        findings.verdict()?;
        Ok(Loaded {
            config,
            warnings: findings.warnings(),
            advice: findings.advice(),
            sources: self.clone(),
        })
    }
}
