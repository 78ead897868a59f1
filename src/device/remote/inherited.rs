//! A connection that the last run left open, until the port first asks for its device.

use std::cell::Cell;
use std::rc::Rc;

use super::connection::Connection;
use super::uplink::Uplink;
use crate::config::Protocol;
use crate::device::kept::KeptDevice;
use crate::device::opening::Opened;
use crate::line::Settings;

/// With the settings that the far line has.
type Revived = (Uplink, Option<Settings>);

#[derive(Default)]
pub struct Inherited(Cell<Option<Box<Revived>>>);

impl Inherited {
    pub fn take_over(&self, kept: KeptDevice) {
        let revived = kept.uplink.and_then(|kept| Uplink::revive(*kept));
        self.0.set(revived.map(Box::new));
    }

    pub fn pass_on(&self, kept: &mut KeptDevice) {
        if let Some(mut unused) = self.0.take() {
            kept.uplink = unused.0.keep(unused.1).map(Box::new);
        }
    }

    /// `None` if there is none, or if it no longer works. A new connection then says why.
    pub async fn open(&self, name: &str, protocol: Protocol, settings: Settings) -> Option<Opened> {
        let (uplink, old) = *self.0.take()?;
        let connection = Connection::over(name, protocol, uplink, old);
        Some(Opened {
            inherited: true,
            ..Opened::fresh(Rc::new(connection.resume(settings).await.ok()?))
        })
    }
}
