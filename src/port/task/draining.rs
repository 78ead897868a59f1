//! Waits until the line is empty, since a BREAK or a new rate would ruin what is still on it.

use std::time::Duration;

use tokio::time::{Instant, sleep, timeout};

use crate::device::Device;
use crate::error::Error;
use crate::port::parts::Port;
use crate::port::queue::Outcome;

/// How long output may stand still, beyond the time that the device's step takes.
const PATIENCE: Duration = Duration::from_secs(2);
/// The step of a USB adapter. Someone who is in a hurry does not wait for a socket's.
const SMALL_STEP: usize = 512;
/// Enough for what a serial driver is given.
const BRIEF: Duration = Duration::from_millis(300);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Haste {
    None,
    Urgent,
    /// For what goes ahead whether or not the line is empty.
    Brief,
}

pub async fn drain(port: &Port, device: &dyn Device, haste: Haste) -> Outcome {
    match haste {
        Haste::None => wait(port, device, device.capabilities().step).await,
        Haste::Urgent => wait(port, device, SMALL_STEP).await,
        Haste::Brief => timeout(BRIEF, wait(port, device, SMALL_STEP))
            .await
            .unwrap_or_else(|_| Err(Error::timed_out("earlier input is still on its way"))),
    }
}

async fn wait(port: &Port, device: &dyn Device, step: usize) -> Outcome {
    let stuck = |seen: String| {
        let hint = "earlier input is stuck; is flow control holding the line?";
        Err(Error::timed_out(format_args!("{hint} ({seen})")))
    };
    let settings = port.settings();
    let patience = PATIENCE + settings.time_to_send(step);
    let (mut least, mut since) = (usize::MAX, Instant::now());
    while let unsent @ 1.. = device.unsent() {
        if unsent < least {
            (least, since) = (unsent, Instant::now());
        } else if since.elapsed() >= patience {
            let seconds = patience.as_secs();
            return stuck(format!("{unsent} bytes have not moved for {seconds} s"));
        }
        let expected = settings.time_to_send(least) / 2;
        sleep(expected.clamp(Duration::from_millis(1), Duration::from_millis(20))).await;
    }
    match device.drain().await? {
        true => Ok(()),
        false => stuck("the adapter has not sent the last bytes".into()),
    }
}
