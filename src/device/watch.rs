//! Waits for a device to appear. All ports share one inotify instance and one slow sweep,
//! and both rest while no port waits.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::mem::MaybeUninit;
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use rustix::fs::inotify::{self, CreateFlags, ReadFlags, WatchFlags};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;
use tokio::sync::Notify;
use tokio::time::sleep;

use super::sysfs;
use crate::sys::path::{self, Entry};
use crate::sys::{self, LocalFuture, Work};

/// The sweep finds what gives no event: a mount, or a container's fixed nodes.
const SWEEP_EVERY: Duration = Duration::from_secs(5);
/// While inotify refuses us, as it does past the user's limits.
const BLIND_SWEEP_EVERY: Duration = Duration::from_millis(500);

static TABLE: Mutex<Table> = Mutex::new(Table {
    inotify: None,
    waiting: Vec::new(),
    folders: BTreeMap::new(),
    is_served: false,
});

struct Table {
    inotify: Option<Arc<OwnedFd>>,
    waiting: Vec<Arc<Waiting>>,
    /// How many names are awaited in each watched folder.
    folders: BTreeMap<i32, usize>,
    is_served: bool,
}

struct Waiting {
    path: Option<PathBuf>,
    entries: Vec<Entry>,
    /// The ttys that there were, if any new one is of interest.
    ttys: Option<u64>,
    /// In each folder, a name, or `None` for any tty's. A folder that cannot be watched is missing.
    names: Vec<(i32, Option<OsString>)>,
    is_blind: bool,
    changed: Notify,
}

/// Set it before a try to open the device, so that no change falls in between.
pub struct Watch(Arc<Waiting>);

impl Watch {
    /// Watches where `path` leads, and with `any_tty` every adapter's coming and going. It can block.
    pub fn new(path: Option<&Path>, any_tty: bool) -> Self {
        let entries = path.map(path::deciding_entries).unwrap_or_default();
        let ttys = any_tty.then(|| sysfs::tty_stamp(Path::new(sysfs::ROOT)));
        let named = entries.iter().map(|e| (&*e.folder, Some(e.name.clone())));
        let wanted: Vec<_> = named
            .chain(any_tty.then_some((Path::new("/dev"), None)))
            .collect();

        let mut table = sys::lock(&TABLE);
        let names: Vec<_> = wanted
            .iter()
            .filter_map(|(folder, name)| Some((table.watch(folder)?, name.clone())))
            .collect();
        let waiting = Arc::new(Waiting {
            path: path.map(Path::to_owned),
            is_blind: names.len() < wanted.len(),
            entries,
            ttys,
            names,
            changed: Notify::new(),
        });
        table.waiting.push(waiting.clone());
        drop(table);
        // A folder on the way may have been made while we looked.
        waiting.look(waiting.ttys);
        Self(waiting)
    }

    /// Ends when `watch` has seen a change, and so never without one.
    pub fn or_never(watch: Option<Self>) -> LocalFuture<'static, ()> {
        match watch {
            Some(watch) => Box::pin(watch.changed()),
            None => Box::pin(std::future::pending()),
        }
    }

    /// Waits until another try is worth while.
    pub async fn changed(self) {
        sys::lock(&TABLE).have_served();
        self.0.changed.notified().await;
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        let mut table = sys::lock(&TABLE);
        table.waiting.retain(|other| !Arc::ptr_eq(other, &self.0));
        for (folder, _) in &self.0.names {
            table.unwatch(*folder);
        }
    }
}

impl Waiting {
    fn look(&self, ttys: Option<u64>) {
        let entries = self.path.as_deref().map(path::deciding_entries);
        let has_other_ttys = self.ttys.is_some() && self.ttys != ttys;
        if has_other_ttys || entries.unwrap_or_default() != self.entries {
            self.changed.notify_one();
        }
    }

    /// An event with no name is about the folder itself.
    fn cares_for(&self, folder: i32, name: Option<&[u8]>) -> bool {
        let mut own = self.names.iter().filter(|(own, _)| *own == folder);
        own.any(|(_, awaited)| match (name, awaited) {
            (Some(name), Some(awaited)) => name == awaited.as_bytes(),
            (Some(name), None) => name.starts_with(b"tty"),
            (None, _) => true,
        })
    }
}

impl Table {
    fn have_served(&mut self) {
        if !std::mem::replace(&mut self.is_served, true) {
            tokio::spawn(serve(self.inotify.clone()));
        }
    }

    fn watch(&mut self, folder: &Path) -> Option<i32> {
        if self.inotify.is_none() && !self.is_served {
            let made = inotify::init(CreateFlags::CLOEXEC | CreateFlags::NONBLOCK);
            self.inotify = made.ok().map(Arc::new);
        }
        let events = WatchFlags::CREATE
            | WatchFlags::DELETE
            | WatchFlags::MOVED_TO
            | WatchFlags::ATTRIB
            | WatchFlags::MOVE_SELF;
        let id = inotify::add_watch(self.inotify.as_ref()?, folder, events).ok()?;
        *self.folders.entry(id).or_default() += 1;
        Some(id)
    }

    fn unwatch(&mut self, id: i32) {
        let users = self.folders.entry(id).or_insert(1);
        *users -= 1;
        if let (0, Some(instance)) = (*users, &self.inotify) {
            self.folders.remove(&id);
            let _ = inotify::remove_watch(instance, id);
        }
    }
}

/// Runs until no port waits.
async fn serve(instance: Option<Arc<OwnedFd>>) {
    // SAFETY: the descriptor stays open for as long as its `Arc` is registered.
    let register = |fd| unsafe { AsyncFd::register_with_interest(fd, Interest::READABLE) }.ok();
    let instance = instance.and_then(register);
    let listening = async {
        if let Some(instance) = &instance {
            while let Ok(mut ready) = instance.readable().await {
                pass_events_on(instance.get_ref());
                ready.clear_ready();
            }
        }
        std::future::pending().await
    };
    tokio::select! {
        () = listening => {}
        () = sweep(instance.is_none()) => {}
    }
}

fn pass_events_on(instance: &OwnedFd) {
    let mut buffer = [MaybeUninit::uninit(); 4096];
    let mut events = inotify::Reader::new(instance, &mut buffer);
    while let Ok(event) = events.next() {
        let were_lost = event.events().contains(ReadFlags::QUEUE_OVERFLOW);
        let name = event.file_name().map(|name| name.to_bytes());
        for waiting in &sys::lock(&TABLE).waiting {
            if were_lost || waiting.cares_for(event.wd(), name) {
                waiting.changed.notify_one();
            }
        }
    }
}

async fn sweep(is_deaf: bool) {
    loop {
        let is_blind = is_deaf || sys::lock(&TABLE).waiting.iter().any(|one| one.is_blind);
        sleep(if is_blind {
            BLIND_SWEEP_EVERY
        } else {
            SWEEP_EVERY
        })
        .await;
        let all = {
            let mut table = sys::lock(&TABLE);
            table.is_served = !table.waiting.is_empty();
            table.waiting.clone()
        };
        if all.is_empty() {
            return;
        }
        let looking = sys::off_thread(Work::Open, SWEEP_EVERY, move || {
            let is_wanted = all.iter().any(|one| one.ttys.is_some());
            let ttys = is_wanted.then(|| sysfs::tty_stamp(Path::new(sysfs::ROOT)));
            all.iter().for_each(|one| one.look(ttys));
        });
        let _ = looking.await;
    }
}
