//! Bounds the open connections. Those that have shown no login make room for newer ones.

use std::cell::{Cell, RefCell};
use std::net::IpAddr;
use std::rc::{Rc, Weak};

use tokio::sync::Notify;

use crate::error::{Error, Result};

const IN_ALL: usize = 1024;
const PER_ADDRESS: usize = 256;

#[derive(Default)]
pub struct Connections(RefCell<Vec<Weak<Slot>>>);

/// One connection's place, which is given up by dropping it.
pub struct Slot {
    /// None for a proxy, which speaks for many.
    address: Option<IpAddr>,
    pub has_logged_in: Cell<bool>,
    pub ousted: Notify,
}

impl Connections {
    pub fn enter(&self, address: Option<IpAddr>) -> Result<Rc<Slot>> {
        let mut open = Vec::from_iter(self.0.borrow().iter().filter_map(Weak::upgrade));
        let is_own = |slot: &Slot| address.is_some() && slot.address == address;
        let has_too_many = open.iter().filter(|slot| is_own(slot)).count() >= PER_ADDRESS;
        if has_too_many || open.len() >= IN_ALL {
            let may_go = |it: &Rc<Slot>| !it.has_logged_in.get() && (is_own(it) || !has_too_many);
            let oldest = open.iter().position(may_go).ok_or_else(|| {
                Error::busy(match has_too_many {
                    true => format!("this address has {PER_ADDRESS} connections"),
                    false => format!("the web listener has {IN_ALL} connections"),
                })
            })?;
            open.remove(oldest).ousted.notify_one();
        }
        let slot = Rc::new(Slot {
            address,
            has_logged_in: Cell::new(false),
            ousted: Notify::new(),
        });
        let all = open.iter().chain([&slot]);
        self.0.replace(all.map(Rc::downgrade).collect());
        Ok(slot)
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    fn users(connections: &Connections, address: Option<IpAddr>, count: usize) -> Vec<Rc<Slot>> {
        let slots = (0..count).map(|_| connections.enter(address).unwrap());
        slots.inspect(|slot| slot.has_logged_in.set(true)).collect()
    }

    #[test]
    fn a_stranger_makes_room_and_a_user_does_not() {
        let connections = Connections::default();
        let mut open = users(&connections, None, IN_ALL - 1);
        let stranger = connections.enter(None).unwrap();
        open.extend(users(&connections, None, 1));
        assert!(stranger.ousted.notified().now_or_never().is_some());
        assert!(connections.enter(None).is_err());
        open.pop();
        assert!(connections.enter(None).is_ok());
    }

    #[test]
    fn a_full_address_costs_no_other_its_place() {
        let connections = Connections::default();
        let [busy, other] = [1, 2].map(|last| Some(IpAddr::from([192, 0, 2, last])));
        let stranger = connections.enter(other).unwrap();
        let _open = users(&connections, busy, PER_ADDRESS);
        assert!(connections.enter(busy).is_err());
        assert!(stranger.ousted.notified().now_or_never().is_none());
        assert!(connections.enter(other).is_ok());
    }
}
