//! Keeps a port off a stranger's terminal. A PTY's number is given out again at once,
//! and a link to it outlives it.

use std::os::fd::OwnedFd;
use std::path::Path;

use rustix::fs::{Mode, OFlags};
use rustix::io::Errno;

use crate::sys::path::{self, Entry};

/// The link to a PTY that a port last saw.
#[derive(Default)]
pub struct PtyLink {
    link: Option<Entry>,
    /// The node that it led to, if any. `O_PATH` does not keep the PTY open.
    node: Option<OwnedFd>,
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
        if self.link.as_ref() == Some(link) {
            let stat = self.node.as_ref().map(rustix::fs::fstat);
            let is_gone = stat.is_none_or(|stat| stat.is_ok_and(|stat| stat.st_nlink == 0));
            return is_gone && node.stamp.is_some();
        }
        let flags = OFlags::PATH | OFlags::CLOEXEC;
        *self = match rustix::fs::open(node.folder.join(&node.name), flags, Mode::empty()) {
            opened @ (Ok(_) | Err(Errno::NOENT)) => Self {
                link: Some(link.clone()),
                node: opened.ok(),
            },
            Err(_) => Self::default(),
        };
        false
    }
}
