//! A daemon with many ports for a cause to act on, and a quiet one on which a client types.

use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};

use super::Stall;
use crate::daemon::{Daemon, free_tcp_port};
use crate::devices::Devices;
use crate::rig::{Port, synchronise};
use crate::turn::Turn;
use crate::{client, cores, keys};

/// The typing goes on for this long after a cause, since the daemon may still be cleaning up.
const AFTERMATH: Duration = Duration::from_millis(300);

// Fields drop in this order, so that the daemon sees no device vanish.
pub struct Stage {
    pub daemon: Daemon,
    pub devices: Devices,
    quiet: Port,
    settle: Duration,
}

impl Stage {
    /// `config` has the tables of the devices' ports.
    pub fn start(turn: &Turn, mut devices: Devices, config: &str) -> Result<Self> {
        let mut quiet = Port::open(0, free_tcp_port()?, 1)?;
        let (path, tcp) = (&quiet.path, quiet.tcp);
        let table = format!("[ports.quiet]\ndevice = \"{path}\"\nbaud = 115200\ntelnet = {tcp}\n");
        let mut daemon = Daemon::start(turn, &format!("{config}{table}"))?;
        devices.serve_until_up(&daemon, 1)?;
        quiet.clients.push(client::dial(tcp, &mut daemon.server)?);
        client::negotiate_binary(quiet.client())?;
        synchronise(std::slice::from_ref(&quiet))?;
        let settle = turn.options.settle;
        Ok(Self {
            daemon,
            devices,
            quiet,
            settle,
        })
    }

    fn loop_delay(&self) -> Result<f64> {
        Ok(self.daemon.metrics()?.sum("loop_delay_max_seconds")? * 1e3)
    }

    /// Types on the quiet port while a niced thread runs `cause`.
    pub fn during(
        &mut self,
        cause: impl FnOnce(&Daemon, &mut Devices) -> Result<()> + Send,
    ) -> Result<Stall> {
        self.devices.serve_for(self.settle)?;
        // A scrape's own delay shows only in the next one, and must not be put down to the cause.
        self.loop_delay()?;
        let before = self.loop_delay()?;
        let consoles = self.daemon.server.processes().main_thread()?;
        let ((echo, work), took) = thread::scope(|scope| {
            let load = scope.spawn(|| {
                rustix::process::nice(cores::NICENESS)?;
                // So that the typing has begun.
                sleep(Duration::from_millis(20));
                let began = Instant::now();
                cause(&self.daemon, &mut self.devices)?;
                let took = began.elapsed();
                self.devices.serve_for(AFTERMATH).map(|()| took)
            });
            let echo = keys::worst_echo(&self.quiet, &consoles, || load.is_finished());
            let took = load.join().map_err(|_| anyhow!("the load panicked"))?;
            anyhow::Ok((echo?, took?))
        })?;
        Ok(Stall {
            echo: echo / 1e3,
            work: work / 1e3,
            loop_delay: [before, self.loop_delay()?],
            took: took.as_secs_f64() * 1e3,
        })
    }
}
