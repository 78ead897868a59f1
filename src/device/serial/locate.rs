//! Decides which device node a port is to open, so that a client never lands on another adapter.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use crate::config::{DeviceSpec, UsbMatch};
use crate::device::opening::{Failure, Obstacle};
use crate::device::sysfs::{self, Adapter, Usb};
use crate::sys;

/// How long the port's own adapter gets to come back once another has taken its name.
/// The adapters on a hub that was reset reappear over a few seconds, in any order.
const GRACE: Duration = Duration::from_secs(5);

/// The adapter that each port follows.
static FOLLOWED: Mutex<BTreeMap<String, Identity>> = Mutex::new(BTreeMap::new());

fn followed() -> MutexGuard<'static, BTreeMap<String, Identity>> {
    sys::lock(&FOLLOWED)
}

/// For `Locator::take_over` in the next run.
pub fn followed_by(port: &str) -> Option<(Usb, bool)> {
    let own = followed().get(port)?.clone();
    Some((own.usb, own.by_socket))
}

#[derive(Clone, Debug, PartialEq)]
struct Identity {
    usb: Usb,
    /// It has no serial number of its own, so its socket is all that identifies it.
    by_socket: bool,
}

impl Identity {
    fn of(usb: &Usb, present: &[Adapter]) -> Self {
        let twins = present.iter().filter_map(|adapter| adapter.usb.as_ref());
        let by_socket = usb.serial.is_none() || twins.filter(|t| t.is_twin_of(usb)).count() > 1;
        Self {
            usb: usb.clone(),
            by_socket,
        }
    }

    fn is(&self, usb: &Usb) -> bool {
        self.usb.is_twin_of(usb) && (!self.by_socket || self.usb.path == usb.path)
    }

    fn find<'a>(&self, present: &'a [Adapter]) -> Option<&'a Adapter> {
        let candidates = present.iter().filter_map(|a| Some((a, a.usb.as_ref()?)));
        let best = candidates
            .filter(|(_, usb)| self.is(usb))
            .max_by_key(|(_, usb)| usb.path == self.usb.path);
        best.map(|(adapter, _)| adapter)
    }
}

/// A device node, and the adapter that was behind it when we looked.
pub struct Found {
    pub path: PathBuf,
    pub usb: Option<Usb>,
}

#[derive(Default)]
pub struct Locator {
    /// The port, once it has opened a USB adapter, and that adapter.
    own: Option<(String, Identity)>,
    stranger_since: Option<Instant>,
}

impl Locator {
    pub fn locate(&mut self, spec: &DeviceSpec) -> Result<Found, Failure> {
        match spec {
            DeviceSpec::Usb(wanted) => by_match(wanted, &present()),
            DeviceSpec::Path(path) => {
                let named = Found {
                    usb: fs::metadata(path)
                        .ok()
                        .and_then(|node| usb_behind(node.rdev())),
                    path: path.clone(),
                };
                // A by-path name asks for whatever is in that socket.
                if self.own.is_none() || path.iter().any(|part| part == "by-path") {
                    return Ok(named);
                }
                self.follow(named, &present(), Instant::now())
            }
            _ => Err(Obstacle::Refused.with(format!("{spec} is not a serial device"))),
        }
    }

    fn follow(
        &mut self,
        named: Found,
        present: &[Adapter],
        now: Instant,
    ) -> Result<Found, Failure> {
        let stranger_since = self.stranger_since.take();
        let Some((_, own)) = &self.own else {
            return Ok(named);
        };
        if named.usb.as_ref() == Some(&own.usb) {
            return Ok(named);
        }
        if let Some(adapter) = own.find(present) {
            return Ok(found(adapter));
        }
        let Some(stranger) = &named.usb else {
            return Ok(named);
        };
        let (path, ours) = (named.path.display(), own.usb.description());
        if let Some((port, _)) = followed().iter().find(|(_, theirs)| theirs.is(stranger)) {
            return Err(Obstacle::Busy.with(format!(
                "{path} is now the adapter of port {port}; waiting for {ours}"
            )));
        }
        let since = *self.stranger_since.insert(stranger_since.unwrap_or(now));
        if now < since + GRACE {
            return Err(Obstacle::Busy.with(format!(
                "{path} is now a different adapter; waiting for {ours}"
            )));
        }
        Ok(named)
    }

    pub fn follows_an_adapter(&self) -> bool {
        self.own.is_some()
    }

    /// Notes the adapter that was opened. Returns whether it took the place of another.
    pub fn opened(&mut self, port: &str, usb: Option<&Usb>) -> bool {
        let replaced = match (&self.own, usb) {
            (Some((_, own)), Some(usb)) if own.is(usb) => return false,
            (own, _) => own.is_some(),
        };
        self.forget();
        if let Some(usb) = usb {
            self.adopt(port, Identity::of(usb, &present()));
        }
        replaced
    }

    fn adopt(&mut self, port: &str, identity: Identity) {
        followed().insert(port.to_owned(), identity.clone());
        self.own = Some((port.to_owned(), identity));
    }

    pub fn take_over(&mut self, port: &str, (usb, by_socket): (Usb, bool)) {
        self.adopt(port, Identity { usb, by_socket });
    }

    fn forget(&mut self) {
        if let Some((port, identity)) = self.own.take() {
            followed().retain(|name, noted| (name, &*noted) != (&port, &identity));
        }
    }
}

impl Drop for Locator {
    fn drop(&mut self) {
        self.forget();
    }
}

/// A new adapter has every waiting port look for its own, so they share one reading of sysfs.
fn present() -> Arc<Vec<Adapter>> {
    static LAST: Mutex<Option<(u64, Arc<Vec<Adapter>>)>> = Mutex::new(None);
    let root = Path::new(sysfs::ROOT);
    let stamp = sysfs::tty_stamp(root);
    let mut last = sys::lock(&LAST);
    last.take_if(|(then, _)| *then != stamp);
    let (_, adapters) = last.get_or_insert_with(|| (stamp, sysfs::adapters(root).into()));
    adapters.clone()
}

pub fn usb_behind(number: u64) -> Option<Usb> {
    sysfs::by_number(Path::new(sysfs::ROOT), number)?.usb
}

fn found(adapter: &Adapter) -> Found {
    Found {
        path: adapter.device(),
        usb: adapter.usb.clone(),
    }
}

fn by_match(wanted: &UsbMatch, present: &[Adapter]) -> Result<Found, Failure> {
    let matching: Vec<&Adapter> = present.iter().filter(|a| a.matches(wanted)).collect();
    match matching[..] {
        [] => Err(Obstacle::Absent.with(format!(
            "no adapter matches usb = {wanted} (`rackline discover` lists them)"
        ))),
        [adapter] => Ok(found(adapter)),
        _ => {
            let list: Vec<String> = matching
                .iter()
                .filter_map(|a| Some(format!("{} ({})", a.name, a.usb.as_ref()?.description())))
                .collect();
            Err(Obstacle::Absent.with(format!(
                "usb = {wanted} matches {} adapters: {}; add `serial`, `interface` or `path`",
                list.len(),
                list.join(" and "),
            )))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn adapter(name: &str, serial: Option<&str>, socket: &str) -> Adapter {
        let usb = Usb {
            serial: serial.map(str::to_owned),
            path: socket.into(),
            ..Usb::default()
        };
        Adapter {
            name: name.into(),
            usb: Some(usb),
        }
    }

    fn following(port: &str, adapter: &Adapter) -> Locator {
        let mut locator = Locator::default();
        assert!(!locator.opened(port, adapter.usb.as_ref()));
        locator
    }

    #[test]
    fn an_adapter_is_followed_to_its_new_name() {
        let mut locator = following("moved", &adapter("ttyUSB0", Some("A"), "1-1"));
        let present = [
            adapter("ttyUSB0", Some("B"), "1-1"),
            adapter("ttyUSB1", Some("A"), "1-2"),
        ];
        let chosen = locator
            .follow(found(&present[0]), &present, Instant::now())
            .unwrap();
        assert_eq!(chosen.path, Path::new("/dev/ttyUSB1"));
        assert!(!locator.opened("moved", chosen.usb.as_ref()));
    }

    #[test]
    fn a_stranger_is_taken_only_after_the_grace_and_counts_as_a_replacement() {
        let mut locator = following("plain", &adapter("ttyUSB0", None, "2-1"));
        let (present, now) = ([adapter("ttyUSB0", None, "2-2")], Instant::now());
        assert!(locator.follow(found(&present[0]), &present, now).is_err());
        let chosen = locator
            .follow(found(&present[0]), &present, now + GRACE)
            .unwrap();
        assert!(locator.opened("plain", chosen.usb.as_ref()));
    }

    #[test]
    fn another_ports_adapter_is_never_taken() {
        let mut locator = following("left", &adapter("ttyUSB0", Some("L"), "3-1"));
        let _other = following("right", &adapter("ttyUSB1", Some("R"), "3-2"));
        let (present, now) = ([adapter("ttyUSB0", Some("R"), "3-2")], Instant::now());
        for time in [now, now + GRACE] {
            let refusal = locator
                .follow(found(&present[0]), &present, time)
                .err()
                .unwrap()
                .message;
            assert!(refusal.contains("adapter of port right"), "{refusal}");
        }
    }

    #[test]
    fn a_match_of_two_adapters_lists_them() {
        let present = [
            adapter("ttyUSB0", Some("A"), "1-1"),
            adapter("ttyUSB1", Some("B"), "1-2"),
        ];
        let error = by_match(&UsbMatch::default(), &present)
            .err()
            .unwrap()
            .message;
        assert!(
            error.contains("ttyUSB0") && error.contains("serial B"),
            "{error}"
        );
    }
}
