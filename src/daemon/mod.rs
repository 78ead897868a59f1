//! Puts the parts together: start, reload and stop.

mod handover;
pub mod last_good;
mod listeners;
mod notify;
mod ports;
mod reload;
mod report;
mod running;

use std::sync::Arc;
use std::time::Duration;

use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::sync::{Mutex, mpsc};

use crate::error::Error;
use crate::frontend::control::{Claim, ClaimError};
use crate::sys::{self, Task, process, store};
use running::Daemon;
pub use running::Start;

/// A keystroke passes two tasks on its way in and two on its way back, and each waits behind all that are
/// ready. With few events taken at a time, only the kernel's own queue is long.
const EVENTS_AT_ONCE: usize = 16;

/// Serves until SIGTERM or SIGINT.
pub fn run(start: Start, on_ready: impl FnOnce()) -> Result<(), Error> {
    store::inherit();
    process::raise_descriptor_limit();
    let runtime = tokio::runtime::Builder::new_current_thread()
        .max_blocking_threads(sys::MAX_THREADS)
        .thread_keep_alive(Duration::from_secs(2))
        .on_thread_unpark(sys::delay::note_waking)
        .max_io_events_per_tick(EVENTS_AT_ONCE)
        .enable_all()
        .build_local(Default::default())
        .map_err(|error| format!("cannot start: {}", sys::cause(error)))?;
    let outcome = runtime.block_on(serve(start, on_ready));
    // A thread may be stuck in a driver.
    runtime.shutdown_background();
    outcome
}

fn listen_for(number: i32) -> Result<Signal, String> {
    signal(SignalKind::from_raw(number))
        .map_err(|error| format!("cannot start: {}", sys::cause(error)))
}

async fn serve(start: Start, on_ready: impl FnOnce()) -> Result<(), Error> {
    let (mut terminate, mut interrupt) = (listen_for(libc::SIGTERM)?, listen_for(libc::SIGINT)?);
    let hangup = listen_for(libc::SIGHUP)?;
    // A limit on file size is then an error of the log's, rather than our end.
    let _too_large = listen_for(libc::SIGXFSZ)?;

    let config = Arc::new(start.loaded.config.clone());
    let socket = start
        .socket
        .as_ref()
        .unwrap_or(&config.server.paths.control_socket);
    let (reload, reloads) = mpsc::channel(16);
    let mut daemon = Daemon::new(&config, start.file.clone(), reload)?;
    let control = match Claim::new(socket) {
        Ok(claim) => Some(Task::spawn(claim.serve(daemon.frontends.clone()))),
        Err(ClaimError::Taken) => {
            return Err(Error::busy(format!(
                "another rackline is already running on {}",
                socket.display()
            )));
        }
        Err(ClaimError::Failed(cause)) => {
            let socket = socket.display();
            tracing::error!(
                "cannot make the control socket {socket}: {cause}; admin commands will not work"
            );
            None
        }
    };
    let _watchdog = notify::watchdog();
    let unpacking = Arc::new(Mutex::new(()));
    let running = async {
        daemon
            .start(start, config, unpacking.clone().lock_owned().await)
            .await;
        on_ready();
        let _status = notify::report_status(daemon.registry.clone());
        daemon.answer_reloads(hangup, reloads).await;
    };
    let stopped = async {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
        drop(unpacking.lock().await);
    };
    tokio::select! {
        () = running => {}
        () = stopped => {}
    }
    daemon.stop().await;
    if let Some(control) = control {
        control.stop().await;
    }
    Ok(())
}
