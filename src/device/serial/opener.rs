//! Finds a port's serial device and opens it, or else watches for it.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::{Arc, Mutex, TryLockError};

use super::driver::{self, Driver};
use super::handle::Handle;
use super::locate::{self, Locator};
use super::node::Node;
use super::pty_link::PtyLink;
use super::tty::Tty;
use crate::config::{DeviceSpec, PortConfig};
use crate::device::interface::Caveats;
use crate::device::kept::KeptDevice;
use crate::device::opening::{Failure, Obstacle, Opened, Opener};
use crate::device::watch::Watch;
use crate::line::Settings;
use crate::sys::{self, LocalFuture, Work, store};

pub fn store_name(device: &DeviceSpec) -> store::Name {
    store::Name::new("tty", device)
}

#[derive(Default)]
pub struct SerialOpener {
    search: Arc<Mutex<Search>>,
    /// Set before the last try, if that failed.
    watch: RefCell<Option<Watch>>,
}

/// What a port remembers of its device from one try to the next.
#[derive(Default)]
struct Search {
    locator: Locator,
    pty_link: PtyLink,
}

struct Ready {
    driver: Driver,
    caveats: Caveats,
    inherited: bool,
    replaced: bool,
}

impl Opener for SerialOpener {
    fn open<'a>(
        &'a self,
        port: &'a PortConfig,
        settings: Settings,
    ) -> LocalFuture<'a, Result<Opened, Failure>> {
        let (search, config) = (self.search.clone(), port.clone());
        let trying = sys::off_thread(Work::Open, driver::LIMIT, move || {
            let mut search = match search.try_lock() {
                Ok(search) => search,
                Err(TryLockError::Poisoned(poisoned)) => poisoned.into_inner(),
                Err(TryLockError::WouldBlock) => return None,
            };
            let watch = search.watch(&config.device);
            let outcome = search.open(&config, settings);
            Some(outcome.map_err(|failure| (failure, watch)))
        });
        let failed = |cause| Obstacle::Busy.with(format!("cannot open {}: {cause}", port.device));
        Box::pin(async move {
            self.watch.take();
            let outcome = trying.await.map_err(|error| failed(error.to_string()))?;
            let outcome = outcome.ok_or_else(|| failed("its driver is stuck".into()))?;
            let ready = outcome.map_err(|(failure, watch)| {
                self.watch.replace(Some(watch));
                failure
            })?;
            let tty = Tty::new(ready.driver, settings, ready.caveats, ready.inherited);
            Ok(Opened {
                device: Rc::new(tty.map_err(|error| failed(error.to_string()))?),
                inherited: ready.inherited,
                replaced: ready.replaced,
            })
        })
    }

    fn hand_over(&self, port: &str, kept: &mut KeptDevice) {
        kept.adapter = locate::followed_by(port);
    }

    fn take_over(&self, port: &str, kept: KeptDevice) {
        if let Some(adapter) = kept.adapter {
            sys::lock(&self.search).locator.take_over(port, adapter);
        }
    }

    fn changed(&self) -> LocalFuture<'_, ()> {
        Watch::or_never(self.watch.take())
    }
}

/// None of this runs on the runtime's thread.
impl Search {
    fn watch(&self, device: &DeviceSpec) -> Watch {
        match device {
            DeviceSpec::Path(path) => Watch::new(Some(path), self.locator.follows_an_adapter()),
            _ => Watch::new(None, true),
        }
    }

    fn open(&mut self, port: &PortConfig, settings: Settings) -> Result<Ready, Failure> {
        let name = store_name(&port.device);
        let is_stranger = match &port.device {
            DeviceSpec::Path(path) => self.pty_link.leads_to_a_stranger(path),
            _ => false,
        };
        let kept = name.take().and_then(|(descriptor, stored)| {
            Some((Node::inherit(descriptor, port)?, Some(stored), None))
        });
        let (node, stored, found) = match kept {
            Some(kept) => kept,
            None if is_stranger => {
                return Err(Obstacle::Absent.with(format!(
                    "cannot open {}: its PTY has gone, and another program has that number now \
                     (make the link anew)",
                    port.device
                )));
            }
            None => {
                let found = self.locator.locate(&port.device)?;
                let node = Node::open(&found.path, port).map_err(|failure| {
                    failure.context(format_args!("cannot open {}", found.path.display()))
                })?;
                (node, None, Some(found))
            }
        };
        let (path, number) = (node.path.display().to_string(), node.number);
        let mut handle = Handle::new(node, stored);
        let caveats = handle.prepare(port, settings);
        let usb = locate::usb_behind(number);
        if found.as_ref().is_some_and(|found| found.usb != usb) {
            let cause = "the adapter changed while it was being opened";
            return Err(Obstacle::Unready.with(cause).context(path));
        }
        let caveats = caveats.map_err(|error| Obstacle::Refused.with(error).context(path))?;
        let chip = handle.chip;
        tracing::debug!(
            "driver: opened {} ({chip:?}) at {settings}",
            handle.path.display()
        );
        handle.keep_across_restarts(&name);
        Ok(Ready {
            driver: Driver::new(handle),
            caveats,
            inherited: found.is_none(),
            replaced: self.locator.opened(&port.name, usb.as_ref()),
        })
    }
}
