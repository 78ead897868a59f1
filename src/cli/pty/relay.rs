//! Keeps the connection to the remote port, and moves bytes and settings between it and the tty.

use std::future::poll_fn;
use std::io;
use std::time::Duration;

use tokio::sync::mpsc;
use tokio::time::{Instant, timeout_at};

use super::tty::{Input, Tty};
use crate::config::PortConfig;
use crate::device::{self, Arrival, Device};
use crate::error::Result;
use crate::line::Settings;
use crate::sys;

/// A connection that lasted this long was no refusal, so the pauses start afresh.
const SETTLED: Duration = Duration::from_secs(2);

/// The tool's input on its way to the line.
struct Feed {
    queue: mpsc::Receiver<Input>,
    /// What the tool last asked for, whether or not the line took it.
    asked: Settings,
    /// Taken from the queue, and not yet by a connection.
    unsent: Vec<u8>,
}

/// Ends only if the PTY fails.
pub async fn run(
    port: &PortConfig,
    tty: &Tty,
    asked: Settings,
    queue: mpsc::Receiver<Input>,
) -> Result<()> {
    let opener = device::opener(&port.device);
    let mut feed = Feed {
        queue,
        asked,
        unsent: Vec::new(),
    };
    let (mut failures, mut reported) = (0, None);
    loop {
        let failure = match opener.open(port, feed.asked).await {
            Ok(opened) => {
                let (device, since) = (&*opened.device, Instant::now());
                match device.capabilities().has_baud_rate {
                    true => tracing::info!("connected to {} at {}", port.device, feed.asked),
                    false => tracing::info!("connected to {}", port.device),
                }
                let loss = tokio::select! {
                    loss = pass_output(device, tty) => loss?,
                    Err(loss) = feed.pass_to(device) => loss,
                };
                if since.elapsed() >= SETTLED {
                    failures = 0;
                }
                reported = None;
                let message = format!("lost {}: {}", port.device, sys::cause(loss));
                opener.after_loss().with(message)
            }
            Err(failure) => failure,
        };
        if reported.as_ref() != Some(&failure.message) {
            tracing::warn!("{}; trying again", failure.message);
            reported = Some(failure.message);
        }
        let pause = failure.obstacle.pause(failures).unwrap_or(SETTLED);
        failures = failures.saturating_add(1);
        feed.drop_for(pause).await;
    }
}

/// Returns why the connection was lost.
async fn pass_output(device: &dyn Device, tty: &Tty) -> Result<io::Error> {
    let mut output = Vec::new();
    loop {
        // A PTY has no way to show a BREAK.
        let mut keep = |arrival: Arrival<'_>| {
            if let Arrival::Data(data) = arrival {
                output.extend_from_slice(data);
            }
        };
        if let Err(loss) = poll_fn(|cx| device.poll_read(cx, &mut keep)).await {
            return Ok(loss);
        }
        tty.show(&output).await?;
        output.clear();
    }
}

impl Feed {
    async fn pass_to(&mut self, device: &dyn Device) -> io::Result<()> {
        let mut line = self.asked;
        while let Some(Input { settings, data }) = self.queue.recv().await {
            let is_change = std::mem::replace(&mut self.asked, settings) != settings;
            self.unsent = data;
            if is_change && settings != line && device.capabilities().has_baud_rate {
                match device.apply(line, settings).await {
                    Ok(()) => {
                        line = settings;
                        tracing::info!("the line is {line}");
                    }
                    Err(error) => tracing::warn!("{error}; the line stays {line}"),
                }
            }
            while !self.unsent.is_empty() {
                let taken = poll_fn(|cx| device.poll_write(cx, &self.unsent)).await?;
                self.unsent.drain(..taken);
            }
            // Sends what the connection still holds, which it otherwise does only while it is read.
            poll_fn(|cx| device.poll_write(cx, &[])).await?;
        }
        Ok(())
    }

    /// Input is never kept for an absent device, but the tool's settings are.
    async fn drop_for(&mut self, pause: Duration) {
        let end = Instant::now() + pause;
        let mut dropped = std::mem::take(&mut self.unsent).len();
        while let Ok(Some(input)) = timeout_at(end, self.queue.recv()).await {
            self.asked = input.settings;
            dropped += input.data.len();
        }
        if dropped > 0 {
            tracing::warn!("not connected; bytes of input dropped: {dropped}");
        }
    }
}
