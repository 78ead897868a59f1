//! One contestant's turn at one work: its folder, and how its server is run.

use std::ffi::OsString;
use std::fs;
use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

use anyhow::{Result, anyhow};

use crate::client::Protocol;
use crate::contestant::Contestant;
use crate::process::Server;
use crate::work::Work;
use crate::{Options, name};

pub struct Turn<'a> {
    pub who: Contestant,
    pub work: Work,
    pub protocol: Protocol,
    label: String,
    pub folder: PathBuf,
    pub options: &'a Options,
}

impl<'a> Turn<'a> {
    /// Makes an empty folder. `part` ends its name, where a work has several turns.
    pub fn begin(work: Work, who: Contestant, part: &str, options: &'a Options) -> Result<Self> {
        let label = format!("{}-{}{part}", name(&who), name(&work));
        let folder = options.scratch.join("turns").join(&label);
        if folder.exists() {
            fs::remove_dir_all(&folder)?;
        }
        fs::create_dir_all(&folder)?;
        let protocol = match work.uses_ssh() {
            true => Protocol::Ssh,
            false => who.protocol(),
        };
        Ok(Self {
            who,
            work,
            protocol,
            label,
            folder,
            options,
        })
    }

    /// How long a slice is measured.
    pub fn time(&self) -> Duration {
        self.options.time.unwrap_or(self.work.slices().1)
    }

    /// Runs `command` behind the words of `wrapper` and those of `--wrap`.
    pub fn start_server(&self, command: &Command, mut wrapper: Vec<OsString>) -> Result<Server> {
        let words = self.options.wrap.iter().flat_map(|w| w.split_whitespace());
        wrapper.extend(words.map(|word| word.replace("{}", &self.label).into()));
        let output = self.folder.join("output");
        let cores = self
            .options
            .server_cores
            .unwrap_or(self.work.server_cores());
        Server::start(command, &wrapper, cores, &output)
    }

    /// Removes the folder, or after a failure says where it is.
    pub fn end<T>(&self, outcome: Result<T>) -> Result<T> {
        if outcome.is_ok() && !self.options.keep {
            fs::remove_dir_all(&self.folder)?;
        }
        outcome.map_err(|error| anyhow!("{error:#} (see {})", self.folder.display()))
    }
}
