//! What a run leaves in the descriptor store as it ends: its connections, and a memfd that describes them.
//!
//! Neither is in the store while we run. So a crash closes the clients, and a stop or a reboot forgets the state.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Write};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::fs::FileExt;

use rustix::fs::{MemfdFlags, fstat, memfd_create};
use serde::{Deserialize, Serialize};

use super::store::{self, Name};

const CONNECTION: &str = "connection";
/// Far more than a run writes, and little enough to be read on a small board.
const MAX_STATE: u64 = 512 << 20;

thread_local! {
    static LEAVING: RefCell<Vec<(Receipt, OwnedFd)>> = RefCell::default();
    static ARRIVED: RefCell<BTreeMap<u64, OwnedFd>> = RefCell::default();
}

fn state_name() -> Name {
    Name::new("state", "handover")
}

/// Stands for a connection in the state. It is the socket's inode, which no other open socket has.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Receipt(u64);

impl Receipt {
    /// Holds the connection open until `leave`.
    pub fn of(connection: BorrowedFd<'_>) -> io::Result<Self> {
        let (own, copy) = (
            Self(fstat(connection)?.st_ino),
            connection.try_clone_to_owned()?,
        );
        LEAVING.with_borrow_mut(|leaving| leaving.push((own, copy)));
        Ok(own)
    }

    /// `None` if the store had no room for it, or its peer has reset it since.
    pub fn claim(self) -> Option<OwnedFd> {
        ARRIVED.with_borrow_mut(|arrived| arrived.remove(&self.0))
    }
}

/// Stores the state, and then the connections in the order of their receipts, as far as there is room.
pub fn leave(state: &[u8]) -> io::Result<()> {
    let mut file = File::from(memfd_create("rackline-handover", MemfdFlags::CLOEXEC)?);
    file.write_all(state)?;
    state_name().store(file.as_fd());
    for (receipt, connection) in LEAVING.take() {
        Name::new(CONNECTION, receipt.0).store(connection.as_fd());
    }
    Ok(())
}

/// Takes all that `leave` left out of the store, and returns the state if there is one.
pub fn receive() -> Option<io::Result<Vec<u8>>> {
    let connections = store::take_all(CONNECTION).into_iter();
    let by_inode = connections.filter_map(|own| Some((fstat(&own).ok()?.st_ino, own)));
    ARRIVED.set(by_inode.collect());
    let (file, _stored) = state_name().take()?;
    Some(read_once(&File::from(file)))
}

/// The store may miss the removal. An empty file then keeps a later run from going on where this one began.
fn read_once(file: &File) -> io::Result<Vec<u8>> {
    let mut state = vec![0; file.metadata()?.len().min(MAX_STATE) as usize];
    file.read_exact_at(&mut state, 0)?;
    file.set_len(0)?;
    Ok(state)
}

/// Closes the connections that nobody has claimed, and returns how many they were.
pub fn close_unclaimed() -> usize {
    let unclaimed = ARRIVED.take();
    unclaimed
        .values()
        .for_each(|own| store::disclaim(own.as_fd()));
    unclaimed.len()
}
