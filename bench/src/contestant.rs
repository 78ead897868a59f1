//! The servers that are measured: the config and the command line of each.

use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use clap::ValueEnum;
use rustix::process::geteuid;

use crate::client::Protocol;
use crate::rig::Port;
use crate::{Options, daemon, ssh};

#[derive(Clone, Copy, PartialEq, Eq, Hash, ValueEnum)]
pub enum Contestant {
    /// With its defaults: telnet, and text logs on
    Rackline,
    /// As it comes, on telnet
    Ser2net,
    /// ser2net with `chardelay: false`, `nodelay` and 64 KiB buffers
    Tuned,
    /// With logging
    Conserver,
    /// OpenSSH's sshd running socat
    Sshd,
    /// A bare epoll relay
    Floor,
}

/// What one server is to serve.
pub struct Site<'a> {
    pub folder: &'a Path,
    pub ports: &'a [Port],
    /// The one listener for all ports that SSH and conserver have.
    pub shared_tcp: u16,
    pub protocol: Protocol,
}

impl Site<'_> {
    pub fn write(&self, name: &str, text: &str) -> Result<PathBuf> {
        let path = self.folder.join(name);
        fs::write(&path, text)?;
        Ok(path)
    }

    fn each_port(&self, text: impl Fn(&Port) -> String) -> String {
        self.ports.iter().map(text).collect()
    }
}

impl Contestant {
    pub fn is_peer(self) -> bool {
        !matches!(self, Self::Rackline | Self::Floor)
    }

    pub fn logs(self) -> bool {
        matches!(self, Self::Rackline | Self::Conserver)
    }

    /// What it speaks unless a work asks for SSH.
    pub fn protocol(self) -> Protocol {
        match self {
            Self::Rackline | Self::Ser2net | Self::Tuned => Protocol::Telnet,
            Self::Conserver => Protocol::Conserver,
            Self::Sshd => Protocol::Ssh,
            Self::Floor => Protocol::Raw,
        }
    }

    /// Writes the config into the site's folder, and returns the command that serves it.
    pub fn prepare(self, site: &Site, options: &Options) -> Result<Command> {
        let peers = options.scratch.join("peers");
        let mut command = match self {
            Self::Rackline => return rackline(site, &options.rackline),
            Self::Floor => return floor(site),
            Self::Ser2net | Self::Tuned => ser2net(site, &peers, self == Self::Tuned)?,
            Self::Conserver => conserver(site, &peers)?,
            Self::Sshd => ssh::sshd(site, &peers)?,
        };
        let libraries = library_path(&peers)?;
        command.env("LD_LIBRARY_PATH", &libraries);
        // ser2net's library loads its protocols as modules, from a path of its own.
        command.env("GENSIO_LIBRARY_PATH", &libraries);
        Ok(command)
    }

    /// The words to put before the command, so that it leaves the host alone.
    ///
    /// Run by root, sshd insists on /run/sshd and on a user of its own, conserver would overwrite
    /// the pid file of an installed one, and ser2net looks for Avahi. So each peer gets a
    /// private /run and /etc/passwd.
    pub fn confinement(self, site: &Site) -> Result<Vec<OsString>> {
        if !(self.is_peer() && geteuid().is_root()) {
            return Ok(Vec::new());
        }
        let users = format!(
            "{}:*:0:0::/:/bin/sh\nsshd:*:65534:65534::/run/sshd:/bin/false\n",
            ssh::USER
        );
        let script = "mount -n -t tmpfs tmpfs /run && mkdir -m 755 /run/sshd /run/conserver && \
                      mount -n --bind \"$0\" /etc/passwd && exec \"$@\"";
        let words = ["unshare", "--mount", "sh", "-c", script];
        let mut words: Vec<OsString> = words.map(OsString::from).into();
        words.push(site.write("passwd", &users)?.into());
        Ok(words)
    }
}

/// Where the libraries that this host lacks were unpacked, as a value for `LD_LIBRARY_PATH`.
pub fn library_path(peers: &Path) -> Result<String> {
    let folders = fs::read_to_string(peers.join("library-folders"))
        .context("the peers are not unpacked (start the benchmark with bench/run)")?;
    let folders = folders.lines().map(|f| peers.join(f).display().to_string());
    Ok(folders.collect::<Vec<_>>().join(":"))
}

fn rackline(site: &Site, binary: &Path) -> Result<Command> {
    let mut config = String::from(daemon::SERVER);
    let over_ssh = site.protocol == Protocol::Ssh;
    if over_ssh {
        config += &format!(
            "ssh = {}\n\n[users.{}]\nssh_keys = [\"{}\"]\nwrite = [\"*\"]\n",
            site.shared_tcp,
            ssh::USER,
            ssh::new_client_key(site.folder)?
        );
    }
    config += &site.each_port(|port| {
        let (name, path) = (port.name(), &port.path);
        let listener = if over_ssh {
            String::new()
        } else {
            format!("telnet = {}\n", port.tcp)
        };
        format!("\n[ports.{name}]\ndevice = \"{path}\"\nbaud = 115200\n{listener}")
    });
    let mut command = Command::new(binary);
    command.args(["serve", "--config"]);
    command.arg(site.write("rackline.toml", &config)?);
    Ok(command)
}

fn ser2net(site: &Site, peers: &Path, tuned: bool) -> Result<Command> {
    // Without `nouucplock`, a lock file would be written outside the scratch folder.
    let (accepter, connector, tuning) = if tuned {
        (
            "telnet(readbuf=65536,writebuf=65536),tcp(nodelay,readbuf=65536)",
            "serialdev(nouucplock,readbuf=65536)",
            ", chardelay: false, dev-to-net-bufsize: 65536, net-to-dev-bufsize: 65536",
        )
    } else {
        ("telnet,tcp", "serialdev(nouucplock)", "")
    };
    let config = site.each_port(|port| {
        format!(
            "connection: &{}\n  accepter: {accepter},127.0.0.1,{}\n  \
             connector: {connector},{},115200n81,local\n  \
             options: {{ max-connections: {}{tuning} }}\n",
            port.name(),
            port.tcp,
            port.path,
            port.seats
        )
    });
    let mut command = Command::new(peers.join("usr/sbin/ser2net"));
    command.args(["-d", "-c"]);
    command.arg(site.write("ser2net.yaml", &format!("%YAML 1.1\n---\n{config}"))?);
    Ok(command)
}

fn conserver(site: &Site, peers: &Path) -> Result<Command> {
    let logs = site.folder.join("logs");
    fs::create_dir(&logs)?;
    let mut config = format!(
        "config * {{ sslrequired no; }}\naccess * {{ trusted 127.0.0.1; }}\n\
         default * {{ master 127.0.0.1; type device; baud 115200; parity none; \
         options !ixon,!ixoff; rw *; logfile \"{}/&.log\"; }}\n",
        logs.display()
    );
    config +=
        &site.each_port(|port| format!("console {} {{ device {}; }}\n", port.name(), port.path));
    let mut command = Command::new(peers.join("usr/sbin/conserver"));
    command.args(["-M", "127.0.0.1", "-p", &site.shared_tcp.to_string()]);
    // Its groups listen from here upward, on ports that were picked and are otherwise unused.
    command.args(["-b", &site.ports[0].tcp.to_string(), "-C"]);
    command.arg(site.write("conserver.cf", &config)?);
    Ok(command)
}

fn floor(site: &Site) -> Result<Command> {
    let list = site.each_port(|port| format!("{} {}\n", port.tcp, port.path));
    let mut command = Command::new(std::env::current_exe()?);
    command.arg("relay").arg(site.write("ports", &list)?);
    Ok(command)
}
