//! The things that a port can be wired to, behind one interface.

mod demo;
mod remote;
mod serial;

use std::io;
use std::rc::Rc;
use std::task::{Context, Poll};

use crate::config::{DeviceSpec, PortConfig};
use crate::line::{Errors, Modem, Settings};
use crate::sys::LocalFuture;

pub use serial::{store_name, sysfs};

/// What a device delivers.
#[derive(Debug, PartialEq, Eq)]
pub enum Arrival<'a> {
    Data(&'a [u8]),
    Break,
    /// All that the kernel held for us during a restart has been read, and its buffer was full.
    BacklogEnd,
}

/// An open device. One task calls all of this, except the methods that only look.
pub trait Device {
    /// What was opened: a path or a URL.
    fn name(&self) -> String;

    /// Reads once. An error means that the device is gone.
    fn poll_read(
        &self,
        cx: &mut Context<'_>,
        deliver: &mut dyn FnMut(Arrival<'_>),
    ) -> Poll<io::Result<()>>;

    fn poll_write(&self, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>>;

    fn set_break(&self, on: bool) -> LocalFuture<'_, Result<(), String>>;

    /// Changes the line. After an error, it is as it was.
    fn apply(&self, old: Settings, new: Settings) -> LocalFuture<'_, Result<(), String>>;

    /// Lets go of the device, with no BREAK left on it.
    fn close(&self) -> LocalFuture<'_, ()> {
        Box::pin(async {})
    }

    /// Whether bytes really go out at the rate of the settings.
    fn has_baud_rate(&self) -> bool {
        false
    }

    /// How many written bytes have not gone out yet.
    fn unsent(&self) -> usize {
        0
    }

    fn discard_unsent(&self) {}

    /// `None` on a line that has no modem signals.
    fn modem(&self) -> LocalFuture<'_, Option<Modem>> {
        Box::pin(async { None })
    }

    /// Line errors since the last call, or `None` if the device counts none.
    fn take_errors(&self) -> Option<Errors> {
        None
    }
}

pub struct Opened {
    pub device: Rc<dyn Device>,
    /// It stayed open while the daemon restarted.
    pub inherited: bool,
    /// It is another adapter than the one that the port's clients came for.
    pub replaced: bool,
}

/// Opens one port's device, again and again, and remembers which adapter it was.
#[derive(Default)]
pub struct Opener {
    serial: serial::Opener,
}

impl Opener {
    pub async fn open(&self, port: &PortConfig, settings: Settings) -> Result<Opened, String> {
        let device: Rc<dyn Device> = match &port.device {
            DeviceSpec::Path(_) | DeviceSpec::Usb(_) => {
                return self.serial.open(port, settings).await;
            }
            DeviceSpec::Remote(remote) => Rc::new(remote::connect(remote, settings).await?),
            DeviceSpec::Demo => Rc::new(demo::Demo::new()),
        };
        Ok(Opened {
            device,
            inherited: false,
            replaced: false,
        })
    }
}
