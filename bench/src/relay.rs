//! The floor: one epoll loop with one read and one write for each chunk, and nothing else.
//!
//! It has no protocol, log or queue, and its writes block. That is only safe because the load
//! generator never stops reading.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::path::Path;

use anyhow::{Context, Result};
use rustix::buffer::spare_capacity;
use rustix::event::epoll::{self, CreateFlags, EventData, EventFlags};
use rustix::fs::{Mode, OFlags};
use rustix::io::retry_on_intr;

// An event's token is the port's index in its high half, and one of these in its low half.
const LISTENER: u64 = 0;
const DEVICE: u64 = 1;
const FIRST_CLIENT: u64 = 2;

struct Port {
    listener: TcpListener,
    device: File,
    clients: Vec<Option<TcpStream>>,
}

fn open(line: &str) -> Result<Port> {
    let (tcp, path) = line.split_once(' ').context("expected `TCP-PORT DEVICE`")?;
    Ok(Port {
        listener: TcpListener::bind((Ipv4Addr::LOCALHOST, tcp.parse()?))?,
        device: rustix::fs::open(path, OFlags::RDWR | OFlags::NOCTTY, Mode::empty())?.into(),
        clients: Vec::new(),
    })
}

pub fn serve(list: &Path) -> Result<()> {
    let poller = epoll::create(CreateFlags::CLOEXEC)?;
    let token = |port: usize, part: u64| EventData::new_u64((port as u64) << 32 | part);
    let mut ports = Vec::new();
    let lines = fs::read_to_string(list).with_context(|| list.display().to_string())?;
    for (index, line) in lines.lines().enumerate() {
        let port = open(line).with_context(|| format!("cannot serve `{line}`"))?;
        port.listener.set_nonblocking(true)?;
        epoll::add(
            &poller,
            &port.listener,
            token(index, LISTENER),
            EventFlags::IN,
        )?;
        epoll::add(&poller, &port.device, token(index, DEVICE), EventFlags::IN)?;
        ports.push(port);
    }

    let mut events = Vec::with_capacity(256);
    let mut buffer = vec![0; 64 * 1024];
    loop {
        retry_on_intr(|| epoll::wait(&poller, spare_capacity(&mut events), None))?;
        for event in events.drain(..) {
            let index = (event.data.u64() >> 32) as usize;
            let port = &mut ports[index];
            match event.data.u64() & u64::from(u32::MAX) {
                // All that wait, or the last would miss the first output.
                LISTENER => {
                    while let Ok((client, _)) = port.listener.accept() {
                        client.set_nodelay(true)?;
                        let part = FIRST_CLIENT + port.clients.len() as u64;
                        epoll::add(&poller, &client, token(index, part), EventFlags::IN)?;
                        port.clients.push(Some(client));
                    }
                }
                DEVICE => {
                    let length = port.device.read(&mut buffer)?;
                    anyhow::ensure!(length > 0, "the device of port {index} hung up");
                    for seat in &mut port.clients {
                        seat.take_if(|client| client.write_all(&buffer[..length]).is_err());
                    }
                }
                part => {
                    let seat = &mut port.clients[(part - FIRST_CLIENT) as usize];
                    match seat.as_mut().map(|client| client.read(&mut buffer)) {
                        Some(Ok(length @ 1..)) => port.device.write_all(&buffer[..length])?,
                        _ => *seat = None,
                    }
                }
            }
        }
    }
}
