//! Many pretend devices on one thread, each on a PTY or behind an RFC 2217 port on loopback.
//!
//! A device echoes what is typed, and answers Enter with a prompt.

use std::fs::File;
use std::io::{ErrorKind, Read, Write};
use std::net::{Ipv4Addr, SocketAddrV4, TcpListener};
use std::os::fd::{AsFd, OwnedFd};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail, ensure};
use rustix::buffer::spare_capacity;
use rustix::event::epoll::{self, CreateFlags, EventData, EventFlags};

use crate::comport::ComPort;
use crate::daemon::{Daemon, LONG_PATIENCE};
use crate::rig::{free_tcp_ports, open_pty, port_name};

const TICK: Duration = Duration::from_millis(5);

enum Link {
    Pty(File),
    /// The listener closes once it has a connection, so that a port needs one descriptor.
    Listening(TcpListener),
    Connected(File, ComPort),
    Down,
}

pub struct Device {
    /// The value of `device` in a config.
    pub path: String,
    address: Option<SocketAddrV4>,
    link: Link,
    /// All that has been typed on it.
    pub typed: Vec<u8>,
}

pub struct Devices {
    poller: OwnedFd,
    pub all: Vec<Device>,
}

impl Devices {
    /// The first `ptys` of them are PTYs.
    pub fn open(count: usize, ptys: usize) -> Result<Self> {
        let poller = epoll::create(CreateFlags::CLOEXEC)?;
        let mut devices = Self {
            poller,
            all: Vec::new(),
        };
        // An address of this run's own, so that nobody else takes a port while it is closed.
        let [.., high, low] = std::process::id().to_be_bytes();
        let host = Ipv4Addr::new(127, high, low, 2);
        let mut free = free_tcp_ports(host);
        for index in 0..count {
            let (path, address, link) = if index < ptys {
                let (master, path) = open_pty()?;
                devices.watch(index, &master)?;
                (path, None, Link::Pty(master))
            } else {
                let address =
                    SocketAddrV4::new(host, free.next().context("too few TCP ports are free")?);
                (format!("rfc2217://{address}"), Some(address), Link::Down)
            };
            devices.all.push(Device {
                path,
                address,
                link,
                typed: Vec::new(),
            });
        }
        devices.listen()?;
        Ok(devices)
    }

    fn watch(&self, index: usize, file: impl AsFd) -> Result<()> {
        let token = EventData::new_u64(index as u64);
        Ok(epoll::add(&self.poller, file, token, EventFlags::IN)?)
    }

    /// A table for each port. `more` gives the further keys of one.
    pub fn config(&self, more: impl Fn(usize) -> String) -> String {
        let tables = self.all.iter().enumerate().map(|(index, device)| {
            let (name, path, more) = (port_name(index), &device.path, more(index));
            format!("[ports.{name}]\ndevice = \"{path}\"\nbaud = 115200\n{more}")
        });
        tables.collect()
    }

    /// Has every remote port take a connection.
    pub fn listen(&mut self) -> Result<()> {
        for index in 0..self.all.len() {
            if let Some(address) = self.all[index].address {
                let listener = TcpListener::bind(address);
                let listener = listener.with_context(|| format!("cannot listen on {address}"))?;
                self.watch(index, &listener)?;
                self.all[index].link = Link::Listening(listener);
            }
        }
        Ok(())
    }

    /// Closes the connection of every remote port.
    pub fn hang_up(&mut self) {
        let remote = self.all.iter_mut().filter(|it| it.address.is_some());
        remote.for_each(|device| device.link = Link::Down);
    }

    /// Hands over a remote port's connection, for a load to play the device on.
    pub fn take(&mut self, index: usize) -> Result<File> {
        match std::mem::replace(&mut self.all[index].link, Link::Down) {
            Link::Connected(file, _) => {
                epoll::delete(&self.poller, &file)?;
                Ok(file)
            }
            _ => bail!("{} is not connected", port_name(index)),
        }
    }

    fn answer(&mut self, index: usize) -> Result<()> {
        let device = &mut self.all[index];
        let (file, mut comport) = match &mut device.link {
            Link::Pty(file) => (file, None),
            Link::Connected(file, comport) => (file, Some(comport)),
            Link::Listening(listener) => {
                let (stream, _) = listener.accept()?;
                stream.set_nodelay(true)?;
                stream.set_nonblocking(true)?;
                device.link = Link::Down;
                self.watch(index, &stream)?;
                let file = OwnedFd::from(stream).into();
                self.all[index].link = Link::Connected(file, ComPort::default());
                return Ok(());
            }
            Link::Down => return Ok(()),
        };
        let (mut buffer, mut answer) = ([0; 1024], Vec::new());
        let length = match file.read(&mut buffer) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(()),
            read => read?,
        };
        ensure!(length > 0, "the daemon closed it");
        for &byte in &buffer[..length] {
            let key = match &mut comport {
                Some(comport) => comport.feed(byte, &mut answer),
                None => Some(byte),
            };
            device.typed.extend(key);
            match key {
                Some(b'\r') => answer.extend(format!("\r\n{}# ", port_name(index)).bytes()),
                _ => answer.extend(key),
            }
        }
        self.print(index, &answer)
    }

    /// Waits if the daemon has not read what came before.
    pub fn print(&self, index: usize, mut text: &[u8]) -> Result<()> {
        let name = || port_name(index);
        let (Link::Pty(file) | Link::Connected(file, _)) = &self.all[index].link else {
            bail!("{} is not connected", name());
        };
        let (mut file, began) = (file, Instant::now());
        while !text.is_empty() {
            match file.write(text) {
                Ok(written) => text = &text[written..],
                Err(error) if error.kind() == ErrorKind::WouldBlock => thread::sleep(TICK),
                Err(error) => bail!("{} cannot print: {error}", name()),
            }
            ensure!(began.elapsed() < LONG_PATIENCE, "{} is not read", name());
        }
        Ok(())
    }

    pub fn print_on_all(&self, text: &[u8]) -> Result<()> {
        (0..self.all.len()).try_for_each(|index| self.print(index, text))
    }

    /// Has each of these devices print its text, one in each `spacing`, and serves meanwhile.
    pub fn print_in_turn(
        &mut self,
        texts: impl Iterator<Item = (usize, String)>,
        spacing: Duration,
    ) -> Result<()> {
        let began = Instant::now();
        for (turn, (index, text)) in (1..).zip(texts) {
            self.print(index, text.as_bytes())?;
            self.serve_for((spacing * turn).saturating_sub(began.elapsed()))?;
        }
        Ok(())
    }

    fn serve(&mut self) -> Result<()> {
        let mut events = Vec::with_capacity(1024);
        let tick = TICK.try_into()?;
        epoll::wait(&self.poller, spare_capacity(&mut events), Some(&tick))?;
        events.iter().try_for_each(|event| {
            let index = event.data.u64() as usize;
            self.answer(index).with_context(|| port_name(index))
        })
    }

    pub fn serve_for(&mut self, time: Duration) -> Result<()> {
        let began = Instant::now();
        while began.elapsed() < time {
            self.serve()?;
        }
        Ok(())
    }

    /// Serves while another thread does `work`.
    pub fn serve_during<T: Send>(&mut self, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
        thread::scope(|scope| {
            let worker = scope.spawn(work);
            while !worker.is_finished() {
                self.serve()?;
            }
            worker.join().map_err(|_| anyhow!("the load panicked"))?
        })
    }

    /// Serves until the daemon has connected to every remote port.
    pub fn serve_until_connected(&mut self) -> Result<()> {
        let began = Instant::now();
        while let Some(index) = self
            .all
            .iter()
            .position(|it| matches!(it.link, Link::Listening(_)))
        {
            ensure!(
                began.elapsed() < LONG_PATIENCE,
                "nothing connected to {}",
                port_name(index)
            );
            self.serve()?;
        }
        Ok(())
    }

    /// Serves until the daemon says that all these ports, and `others` more, are up.
    pub fn serve_until_up(&mut self, daemon: &Daemon, others: usize) -> Result<()> {
        self.serve_until_connected()?;
        let count = self.all.len() + others;
        self.serve_during(|| daemon.wait_until_up(count))
    }
}
