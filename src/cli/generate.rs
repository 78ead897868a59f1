//! `rackline generate`: the man pages, shell completions and config schema, for packages.

use std::path::PathBuf;

use clap::{Command, Subcommand};
use clap_complete::Shell;

use super::host::{Outcome, print};
use crate::{config, sys};

#[derive(Subcommand)]
pub enum What {
    /// Write a man page for each command into a folder
    Man { folder: PathBuf },
    /// Print the completions for a shell
    Completions { shell: Shell },
    /// Print the config's JSON Schema
    Schema,
}

pub fn run(what: What, mut cli: Command) -> Outcome {
    match what {
        What::Man { folder } => std::fs::create_dir_all(&folder)
            .and_then(|()| clap_mangen::generate_to(cli, &folder))
            .map_err(|error| {
                format!(
                    "cannot write to {}: {}",
                    folder.display(),
                    sys::cause(error)
                )
                .into()
            }),
        What::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut cli, "rackline", &mut script);
            print(script)
        }
        What::Schema => print(format!("{:#}\n", config::schema())),
    }
}
