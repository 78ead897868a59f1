//! Describes the machine and the programs that a run's figures belong to.

use std::fs;
use std::process::Command;

use crate::process::proc_number;
use crate::{Options, cores};

pub fn hardware() -> String {
    let cpus = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let model = cpus
        .lines()
        .find_map(|line| Some(line.strip_prefix("model name")?.split_once(": ")?.1))
        .unwrap_or(std::env::consts::ARCH);
    let guest = if cpus.contains(" hypervisor") {
        " (virtual)"
    } else {
        ""
    };
    let cores = cores::count();
    let memory = proc_number("/proc/meminfo", "MemTotal:").unwrap_or(0) as f64 / f64::from(1 << 20);
    let kernel = fs::read_to_string("/proc/sys/kernel/osrelease").unwrap_or_default();
    format!(
        "{model}, {cores} cores{guest}, {memory:.0} GiB, Linux {}",
        kernel.trim()
    )
}

pub fn versions(options: &Options) -> String {
    let ours = Command::new(&options.rackline).arg("--version").output();
    let ours = ours.map(|output| output.stdout).unwrap_or_default();
    let ours = String::from_utf8_lossy(&ours);
    let peers = fs::read_to_string(options.scratch.join("peers/versions")).unwrap_or_default();
    let peers = peers.lines().filter(|line| !line.starts_with("lib"));
    let lines: Vec<_> = ours.lines().take(1).chain(peers).collect();
    lines.join(", ").replace('\t', " ")
}
