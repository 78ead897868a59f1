//! Keeps a port off a stranger's terminal. A PTY's number is given out again at once,
//! and a link to it outlives it.

use std::os::fd::OwnedFd;
use std::path::Path;
use std::sync::OnceLock;

use rustix::fs::inotify::{self, CreateFlags, WatchFlags};

use crate::sys::path::{self, Entry};

/// The link to a PTY that a port last saw, and what it led to.
#[derive(Default)]
pub struct PtyLink(Option<(Entry, Pty)>);

#[derive(Clone, Copy, PartialEq)]
enum Pty {
    Gone,
    Known(i32),
    /// We may not look at it yet.
    Unknown,
}

impl PtyLink {
    /// Whether the path leads through a link whose own PTY has gone, to another with its number.
    pub fn leads_to_a_stranger(&mut self, path: &Path) -> bool {
        let entries = path::deciding_entries(path);
        let [.., link, node] = &entries[..] else {
            return false;
        };
        if node.folder != Path::new("/dev/pts") {
            return false;
        }
        let now = match node.stamp {
            Some(_) => identity(&node.folder.join(&node.name)).map_or(Pty::Unknown, Pty::Known),
            None => Pty::Gone,
        };
        match &self.0 {
            Some((same, then)) if same == link && *then != Pty::Unknown && now != Pty::Gone => {
                *then != now && (*then == Pty::Gone || now != Pty::Unknown)
            }
            _ => {
                self.0 = Some((link.clone(), now));
                false
            }
        }
    }
}

/// Two PTYs with one number have the same `stat`, but inotify gives each a watch of its own.
/// Unlike a descriptor, a watch does not make us look like a user of the PTY, and it goes with it.
fn identity(node: &Path) -> Option<i32> {
    static INSTANCE: OnceLock<Option<OwnedFd>> = OnceLock::new();
    let instance = INSTANCE.get_or_init(|| inotify::init(CreateFlags::CLOEXEC).ok());
    inotify::add_watch(instance.as_ref()?, node, WatchFlags::DELETE_SELF).ok()
}
