//! The PTY that tools open: who has it, what they write and set, and what they are shown.
//!
//! We keep only the master open. It then shows a hangup exactly while no tool has the other side.

use std::cell::{Cell, RefCell};
use std::ffi::OsString;
use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fs::{Mode, OFlags, inotify};
use rustix::io::Errno;
use rustix::termios::{
    ControlModes, InputModes, OptionalActions, QueueSelector, Termios, tcflush, tcgetattr,
    tcsetattr,
};
use tokio::io::Interest;
use tokio::sync::{Notify, mpsc};
use tokio::time::timeout;

use super::link::Link;
use crate::error::{Error, Result};
use crate::line::{Flow, Format, Settings};
use crate::sys::{self, readiness};

/// A PTY announces a change of its settings only in a mode (EXTPROC) that tools switch off.
const SETTINGS_POLL: Duration = Duration::from_millis(20);

/// What a tool wrote, which may be nothing, and the settings that it is to be sent with.
pub struct Input {
    pub settings: Settings,
    pub data: Vec<u8>,
}

pub struct Tty {
    /// Dropped first, so that it never leads to a number that another PTY may get.
    link: RefCell<Link>,
    master: RefCell<OwnedFd>,
    /// An inotify instance that reports each opening of the tools' side.
    openings: OwnedFd,
    /// A tool has been here, so there may be input or new settings.
    visited: Notify,
    /// The last tool left it exclusive (TIOCEXCL), which on a PTY outlasts the tool.
    is_barred: Cell<bool>,
    initial: Settings,
}

impl Tty {
    pub fn new(link: &Path, initial: Settings) -> Result<Self> {
        let flags = inotify::CreateFlags::CLOEXEC | inotify::CreateFlags::NONBLOCK;
        let openings = inotify::init(flags).map_err(|error| failed(error.into()))?;
        let (master, name) = open_pty(&openings, |termios| {
            termios.make_raw();
            termios.control_modes |= ControlModes::CLOCAL;
            Ok(termios.set_speed(initial.baud)?)
        })
        .map_err(failed)?;
        let tty = Self {
            link: RefCell::new(Link::make(link, name.clone())?),
            master: RefCell::new(master),
            openings,
            visited: Notify::new(),
            is_barred: Cell::new(false),
            initial,
        };
        tracing::info!("{} leads to {}", link.display(), name.display());
        Ok(tty)
    }

    /// Serves one tool after another, and ends only if the PTY fails.
    pub async fn attend(&self, input: mpsc::Sender<Input>) -> Result<()> {
        tokio::select! {
            outcome = self.follow_tools() => outcome.map_err(failed),
            outcome = self.pass_input(input) => outcome,
        }
    }

    /// Gives output to the tool, and waits for it to make room. With no tool, it is dropped.
    pub async fn show(&self, mut output: &[u8]) -> Result<()> {
        while !output.is_empty() && self.is_open() {
            let written = rustix::io::write(&*self.master.borrow(), output);
            match written {
                Ok(count) => output = &output[count..],
                Err(Errno::AGAIN) => self.ready(Interest::WRITABLE).await.map_err(failed)?,
                Err(error) => return Err(failed(error.into())),
            }
        }
        Ok(())
    }

    fn is_open(&self) -> bool {
        let master = self.master.borrow();
        let mut fds = [PollFd::new(&*master, PollFlags::empty())];
        poll(&mut fds, Some(&Timespec::default())).is_ok() && fds[0].revents().is_empty()
    }

    /// Also ends on a hangup. Each wait registers anew, since tokio takes a hangup to be for good.
    async fn ready(&self, interest: Interest) -> io::Result<()> {
        let master = readiness::watch(&self.master.borrow(), interest)?;
        master.ready(interest).await.map(drop)
    }

    async fn follow_tools(&self) -> io::Result<()> {
        let openings = readiness::watch(&self.openings, Interest::READABLE)?;
        let take_openings = |fd: &OwnedFd| Ok(rustix::io::read(fd, &mut [0; 4096])?);
        loop {
            if !self.is_open() {
                openings.async_io(Interest::READABLE, take_openings).await?;
            }
            tracing::info!("a tool has opened the tty");
            self.visited.notify_one();
            // Nothing is ever urgent here, so this waits for the hangup alone.
            self.ready(Interest::PRIORITY).await?;
            self.is_barred.set(self.drop_unread() == Err(Errno::BUSY));
            // That was an opening too.
            while take_openings(&self.openings).is_ok() {}
            self.visited.notify_one();
            tracing::info!("the tool has closed the tty");
        }
    }

    /// A PTY would keep what one tool left unread for the next.
    fn drop_unread(&self) -> rustix::io::Result<()> {
        let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::NONBLOCK | OFlags::CLOEXEC;
        let tty = rustix::fs::open(self.link.borrow().target(), flags, Mode::empty())?;
        tcflush(tty, QueueSelector::IFlush)
    }

    async fn pass_input(&self, input: mpsc::Sender<Input>) -> Result<()> {
        let (mut last, mut buffer) = (self.initial, vec![0; 4096]);
        while let Ok(room) = input.reserve().await {
            let read = rustix::io::read(&*self.master.borrow(), &mut buffer[..]);
            // After the read, so that no byte overtakes a change that was made before it.
            let termios = self.termios().map_err(failed)?;
            let settings = settings_of(&termios, self.initial.format, last.baud);
            let data = buffer[..read.unwrap_or(0)].to_vec();
            if settings != last || !data.is_empty() {
                last = settings;
                room.send(Input { settings, data });
            }
            match read {
                Ok(_) => tokio::task::yield_now().await,
                Err(Errno::AGAIN) => {
                    let waited = timeout(SETTINGS_POLL, self.ready(Interest::READABLE)).await;
                    waited.unwrap_or(Ok(())).map_err(failed)?;
                }
                Err(Errno::IO) if self.is_barred.take() => self.replace(termios)?,
                Err(Errno::IO) => self.visited.notified().await,
                Err(error) => return Err(failed(error.into())),
            }
        }
        Ok(())
    }

    fn termios(&self) -> io::Result<Termios> {
        Ok(tcgetattr(&*self.master.borrow())?)
    }

    /// Only a descriptor of the tools' side can lift the bar, and none can be had any more.
    fn replace(&self, termios: Termios) -> Result<()> {
        let (master, name) = open_pty(&self.openings, |new| {
            *new = termios;
            Ok(())
        })
        .map_err(failed)?;
        self.link.borrow_mut().redirect(name.clone())?;
        self.master.replace(master);
        let name = name.display();
        tracing::info!("the tool left the tty locked, so the link now leads to {name}");
        Ok(())
    }
}

/// The master and the name of a new PTY, whose openings are reported to `openings`.
fn open_pty(
    openings: &OwnedFd,
    prepare: impl FnOnce(&mut Termios) -> io::Result<()>,
) -> io::Result<(OwnedFd, PathBuf)> {
    let (master, terminal) = sys::pty::open()?;
    let mut termios = tcgetattr(&terminal)?;
    prepare(&mut termios)?;
    tcsetattr(&terminal, OptionalActions::Now, &termios)?;
    let name = rustix::pty::ptsname(&master, Vec::new())?;
    inotify::add_watch(openings, &name, inotify::WatchFlags::OPEN)?;
    Ok((master, OsString::from_vec(name.into_bytes()).into()))
}

/// Linux holds a PTY at 8 bits with no parity, so those come from `format`.
fn settings_of(termios: &Termios, format: Format, last_baud: u32) -> Settings {
    let has = |mode| termios.control_modes.contains(mode);
    // POSIX: a rate of 0 hangs up.
    let baud = Some(termios.output_speed()).filter(|&baud| baud != 0);
    Settings {
        baud: baud.unwrap_or(last_baud),
        format: match has(ControlModes::CSTOPB) {
            true => Format {
                stop_bits: 2,
                ..format
            },
            false => format,
        },
        flow: if has(ControlModes::CRTSCTS) {
            Flow::RtsCts
        } else if termios.input_modes.contains(InputModes::IXON) {
            Flow::XonXoff
        } else {
            Flow::None
        },
        dtr: baud.is_some(),
        rts: baud.is_some(),
    }
}

fn failed(error: io::Error) -> Error {
    Error::failed(format_args!("cannot use a PTY: {}", sys::cause(error)))
}
