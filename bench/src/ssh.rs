//! The SSH works' own parts: keys, sshd's config, and OpenSSH's client.

use std::fs::{self, File};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::process::{Child, Command};

use anyhow::{Context, Result, ensure};
use rustix::process::geteuid;

use crate::contestant::{Site, library_path};
use crate::cores::Cores;
use crate::turn::Turn;
use crate::work::Work;

pub const USER: &str = "bench";

fn new_key(folder: &Path, name: &str) -> Result<PathBuf> {
    let path = folder.join(name);
    let status = Command::new("ssh-keygen")
        .args(["-q", "-t", "ed25519", "-N", "", "-C", USER, "-f"])
        .arg(&path)
        .status()
        .context("cannot run ssh-keygen (is openssh-client installed?)")?;
    ensure!(status.success(), "ssh-keygen failed ({status})");
    Ok(path)
}

/// Makes the key that `Client` logs in with, and returns its public half.
pub fn new_client_key(folder: &Path) -> Result<String> {
    let public = new_key(folder, "client-key")?.with_extension("pub");
    Ok(fs::read_to_string(public)?.trim().to_owned())
}

/// An sshd whose every login runs socat on the site's first port.
pub fn sshd(site: &Site, peers: &Path) -> Result<Command> {
    let device = &site.ports.first().context("sshd needs a port")?.path;
    let keys = site.write("authorized-keys", &new_client_key(site.folder)?)?;
    let config = format!(
        "ListenAddress 127.0.0.1:{}\nHostKey \"{}\"\nAuthorizedKeysFile \"{}\"\n\
         AuthenticationMethods publickey\nStrictModes no\nUsePAM no\nPidFile none\n\
         PermitUserRC no\nPermitTTY no\nDisableForwarding yes\n\
         ForceCommand LD_LIBRARY_PATH='{}' exec '{}' -b65536 STDIO {device},rawer,b115200\n",
        site.shared_tcp,
        new_key(site.folder, "host-key")?.display(),
        keys.display(),
        library_path(peers)?,
        peers.join("usr/bin/socat").display(),
    );
    let mut command = Command::new(peers.join("usr/sbin/sshd"));
    command.args(["-D", "-e", "-f"]);
    command.arg(site.write("sshd_config", &config)?);
    Ok(command)
}

/// The name that sshd admits: for root the one in its private passwd, for others their own.
pub fn sshd_login() -> Result<String> {
    if geteuid().is_root() {
        return Ok(USER.to_owned());
    }
    let id = Command::new("id").arg("-un").output()?;
    Ok(String::from_utf8(id.stdout)?.trim().to_owned())
}

/// `ssh -T`, with its default ciphers and none of this user's settings.
pub fn command(folder: &Path, tcp: u16, login: &str) -> Command {
    let mut command = Command::new("ssh");
    command
        .current_dir(folder)
        .args(["-T", "-F", "none", "-i", "client-key"])
        .args(["-oBatchMode=yes", "-oIdentitiesOnly=yes"])
        .args(["-oIdentityAgent=none", "-oUserKnownHostsFile=known-hosts"])
        .args(["-oStrictHostKeyChecking=accept-new", "-p", &tcp.to_string()])
        .arg(format!("{login}@127.0.0.1"));
    command
}

/// A running `ssh`.
pub struct Client(Child);

impl Client {
    /// Returns the client, and a socket that is its standard input and output.
    pub fn start(turn: &Turn, tcp: u16, login: &str) -> Result<(Self, File)> {
        let (ours, theirs) = UnixStream::pair()?;
        ours.set_nonblocking(true)?;
        // In a flood it works as hard as the server, and on the load's core it would be the limit.
        let cores = match turn.work {
            Work::SshEcho => Cores::Load,
            _ => Cores::All,
        };
        let child = cores
            .place(&mut command(&turn.folder, tcp, login))
            .stdin(OwnedFd::from(theirs.try_clone()?))
            .stdout(OwnedFd::from(theirs))
            .stderr(File::create(turn.folder.join("ssh-output"))?)
            .spawn()
            .context("cannot run ssh (is openssh-client installed?)")?;
        Ok((Self(child), OwnedFd::from(ours).into()))
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        if let Err(error) = self.0.kill().and_then(|()| self.0.wait()) {
            eprintln!("cannot end ssh: {error}");
        }
    }
}
