//! The things that a port can be wired to, behind one interface.

mod demo;
mod interface;
mod ipmi;
mod kept;
mod opening;
mod program;
mod remote;
mod serial;
pub mod sysfs;
mod watch;

use std::rc::Rc;

use crate::config::DeviceSpec;
pub use interface::{Arrival, Breaks, Capabilities, Caveats, Device};
pub use kept::KeptDevice;
#[cfg(test)]
pub use opening::Failure;
pub use opening::{Obstacle, Opened, Opener};
pub use serial::store_name;

/// Nothing above this function knows one kind of device from another.
pub fn opener(device: &DeviceSpec) -> Rc<dyn Opener> {
    match device {
        DeviceSpec::Path(_) | DeviceSpec::Usb(_) => Rc::new(serial::SerialOpener::default()),
        DeviceSpec::Remote(remote) => Rc::new(remote::RemoteOpener::new(remote.clone())),
        DeviceSpec::Socket(path) => Rc::new(remote::SocketOpener::new(path)),
        DeviceSpec::Program(exec) => Rc::new(program::Starter((**exec).clone())),
        DeviceSpec::Ipmi(bmc) => Rc::new(ipmi::BmcOpener::new(bmc)),
        DeviceSpec::Demo => Rc::new(demo::DemoOpener),
    }
}
