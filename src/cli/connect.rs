//! `rackline connect`.
//!
//! Standard input and output can each block for ever, so each has a thread. The main one waits
//! only for the end and for signals, and so can always restore the terminal.

use std::future::poll_fn;
use std::io::{self, ErrorKind, IsTerminal, Read, Write};
use std::os::unix::net::UnixStream;
use std::sync::{Arc, Mutex};
use std::task::Poll;
use std::thread;

use rustix::event::{PollFd, PollFlags, Timespec};
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::oneshot;

use super::client::{Client, write_frame};
use super::host::{Outcome, Places, print, remark};
use crate::error::Error;
use crate::proto::control::Terminal;
use crate::proto::frame::Kind;
use crate::service::{Connect, Request};
use crate::sys::{self, terminal};
use crate::text::Tracker;

const FATAL_SIGNALS: [i32; 8] = [
    libc::SIGINT,
    libc::SIGTERM,
    libc::SIGHUP,
    libc::SIGQUIT,
    libc::SIGUSR1,
    libc::SIGUSR2,
    libc::SIGALRM,
    libc::SIGXCPU,
];

type Outlet = Arc<Mutex<UnixStream>>;

pub fn run(arguments: Connect, places: &Places) -> Outcome {
    let client = places.daemon()?;
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .map_err(sys::cause)?;
    let outcome = runtime.block_on(attach(client, arguments));
    runtime.shutdown_background();
    outcome
}

async fn attach(mut client: Client, arguments: Connect) -> Outcome {
    let listen = |number| signal(SignalKind::from_raw(number)).map_err(sys::cause);
    let fatal = FATAL_SIGNALS.map(listen);
    let mut fatal = fatal.into_iter().collect::<Result<Vec<_>, _>>()?;
    let mut resized = listen(libc::SIGWINCH)?;
    let mut mode = io::stdin()
        .is_terminal()
        .then(terminal::Mode::raw)
        .transpose()
        .map_err(sys::cause)?;
    client.send(&Request::Connect(Connect {
        terminal: mode.as_ref().map(|mode| Terminal {
            utf8: mode.is_utf8(),
            window: terminal::window(),
        }),
        ..arguments.clone()
    }))?;

    let outlet = Arc::new(Mutex::new(client.sender().map_err(sys::cause)?));
    // A watcher in a pipe has no input, so the end of that is not its own.
    if mode.is_some() || !arguments.read_only {
        let outlet = outlet.clone();
        thread::spawn(move || forward_input(&outlet));
    }
    let (finished, mut outcome) = oneshot::channel();
    let tracker = mode.is_some().then(Arc::<Mutex<Tracker>>::default);
    // The daemon gives the terminal back, unless it or we are ended first.
    let _restore = tracker.clone().map(Restore);
    thread::spawn(move || finished.send(show_output(client, tracker)));
    let mut killed = std::pin::pin!(poll_fn(|cx| {
        match fatal.iter_mut().any(|s| s.poll_recv(cx).is_ready()) {
            true => Poll::Ready(()),
            false => Poll::Pending,
        }
    }));
    loop {
        tokio::select! {
            outcome = &mut outcome => return outcome.map_err(|error| error.to_string())?,
            () = &mut killed => {
                if mode.take().is_some() {
                    remark("");
                }
                return Err("disconnected by a signal".into());
            }
            // A pipe has no window, though its process may have a terminal.
            _ = resized.recv(), if mode.is_some() => {
                let (outlet, size) = (outlet.clone(), terminal::window().map(|window| window.to_bytes()));
                tokio::task::spawn_blocking(move || send(&outlet, Kind::Window, &size?));
            }
        }
    }
}

fn send(outlet: &Outlet, kind: Kind, payload: &[u8]) -> Option<()> {
    write_frame(&*outlet.lock().ok()?, kind, payload).ok()
}

fn forward_input(outlet: &Outlet) -> Option<()> {
    let mut buffer = vec![0; 32 << 10];
    loop {
        match io::stdin().read(&mut buffer) {
            Ok(count @ 1..) => send(outlet, Kind::Data, &buffer[..count])?,
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            _ => return send(outlet, Kind::End, &[]),
        }
    }
}

struct Restore(Arc<Mutex<Tracker>>);

impl Drop for Restore {
    /// Standard output may be locked by a write that never ends, so this goes past it, and does not wait.
    fn drop(&mut self) {
        let (stdout, text) = (io::stdout(), sys::lock(&self.0).restore());
        let mut polled = [PollFd::new(&stdout, PollFlags::OUT)];
        if !text.is_empty() && rustix::event::poll(&mut polled, Some(&Timespec::default())) == Ok(1)
        {
            let _ = rustix::io::write(&stdout, text.as_bytes());
        }
    }
}

fn show_output(mut client: Client, tracker: Option<Arc<Mutex<Tracker>>>) -> Outcome {
    let left_freely = client.receive(|kind, bytes| match kind {
        Kind::Data => {
            tracker
                .as_ref()
                .inspect(|tracker| sys::lock(tracker).feed(bytes, |_, _| {}));
            print(bytes)
        }
        _ => {
            let _ = io::stderr().write_all(bytes);
            Ok(())
        }
    });
    match left_freely? {
        true => Ok(()),
        // The daemon has said why.
        false => Err(Error::reported()),
    }
}
