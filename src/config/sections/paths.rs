//! Where the daemon keeps its state, its logs and its control socket.

use std::path::{Path, PathBuf};

use toml::de::DeTable;

use super::address::socket_path;
use crate::config::kit::{File, Findings, Problem, Value, read_bytes, server_entries};
use crate::config::model::Paths;
use crate::text::decode_file;

impl Paths {
    /// systemd's directories where it gives them, else the user's XDG ones.
    pub fn defaults() -> Self {
        Self::from_environment(|name| std::env::var(name).ok())
    }

    pub(in crate::config) fn from_environment(variable: impl Fn(&str) -> Option<String>) -> Self {
        // systemd joins several directories with colons, and XDG says to ignore a relative one.
        let folder = |name: &str| {
            let first = PathBuf::from(variable(name)?.split(':').next()?);
            first.is_absolute().then_some(first)
        };
        let state_dir = folder("STATE_DIRECTORY")
            .or_else(|| Some(folder("XDG_STATE_HOME")?.join("rackline")))
            .or_else(|| Some(folder("HOME")?.join(".local/state/rackline")))
            .unwrap_or_else(|| "/var/lib/rackline".into());
        let runtime_dir = folder("RUNTIME_DIRECTORY")
            .or_else(|| Some(folder("XDG_RUNTIME_DIR")?.join("rackline")))
            .unwrap_or_else(|| state_dir.clone());
        Self {
            log_dir: folder("LOGS_DIRECTORY").unwrap_or_else(|| state_dir.join("logs")),
            control_socket: runtime_dir.join("control.sock"),
            state_dir,
        }
    }

    /// The paths that can still be read from a file that may be broken, over the defaults.
    pub fn salvage(config_file: &Path) -> Self {
        let bytes = read_bytes(config_file).unwrap_or_default();
        let text = decode_file(&bytes).unwrap_or_else(|_| String::from_utf8_lossy(&bytes).into());
        let mut paths = Self::defaults();
        if paths.salvage_from(config_file, &text) {
            return paths;
        }
        // One unclosed quote or bracket can swallow the rest of a file, so each line goes alone.
        let mut header = Some("");
        for line in text.lines().map(str::trim) {
            if let Some(rest) = line.strip_prefix('[') {
                let name = rest.split([']', '#']).next().unwrap_or_default();
                header = (name.trim() == "server").then_some("[server]");
            } else if let Some(header) = header {
                paths.salvage_from(config_file, &format!("{header}\n{line}"));
            }
        }
        paths
    }

    /// Returns whether `text` is valid TOML.
    fn salvage_from(&mut self, config_file: &Path, text: &str) -> bool {
        let Ok(document) = DeTable::parse(text) else {
            return false;
        };
        let files = [File::new(config_file, text)];
        let findings = Findings::new(&files);
        for entry in server_entries(&findings, document.get_ref()) {
            findings.accept(self.set(entry));
        }
        true
    }

    /// Takes an entry of `[server]`, if it is one of the paths.
    pub(super) fn set(&mut self, entry: Value<'_>) -> Result<(), Problem> {
        match entry.key {
            "state_dir" => self.state_dir = entry.path()?,
            "log_dir" => self.log_dir = entry.path()?,
            "control_socket" => self.control_socket = socket_path(entry, "")?,
            _ => {}
        }
        Ok(())
    }
}
