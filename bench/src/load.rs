//! The load generator: floods, bursts and busy ports, with every byte checked.
//!
//! It shares the machine with the server, so one thread drives all ports of a load, and one more
//! types. Every file here is non-blocking.

use std::fs::File;
use std::io::{ErrorKind, Read, Write};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use rustix::buffer::spare_capacity;
use rustix::event::epoll::{self, CreateFlags, EventData, EventFlags};
use rustix::event::{PollFd, PollFlags, Timespec, poll};

use crate::rig::Port;
use crate::text::{CHUNK, Cursor};

/// A server that makes no progress for this long has failed.
pub const PATIENCE: Duration = Duration::from_secs(20);

/// The most that a flood has under way. Without a bound, conserver queues all that it is given,
/// and the figure would be that of its `memmove`.
const FLOOD_WINDOW: usize = 256 * 1024;

/// 115200 baud behind a USB adapter: 184 bytes in every 16th frame of 1 ms.
const BURST: usize = 184;
const FRAMES: usize = 16;
const FRAME: Duration = Duration::from_millis(1);
/// A busy port that is this far ahead of its client skips its turn, as a full tty buffer would.
const BUSY_WINDOW: usize = 4096;

pub fn readable(file: &File, timeout: Duration) -> Result<bool> {
    let mut files = [PollFd::new(file, PollFlags::IN)];
    Ok(poll(&mut files, Some(&timeout.try_into()?))? > 0)
}

/// Waits for at least one byte.
pub fn receive<'a>(mut file: &File, buffer: &'a mut [u8]) -> Result<&'a [u8]> {
    ensure!(readable(file, PATIENCE)?, "nothing came for {PATIENCE:?}");
    let length = file.read(buffer)?;
    ensure!(length > 0, "the server closed the connection");
    Ok(&buffer[..length])
}

/// Text on its way from one file to one or more others.
pub struct Stream<'a> {
    port: usize,
    source: &'a File,
    sent: Cursor,
    sinks: Vec<(&'a File, Cursor)>,
}

impl<'a> Stream<'a> {
    fn new(port: &Port, source: &'a File, sinks: &'a [File]) -> Self {
        let start = Cursor::new(port.index);
        Self {
            port: port.index,
            source,
            sinks: sinks.iter().map(|sink| (sink, start.clone())).collect(),
            sent: start,
        }
    }

    pub fn to_clients(port: &'a Port) -> Self {
        Self::new(port, &port.device, &port.clients)
    }

    pub fn to_device(port: &'a Port) -> Self {
        Self::new(port, port.client(), std::slice::from_ref(&port.device))
    }

    /// The bytes that every sink has had.
    fn delivered(&self) -> usize {
        let counts = self.sinks.iter().map(|(_, cursor)| cursor.passed);
        counts.min().unwrap_or(0)
    }

    fn under_way(&self) -> usize {
        self.sent.passed - self.delivered()
    }

    fn send(&mut self, length: usize) -> Result<()> {
        match self.source.write(self.sent.peek(length)) {
            Ok(written) => self.sent.passed += written,
            Err(error) if error.kind() == ErrorKind::WouldBlock => {}
            Err(error) => bail!("port {}: cannot send: {error}", self.port),
        }
        Ok(())
    }

    fn take(&mut self, sink: usize, buffer: &mut [u8]) -> Result<()> {
        let (file, cursor) = &mut self.sinks[sink];
        let port = self.port;
        match file.read(buffer) {
            Ok(0) => bail!("port {port}: closed after {} bytes", cursor.passed),
            Ok(length) => cursor
                .check(&buffer[..length])
                .with_context(|| format!("port {port}"))?,
            Err(error) if error.kind() == ErrorKind::WouldBlock => {}
            Err(error) => bail!("port {port}: cannot receive: {error}"),
        }
        ensure!(
            cursor.passed <= self.sent.passed,
            "port {port}: more arrived than was sent"
        );
        Ok(())
    }

    /// Waits until something can move, and moves it.
    fn step(&mut self, sending: bool, buffer: &mut [u8]) -> Result<()> {
        let sinks = self.sinks.iter();
        let mut files: Vec<_> = sinks
            .map(|(file, _)| PollFd::new(*file, PollFlags::IN))
            .collect();
        if sending && self.under_way() + CHUNK <= FLOOD_WINDOW {
            files.push(PollFd::new(self.source, PollFlags::OUT));
        }
        ensure!(
            poll(&mut files, Some(&PATIENCE.try_into()?))? > 0,
            "port {}: {} bytes did not arrive within {PATIENCE:?}",
            self.port,
            self.under_way()
        );
        for (index, file) in files.iter().enumerate() {
            if file.revents().is_empty() {
                continue;
            }
            if index < self.sinks.len() {
                self.take(index, buffer)?;
            } else {
                self.send(CHUNK)?;
            }
        }
        Ok(())
    }

    fn drain(&mut self, buffer: &mut [u8]) -> Result<()> {
        while self.under_way() > 0 {
            self.step(false, buffer)?;
        }
        Ok(())
    }
}

/// Sends as fast as the server takes it until `stop`, then waits for the rest.
/// Returns the count of bytes and the time until the last one arrived.
pub fn flood(mut stream: Stream, stop: &AtomicBool) -> Result<(usize, Duration)> {
    let mut buffer = vec![0; CHUNK];
    let began = Instant::now();
    while !stop.load(Relaxed) {
        stream.step(true, &mut buffer)?;
    }
    stream.drain(&mut buffer)?;
    Ok((stream.delivered(), began.elapsed()))
}

/// Has all ports print `length` bytes at the same time. Returns the count of bytes that arrived.
pub fn burst(ports: &[Port], length: usize) -> Result<usize> {
    let mut streams: Vec<_> = ports.iter().map(Stream::to_clients).collect();
    let mut buffer = vec![0; CHUNK];
    let (mut delivered, mut moved) = (0, Instant::now());
    while delivered < length * ports.len() {
        for stream in streams.iter_mut().filter(|it| it.delivered() < length) {
            stream.send(CHUNK.min(length - stream.sent.passed))?;
            stream.take(0, &mut buffer)?;
        }
        let now = streams.iter().map(Stream::delivered).sum();
        if now > delivered {
            (delivered, moved) = (now, Instant::now());
        }
        ensure!(moved.elapsed() < PATIENCE, "stuck after {delivered} bytes");
    }
    Ok(delivered)
}

/// Keeps the ports busy until `stop`, spread evenly over the frames, then waits for the rest.
/// Returns the count of bytes, and the percentage of the nominal load that this is.
pub fn busy(ports: &[Port], stop: &AtomicBool) -> Result<(usize, f64)> {
    let mut streams: Vec<_> = ports.iter().map(Stream::to_clients).collect();
    let poller = epoll::create(CreateFlags::CLOEXEC)?;
    let mut sinks = Vec::new();
    for (index, stream) in streams.iter().enumerate() {
        for (sink, (file, _)) in stream.sinks.iter().enumerate() {
            let token = EventData::new_u64(sinks.len() as u64);
            epoll::add(&poller, file, token, EventFlags::IN)?;
            sinks.push((index, sink));
        }
    }

    let mut events = Vec::with_capacity(sinks.len());
    let mut buffer = vec![0; CHUNK];
    let began = Instant::now();
    let mut frame = 0;
    while !stop.load(Relaxed) {
        // Clients read once a frame and never sleep on their sockets. So the server does not pay
        // for waking them, just as it would not for clients on other machines.
        epoll::wait(
            &poller,
            spare_capacity(&mut events),
            Some(&Timespec::default()),
        )?;
        for event in events.drain(..) {
            let (index, sink) = sinks[event.data.u64() as usize];
            streams[index].take(sink, &mut buffer)?;
        }
        for stream in streams.iter_mut().skip(frame % FRAMES).step_by(FRAMES) {
            if stream.under_way() + BURST <= BUSY_WINDOW {
                stream.send(BURST)?;
            }
        }
        frame += 1;
        sleep((FRAME * frame as u32).saturating_sub(began.elapsed()));
    }
    // By the clock and not by `frame`, so that a generator that fell behind shows too.
    let bursts = began.elapsed().div_duration_f64(FRAME) / FRAMES as f64;
    let nominal = bursts * (BURST * ports.len()) as f64;
    for stream in &mut streams {
        stream.drain(&mut buffer)?;
    }
    let bytes: usize = streams.iter().map(Stream::delivered).sum();
    Ok((bytes, 100.0 * bytes as f64 / nominal))
}
