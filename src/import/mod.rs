//! Turns the config of ser2net or conserver into rackline's, and says what could not be carried over.

mod address;
mod command;
mod conserver;
mod device;
mod escape;
mod notes;
mod pattern;
mod plan;
mod render;
mod ser2net;
mod settle;
mod source;
#[cfg(test)]
mod tests;

use std::path::Path;

use crate::config::{Config, Sources};
pub use pattern::MAX_NAMES;
use plan::Plan;
use source::Files;
pub use source::{Disk, MAX_FILE};

#[derive(Debug)]
pub struct Imported {
    pub toml: String,
    /// `FILE:LINE: what was not carried over and why`, each one line that is safe on a terminal.
    pub notes: Vec<String>,
}

/// Converts the file `path`, which holds `bytes`. `disk` has the files that it includes.
pub fn convert(path: &Path, bytes: &[u8], disk: &mut dyn Disk) -> Result<Imported, String> {
    let mut files = Files::new(disk);
    let file = files.decode(path, bytes)?;
    let start = file.place(1);
    let format = Format::detect(&file.text).ok_or_else(|| {
        start.says("this is not a ser2net.yaml, a ser2net.conf or a conserver.cf: no line in it starts a setting of theirs")
    })?;
    let mut plan = match format {
        Format::Ser2net4 => ser2net::yaml::read(&file, &mut files)?,
        Format::Ser2net3 => ser2net::conf::read(&file, &mut files)?,
        Format::Conserver => conserver::read(&file, &mut files)?,
    };
    leave_out_refused_ports(&mut plan);
    settle::settle(&mut plan);
    if plan.ports.is_empty() {
        plan.notes
            .push(start.note("no port was found that rackline can serve"));
    }

    let notes = notes::gather(&plan);
    let toml = render::document(&start.file, &plan, &notes);
    check(&toml).map_err(|why| start.says(format!("the converted config is not valid: {why}")))?;
    let notes = notes.into_iter().map(|line| line.text).collect();
    Ok(Imported { toml, notes })
}

/// The config parser is the one judge of values, and one that it refuses costs only its own port.
fn leave_out_refused_ports(plan: &mut Plan) {
    for mut port in std::mem::take(&mut plan.ports) {
        match check(&render::lone_port(&port)) {
            Ok(config) => {
                port.parsed_device = config.ports.first().map(|parsed| parsed.device.clone());
                plan.ports.push(port);
            }
            Err(why) => plan.leave_out(&port.place, &port.name, &why),
        }
    }
}

fn check(toml: &str) -> Result<Config, String> {
    match Sources::from_text(Path::new("imported.toml"), toml).parse() {
        Ok(loaded) => Ok(loaded.config),
        Err(report) => {
            let report = report.to_string();
            let first = report.lines().next().unwrap_or_default();
            Err(first.trim_start_matches("error: ").to_owned())
        }
    }
}

enum Format {
    Ser2net4,
    Ser2net3,
    Conserver,
}

impl Format {
    /// The first line that belongs to one of the formats decides.
    fn detect(text: &str) -> Option<Self> {
        let settings = text
            .lines()
            .map(str::trim)
            .filter(|line| !line.starts_with('#'));
        let mut formats = settings.filter_map(|line| {
            if ser2net::yaml::recognizes(line) {
                Some(Self::Ser2net4)
            } else if ser2net::conf::recognizes(line) {
                Some(Self::Ser2net3)
            } else {
                conserver::recognizes(line).then_some(Self::Conserver)
            }
        });
        let includes = || text.lines().any(|line| line.starts_with("#include"));
        formats
            .next()
            .or_else(|| includes().then_some(Self::Conserver))
    }
}
