//! The client's side of each protocol, up to the point where the connection is a plain wire.

use std::fs::File;
use std::io::{ErrorKind, Write};
use std::net::{Ipv4Addr, TcpStream};
use std::os::fd::OwnedFd;
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use crate::load::receive;
use crate::process::Server;

const IAC: u8 = 255;
const DONT: u8 = 254;
const DO: u8 = 253;
const WONT: u8 = 252;
const WILL: u8 = 251;
const BRK: u8 = 243;
const BINARY: u8 = 0;
const ECHO: u8 = 1;
const SGA: u8 = 3;

#[derive(Clone, Copy, PartialEq)]
pub enum Protocol {
    Raw,
    Telnet,
    Conserver,
    Ssh,
}

impl Protocol {
    /// What a client sends to ask for a BREAK.
    pub fn break_request(self) -> Option<&'static [u8]> {
        match self {
            Self::Telnet => Some(&[IAC, BRK]),
            Self::Conserver => Some(b"\x05cl0"),
            Self::Raw | Self::Ssh => None,
        }
    }
}

/// Connects to a port on loopback as soon as the server listens there.
pub fn dial(tcp: u16, server: &mut Server) -> Result<File> {
    // conserver needs 23 s to start with 480 ports.
    const START: Duration = Duration::from_secs(60);
    let began = Instant::now();
    loop {
        match TcpStream::connect((Ipv4Addr::LOCALHOST, tcp)) {
            Ok(stream) => {
                stream.set_nodelay(true)?;
                stream.set_nonblocking(true)?;
                return Ok(OwnedFd::from(stream).into());
            }
            Err(error)
                if error.kind() == ErrorKind::ConnectionRefused && began.elapsed() < START =>
            {
                server.ensure_running()?;
                sleep(Duration::from_millis(1));
            }
            Err(error) => return Err(error).context(format!("cannot connect to port {tcp}")),
        }
    }
}

/// Reads a single byte, so that nothing is taken that belongs to the measurement.
fn next_byte(file: &File) -> Result<u8> {
    Ok(receive(file, &mut [0])?[0])
}

/// Reads up to and including `end`.
pub fn read_until(file: &File, end: &str) -> Result<String> {
    let mut seen = Vec::new();
    while !seen.ends_with(end.as_bytes()) {
        let byte = next_byte(file)
            .with_context(|| format!("waiting for {end:?} after \"{}\"", seen.escape_ascii()))?;
        seen.push(byte);
        ensure!(seen.len() < 16 * 1024, "much came, but no {end:?}");
    }
    Ok(String::from_utf8_lossy(&seen).into_owned())
}

/// Answers the server's offers as inetutils telnet does, until BINARY holds in both directions.
pub fn negotiate_binary(mut server: &File) -> Result<()> {
    let (mut sends, mut takes) = (false, false);
    let mut answers = Vec::new();
    while !(sends && takes) {
        if next_byte(server).context("waiting for the offer of BINARY")? != IAC {
            continue;
        }
        let verb = next_byte(server)?;
        if !(WILL..=DONT).contains(&verb) {
            continue;
        }
        let option = next_byte(server)?;
        sends |= (verb, option) == (WILL, BINARY);
        takes |= (verb, option) == (DO, BINARY);
        let answer = match (verb, option) {
            (WILL, BINARY | ECHO | SGA) => DO,
            (DO, BINARY | SGA) => WILL,
            (WILL, _) => DONT,
            (DO, _) => WONT,
            _ => continue,
        };
        answers.extend([IAC, answer, option]);
    }
    Ok(server.write_all(&answers)?)
}

/// Logs in to one of conserver's processes and calls a console. Returns the answer.
fn call(mut process: &File, console: &str) -> Result<String> {
    read_until(process, "ok\r\n")?;
    process.write_all(b"login bench\r\n")?;
    read_until(process, "ok\r\n")?;
    process.write_all(format!("call {console}\r\n").as_bytes())?;
    Ok(read_until(process, "\r\n")?.trim().to_owned())
}

/// Asks conserver's master which group has the console, and attaches there (see its PROTOCOL).
pub fn attach_conserver(master: u16, console: &str, server: &mut Server) -> Result<File> {
    let answer = call(&dial(master, server)?, console)?;
    let tcp = answer
        .parse()
        .with_context(|| format!("conserver's master answered {answer:?}"))?;
    let mut group = dial(tcp, server)?;
    let answer = call(&group, console)?;
    ensure!(
        answer == "[attached]" || answer == "[spy]",
        "conserver's group answered {answer:?}"
    );
    // Output flows only after this escape, with which the real client ends its login.
    group.write_all(b"\x05c;")?;
    Ok(group)
}
