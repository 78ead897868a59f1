//! The things that a port can be wired to, behind one interface.

mod demo;
mod interface;
mod opening;
mod remote;
mod serial;

use std::rc::Rc;

use crate::config::DeviceSpec;
pub use interface::{Arrival, Breaks, Capabilities, Caveats, Device};
#[cfg(test)]
pub use opening::Failure;
pub use opening::{Obstacle, Opened, Opener};
pub use serial::{store_name, sysfs};

/// Nothing above this function knows one kind of device from another.
pub fn opener(device: &DeviceSpec) -> Rc<dyn Opener> {
    match device {
        DeviceSpec::Path(_) | DeviceSpec::Usb(_) => Rc::new(serial::SerialOpener::default()),
        DeviceSpec::Remote(remote) => Rc::new(remote::RemoteOpener::new(remote.clone())),
        DeviceSpec::Demo => Rc::new(demo::DemoOpener),
    }
}
