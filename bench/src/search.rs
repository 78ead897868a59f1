//! A search of 1 GB of console logs, beside `grep -c` on the same files.

use std::fs::{self, File};
use std::io::{BufWriter, Read, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use crate::cores::Cores;

const PORTS: usize = 8;
/// For each port, of 16 MB each.
const FILES: usize = 8;
const FILE_SIZE: usize = 1_000_000_000 / PORTS / FILES;
/// It stands once in each file.
const WANTED: &str = "Kernel panic";

pub struct Logs {
    folder: PathBuf,
    files: Vec<PathBuf>,
}

impl Logs {
    /// Of twenty lines, one is in colour and one is a prompt with a command in a second record.
    pub fn write(folder: PathBuf) -> Result<Self> {
        fs::create_dir_all(&folder)?;
        let config = format!("[server]\nlog_dir = {:?}\n", folder.display().to_string());
        fs::write(folder.join("rackline.toml"), config)?;
        let mut files = Vec::new();
        for (port, age) in (0..PORTS).flat_map(|port| (0..FILES).map(move |age| (port, age))) {
            let name = format!("sw{port}.log.{age}");
            files.push(folder.join(name.trim_end_matches(".0")));
            let mut file = BufWriter::new(File::create(&files[files.len() - 1])?);
            let (mut size, mut n) = (0, 0_usize);
            while size < FILE_SIZE {
                let text = match n % 20 {
                    _ if n == 1000 => format!("| {WANTED} - not syncing"),
                    7 => format!(r"| [\x1b[0;32m  OK  \x1b[0m] Started session {n} of user root."),
                    11 => format!("+ sw{port}# "),
                    12 => format!("| show interface Ethernet{}", n % 48),
                    _ => format!(
                        "| [{n:8}.{:06}] eth{}: link is up, 10000 Mbps, full duplex",
                        n * 7919 % 1_000_000,
                        n % 4
                    ),
                };
                let (day, minute, second, milli) = (20 - age, n / 60_000, n / 1000 % 60, n % 1000);
                let record =
                    format!("2026-01-{day}T03:{minute:02}:{second:02}.{milli:03}Z {text}\n");
                file.write_all(record.as_bytes())?;
                (size, n) = (size + record.len(), n + 1);
            }
            file.into_inner()?.sync_all()?;
        }
        Ok(Self { folder, files })
    }

    pub fn grep(&self) -> Result<Duration> {
        let (counts, took, _) = run(Command::new("grep").args(["-ch", WANTED]).args(&self.files))?;
        ensure!(counts == "1\n".repeat(self.files.len()), "grep miscounted");
        Ok(took)
    }

    /// Returns its time, and its most memory in MB.
    pub fn search(&self, rackline: &Path) -> Result<(Duration, f64)> {
        let mut command = Command::new(rackline);
        command
            .arg("--config")
            .arg(self.folder.join("rackline.toml"));
        command.arg("--socket").arg(self.folder.join("none"));
        let (hits, took, memory) = run(command.args(["search", "*", WANTED]))?;
        let count = hits.lines().count();
        ensure!(count == self.files.len(), "search found {count} lines");
        Ok((took, memory))
    }
}

fn run(command: &mut Command) -> Result<(String, Duration, f64)> {
    let (began, mut output, mut memory) = (Instant::now(), String::new(), 0.0);
    let mut child = Cores::All.place(command).stdout(Stdio::piped()).spawn()?;
    // All of the output fits in the pipe.
    while child.try_wait()?.is_none() {
        memory = peak_megabytes(child.id()).unwrap_or(memory);
        std::thread::sleep(Duration::from_millis(5));
    }
    let took = began.elapsed();
    child
        .stdout
        .context("no output")?
        .read_to_string(&mut output)?;
    Ok((output, took, memory))
}

fn peak_megabytes(pid: u32) -> Option<f64> {
    let status = fs::read_to_string(format!("/proc/{pid}/status")).ok()?;
    let kilobytes = status.split_once("VmHWM:")?.1.split_whitespace().next()?;
    Some(kilobytes.parse::<f64>().ok()? * 1024.0 / 1e6)
}
