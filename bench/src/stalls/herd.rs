//! Herds of `openssl s_client` and `ssh`, each of which attaches to a port and gets a prompt.
//!
//! Starting the programs takes longer than their handshakes, which would spread those out. So they
//! connect to a gate, which lets all through to the daemon at once.

use std::fs::File;
use std::io::{self, ErrorKind, Write};
use std::net::{Ipv4Addr, Shutdown, SocketAddrV4, TcpListener, TcpStream};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::process::{Child, Command};
use std::thread;

use anyhow::{Context, Result};
use rustix::net::{AddressFamily, SocketFlags, SocketType, bind, connect, socket_with};
use rustix::process::{Pid, getpriority_process, setpriority_process};

use super::Stall;
use super::causes::stage;
use super::stage::Stage;
use crate::daemon::{free_tcp_port, output, wait_until};
use crate::devices::Devices;
use crate::rig::port_name;
use crate::turn::Turn;
use crate::{client, cores, ssh};

/// One for each port, if there are fewer.
const CLIENTS: usize = 200;

/// The programs, which end with it.
struct Herd(Vec<Child>);

impl Drop for Herd {
    fn drop(&mut self) {
        for child in &mut self.0 {
            if let Err(error) = child.kill().and_then(|()| child.wait()) {
                eprintln!("cannot end a client: {error}");
            }
        }
    }
}

/// Connects from an address of the client's own, since the daemon bounds the logins of each.
fn dial(client: usize, tcp: u16) -> Result<TcpStream> {
    let socket = socket_with(
        AddressFamily::INET,
        SocketType::STREAM,
        SocketFlags::CLOEXEC,
        None,
    )?;
    let source = Ipv4Addr::new(127, 0, 1, u8::try_from(client + 1)?);
    bind(&socket, &SocketAddrV4::new(source, 0))?;
    connect(&socket, &SocketAddrV4::new(Ipv4Addr::LOCALHOST, tcp))?;
    Ok(socket.into())
}

/// Copies until either end closes. A failure shows as a client that gets no prompt.
fn relay(from: &TcpStream, to: &TcpStream) -> Result<()> {
    let (mut from, mut to) = (from.try_clone()?, to.try_clone()?);
    to.set_nodelay(true)?;
    thread::spawn(move || io::copy(&mut from, &mut to).and(to.shutdown(Shutdown::Both)));
    Ok(())
}

/// `command` gives the program of a client from its number and the gate's TCP port.
fn stampede(
    turn: &Turn,
    mut stage: Stage,
    listeners: &[u16],
    command: impl Fn(usize, u16) -> Command,
) -> Result<Stall> {
    let gate = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
    gate.set_nonblocking(true)?;
    let errors = File::create(turn.folder.join("clients-output"))?;
    let (mut herd, mut wires, mut waiting) = (Herd(Vec::new()), Vec::new(), Vec::new());
    let mut admit = || loop {
        match gate.accept() {
            Ok((stream, _)) => waiting.push(stream),
            Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(waiting.len()),
            Err(error) => return Err(error),
        }
    };
    for index in 0..listeners.len() {
        let (mut ours, theirs) = UnixStream::pair()?;
        ours.write_all(b"\r")?;
        wires.push(File::from(OwnedFd::from(ours)));
        let mut command = command(index, gate.local_addr()?.port());
        command.stdin(OwnedFd::from(theirs.try_clone()?));
        command
            .stdout(OwnedFd::from(theirs))
            .stderr(errors.try_clone()?);
        let program = command.get_program().to_owned();
        herd.0.push(
            command
                .spawn()
                .with_context(|| format!("cannot run {}", program.display()))?,
        );
        admit()?;
    }
    wait_until("the clients to connect", || Ok(admit()? == listeners.len()))?;
    let niceness = getpriority_process(None)? + cores::NICENESS;
    for child in &herd.0 {
        setpriority_process(Some(Pid::from_child(child)), niceness)?;
    }

    stage.during(|_, devices| {
        devices.serve_during(|| {
            let dialled = listeners.iter().enumerate().map(|(n, &tcp)| dial(n, tcp));
            for (daemon, client) in dialled.collect::<Result<Vec<_>>>()?.iter().zip(&waiting) {
                relay(client, daemon)?;
                relay(daemon, client)?;
            }
            for wire in &wires {
                client::read_until(wire, "# ").context("a client got no prompt")?;
            }
            // Their leaving all at once is part of the herd too.
            waiting
                .iter()
                .try_for_each(|client| Ok(client.shutdown(Shutdown::Both)?))
        })
    })
}

pub fn tls(turn: &Turn, devices: Devices) -> Result<Stall> {
    let openssl = |words: &str| {
        let mut command = Command::new("openssl");
        command.current_dir(&turn.folder).args(words.split(' '));
        command
    };
    output(&mut openssl(
        "req -x509 -newkey rsa:4096 -nodes -subj /CN=bench -keyout key.pem -out cert.pem",
    ))?;
    let listeners = devices.all.iter().take(CLIENTS).map(|_| free_tcp_port());
    let listeners = listeners.collect::<Result<Vec<_>>>()?;
    let ports = devices.config(|index| match listeners.get(index) {
        Some(tcp) => format!("raw = {{ listen = {tcp}, tls = true }}\n"),
        None => String::new(),
    });
    let config = format!("tls_cert = \"cert.pem\"\ntls_key = \"key.pem\"\n{ports}");
    stampede(
        turn,
        Stage::start(turn, devices, &config)?,
        &listeners,
        |_, gate| {
            openssl(&format!(
                "s_client -quiet -verify_return_error -CAfile cert.pem -connect 127.0.0.1:{gate}"
            ))
        },
    )
}

pub fn ssh(turn: &Turn, devices: Devices) -> Result<Stall> {
    let (tcp, user, key) = (
        free_tcp_port()?,
        ssh::USER,
        ssh::new_client_key(&turn.folder)?,
    );
    let config = format!("ssh = {tcp}\n[users.{user}]\nssh_keys = \"{key}\"\nwrite = \"*\"\n");
    let listeners = vec![tcp; devices.all.len().min(CLIENTS)];
    stampede(
        turn,
        stage(turn, devices, &config)?,
        &listeners,
        |index, gate| ssh::command(&turn.folder, gate, &format!("{user}:{}", port_name(index))),
    )
}
