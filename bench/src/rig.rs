//! One server with its PTYs and its clients, brought to the point where every port carries data.

use std::fs::{self, File};
use std::io::Write;
use std::net::{Ipv4Addr, TcpListener};
use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use rustix::pty::{OpenptFlags, grantpt, openpt, ptsname, unlockpt};
use rustix::termios::{OptionalActions, tcgetattr, tcsetattr};

use crate::client::{self, Protocol};
use crate::contestant::{Contestant, Site};
use crate::load::{PATIENCE, readable};
use crate::process::Server;
use crate::ssh;
use crate::turn::Turn;

/// Below the kernel's ephemeral range, so that no client's own end takes a picked port.
const TCP_PORTS: std::ops::Range<u16> = 10_000..32_000;

pub fn port_name(index: usize) -> String {
    format!("p{index:04}")
}

pub struct Port {
    pub index: usize,
    /// The PTY's master, on which the benchmark plays the device.
    pub device: File,
    /// The PTY's other end, for the server to open.
    pub path: String,
    pub tcp: u16,
    /// How many clients it gets; at least one.
    pub seats: usize,
    pub clients: Vec<File>,
}

/// Returns the master, and the path of the other end.
pub fn open_pty() -> Result<(File, String)> {
    let master = openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC)
        .context("cannot open a PTY (see ulimit -Hn and kernel.pty.max)")?;
    grantpt(&master)?;
    unlockpt(&master)?;
    rustix::io::ioctl_fionbio(&master, true)?;
    let mut settings = tcgetattr(&master)?;
    settings.make_raw();
    tcsetattr(&master, OptionalActions::Now, &settings)?;
    let path = ptsname(&master, Vec::new())?.into_string()?;
    Ok((master.into(), path))
}

impl Port {
    pub fn open(index: usize, tcp: u16, seats: usize) -> Result<Self> {
        let (device, path) = open_pty()?;
        Ok(Self {
            index,
            device,
            path,
            tcp,
            seats,
            clients: Vec::new(),
        })
    }

    pub fn name(&self) -> String {
        port_name(self.index)
    }

    /// The client that types.
    pub fn client(&self) -> &File {
        &self.clients[0]
    }
}

/// Free ports on a loopback address. Each is given out once in a cycle through them all, since
/// a server may not have bound its own yet. The start depends on the process, so that two runs
/// keep apart.
pub fn free_tcp_ports(host: Ipv4Addr) -> impl Iterator<Item = u16> {
    static TRIED: AtomicUsize = AtomicUsize::new(0);
    let start = std::process::id() as usize * 2503;
    let next = move |_| (start + TRIED.fetch_add(1, Relaxed)) % TCP_PORTS.len();
    let all = TCP_PORTS.map(next).map(|n| TCP_PORTS.start + n as u16);
    all.filter(move |&tcp| TcpListener::bind((host, tcp)).is_ok())
}

// Fields drop in this order: sshd's socat ends with its client, and no server sees a PTY vanish.
pub struct Rig {
    ssh_client: Option<ssh::Client>,
    pub server: Server,
    pub ports: Vec<Port>,
    /// From the server's start until every port had taken a connection.
    pub listening: Duration,
    /// From the server's start until every port had carried data both ways.
    pub working: Duration,
    pub ready: Instant,
}

impl Rig {
    /// Starts a server with a port for each item of `seats`, which has that many clients.
    pub fn start(turn: &Turn, seats: &[usize]) -> Result<Self> {
        let mut free = free_tcp_ports(Ipv4Addr::LOCALHOST);
        let mut pick = || free.next().context("too few TCP ports are free");
        let shared_tcp = pick()?;
        let mut ports = Vec::new();
        for (index, &seats) in seats.iter().enumerate() {
            ports.push(Port::open(index, pick()?, seats)?);
        }
        let site = Site {
            folder: &turn.folder,
            ports: &ports,
            shared_tcp,
            protocol: turn.protocol,
        };
        let command = turn.who.prepare(&site, turn.options)?;
        let login = match turn.who {
            Contestant::Sshd => ssh::sshd_login()?,
            _ => format!("{}:{}", ssh::USER, ports[0].name()),
        };
        let confinement = turn.who.confinement(&site)?;

        let began = Instant::now();
        let mut rig = Self {
            ssh_client: None,
            server: turn.start_server(&command, confinement)?,
            ports,
            listening: Duration::ZERO,
            working: Duration::ZERO,
            ready: began,
        };
        rig.connect(turn, shared_tcp, &login)?;
        rig.listening = began.elapsed();
        if turn.protocol == Protocol::Telnet {
            let mut clients = rig.ports.iter().flat_map(|port| &port.clients);
            clients.try_for_each(client::negotiate_binary)?;
        }
        synchronise(&rig.ports)?;
        rig.working = began.elapsed();
        rig.ready = Instant::now();
        Ok(rig)
    }

    fn connect(&mut self, turn: &Turn, shared_tcp: u16, login: &str) -> Result<()> {
        let server = &mut self.server;
        for port in &mut self.ports {
            for _ in 0..port.seats {
                port.clients.push(match turn.protocol {
                    Protocol::Raw | Protocol::Telnet => client::dial(port.tcp, server)?,
                    Protocol::Conserver => {
                        client::attach_conserver(shared_tcp, &port.name(), server)?
                    }
                    Protocol::Ssh => {
                        client::dial(shared_tcp, server)?;
                        let (ssh, wire) = ssh::Client::start(turn, shared_tcp, login)?;
                        self.ssh_client = Some(ssh);
                        wire
                    }
                });
            }
        }
        Ok(())
    }

    /// Stops the server. One that logs must by then have written the devices' `printed` bytes.
    pub fn finish(mut self, turn: &Turn, printed: usize) -> Result<()> {
        // What rackline's default rotation is sure to keep of one port.
        const KEPT: u64 = 100 << 20;
        self.ssh_client = None;
        self.server.stop()?;
        if turn.who.logs() && printed > 0 {
            let logged = folder_size(&turn.folder.join("logs")).context("cannot read the logs")?;
            ensure!(
                logged >= KEPT.min(printed as u64),
                "the devices printed {printed} bytes, but the logs hold only {logged}"
            );
        }
        Ok(())
    }
}

fn folder_size(folder: &Path) -> Result<u64> {
    let sizes = fs::read_dir(folder)?.map(|entry| Ok(entry?.metadata()?.len()));
    sizes.sum()
}

/// Passes a line with the port's name each way, and drops the greetings that came before it.
///
/// Each step is taken on all ports before the next, so that the servers' delays overlap.
pub fn synchronise(ports: &[Port]) -> Result<()> {
    let on_all = |step: &dyn Fn(&Port, &str) -> Result<()>| {
        ports.iter().try_for_each(|port| {
            step(port, &format!("{} ready\r\n", port.name())).with_context(|| port.name())
        })
    };
    let knock = |port: &Port| port.client().write_all(b".");
    on_all(&|port, _| Ok(knock(port)?))?;
    on_all(&|port, line| {
        // A server may drop input until it has opened the device.
        let began = Instant::now();
        while !readable(&port.device, Duration::from_millis(20))? {
            ensure!(began.elapsed() < PATIENCE, "no input reaches the device");
            knock(port)?;
        }
        Ok(port.client().write_all(line.as_bytes())?)
    })?;
    on_all(&|port, line| {
        client::read_until(&port.device, line).context("at the device")?;
        Ok((&port.device).write_all(line.as_bytes())?)
    })?;
    on_all(&|port, line| {
        for client in &port.clients {
            client::read_until(client, line).context("at the client")?;
        }
        Ok(())
    })
}
