//! What the kernel knows of a TCP peer: what it has yet to be sent, and whether it still answers.
//!
//! `TCP_USER_TIMEOUT` would be simpler, but it also cuts off a live peer that reads slowly.

use std::ffi::c_int;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::time::Duration;

/// A peer that has been asked and has answered nothing for this long is unreachable.
const DEAD_AFTER: Duration = Duration::from_secs(60);
pub const LOOK_EVERY: Duration = Duration::from_secs(5);
/// One look may fall between a probe and its answer.
const UNANSWERED_LOOKS: u32 = 4;

fn queue_length(socket: BorrowedFd<'_>, request: libc::Ioctl) -> usize {
    let mut count: c_int = 0;
    // SAFETY: both requests that this is given write an int.
    unsafe { libc::ioctl(socket.as_raw_fd(), request, &raw mut count) };
    count.try_into().unwrap_or(0)
}

/// The bytes that the peer has not acknowledged, sent or not.
pub fn unacknowledged(socket: BorrowedFd<'_>) -> usize {
    queue_length(socket, libc::TIOCOUTQ)
}

/// The bytes that wait for room at the peer.
pub fn unsent(socket: BorrowedFd<'_>) -> usize {
    const SIOCOUTQNSD: libc::Ioctl = 0x894b;
    queue_length(socket, SIOCOUTQNSD)
}

/// Has a closed window probed every 15 s. Before Linux 6.15 the pause grows to 120 s.
pub fn probe_often(socket: BorrowedFd<'_>) {
    const TCP_RTO_MAX_MS: c_int = 44;
    let millis: c_int = 15_000;
    // SAFETY: the option is an int, and its size is given.
    unsafe {
        libc::setsockopt(
            socket.as_raw_fd(),
            libc::IPPROTO_TCP,
            TCP_RTO_MAX_MS,
            (&raw const millis).cast(),
            size_of::<c_int>() as libc::socklen_t,
        )
    };
}

/// For how long the peer has been silent, if a segment or a probe waits for its answer.
pub fn silence(socket: BorrowedFd<'_>) -> Option<Duration> {
    let mut size = size_of::<libc::tcp_info>() as libc::socklen_t;
    // SAFETY: zero is valid for every field, and the kernel writes at most `size` bytes.
    let info = unsafe {
        let mut info: libc::tcp_info = std::mem::zeroed();
        let (fd, place) = (socket.as_raw_fd(), (&raw mut info).cast());
        libc::getsockopt(fd, libc::IPPROTO_TCP, libc::TCP_INFO, place, &mut size);
        info
    };
    // Both times are in milliseconds before now.
    let has_sent_since = info.tcpi_last_data_sent < info.tcpi_last_ack_recv;
    (info.tcpi_probes > 0 || (info.tcpi_unacked > 0 && has_sent_since))
        .then(|| Duration::from_millis(info.tcpi_last_ack_recv.into()))
}

/// Tells an unreachable peer from a slow one, by a look at its [`silence`] every [`LOOK_EVERY`].
#[derive(Default)]
pub struct Vigil {
    unanswered_looks: u32,
}

impl Vigil {
    pub fn is_unreachable(&mut self, silence: Option<Duration>) -> bool {
        let Some(silence) = silence.filter(|&silence| silence >= LOOK_EVERY) else {
            self.unanswered_looks = 0;
            return false;
        };
        self.unanswered_looks += 1;
        silence >= DEAD_AFTER && self.unanswered_looks >= UNANSWERED_LOOKS
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The look at which the peer is given up.
    fn verdict(seconds: impl IntoIterator<Item = Option<u64>>) -> Option<usize> {
        let mut vigil = Vigil::default();
        let mut looks = seconds.into_iter();
        looks.position(|silence| vigil.is_unreachable(silence.map(Duration::from_secs)))
    }

    #[test]
    fn a_peer_that_answers_nothing_is_given_up_after_a_minute() {
        assert_eq!(verdict((0..30).map(|look| Some(look * 5))), Some(12));
    }

    #[test]
    fn a_peer_that_answers_rare_probes_stays() {
        let probed = [None, None, Some(120), None];
        assert_eq!(verdict(probed.into_iter().cycle().take(100)), None);
    }
}
