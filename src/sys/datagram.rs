//! Datagrams that are answered from the address that they were sent to.
//!
//! A socket that is bound to all addresses would answer from the one that routing prefers,
//! and a sender that has connected its own socket would never see that answer.

use std::io::{self, IoSlice, IoSliceMut};
use std::net::{Ipv6Addr, SocketAddr};
use std::os::fd::{AsFd, AsRawFd};

use libc::{in_pktinfo, in6_pktinfo};
use nix::sys::socket::{
    ControlMessage, ControlMessageOwned, MsgFlags, SockaddrStorage, recvmsg, sendmsg, setsockopt,
    sockopt,
};

/// The way back to a sender.
#[derive(Clone, Copy)]
pub struct Path {
    pub sender: SocketAddr,
    own: Option<Own>,
}

/// The address of ours that a datagram came to.
#[derive(Clone, Copy)]
enum Own {
    V4(in_pktinfo),
    V6(in6_pktinfo),
}

/// An IPv6 socket may take IPv4 too, so it needs both options.
pub fn note_destinations(socket: &impl AsFd, is_ipv6: bool) -> io::Result<()> {
    if is_ipv6 {
        setsockopt(socket, sockopt::Ipv6RecvPacketInfo, &true)?;
    }
    Ok(setsockopt(socket, sockopt::Ipv4PacketInfo, &true)?)
}

pub fn receive(socket: &impl AsRawFd, buffer: &mut [u8]) -> io::Result<(usize, Path)> {
    let (mut parts, mut control) = (
        [IoSliceMut::new(buffer)],
        nix::cmsg_space!(in_pktinfo, in6_pktinfo),
    );
    let (fd, flags) = (socket.as_raw_fd(), MsgFlags::empty());
    let message = recvmsg::<SockaddrStorage>(fd, &mut parts, Some(&mut control), flags)?;
    let sender = message.address.and_then(|address| {
        let v4 = address.as_sockaddr_in().map(|&v4| v4.into());
        v4.or(address.as_sockaddr_in6().map(|&v6| v6.into()))
    });
    let path = Path {
        sender: sender.ok_or(io::ErrorKind::InvalidData)?,
        own: message.cmsgs()?.find_map(own_address),
    };
    Ok((message.bytes, path))
}

/// The interface is left to routing. Only IPv4 names an address to answer a broadcast from.
fn own_address(message: ControlMessageOwned) -> Option<Own> {
    match message {
        ControlMessageOwned::Ipv4PacketInfo(info) => Some(Own::V4(in_pktinfo {
            ipi_ifindex: 0,
            ..info
        })),
        ControlMessageOwned::Ipv6PacketInfo(mut info) => {
            let address = Ipv6Addr::from(info.ipi6_addr.s6_addr);
            if !address.is_unicast_link_local() {
                info.ipi6_ifindex = 0;
            }
            let is_own = address.to_ipv4_mapped().is_none() && !address.is_multicast();
            is_own.then_some(Own::V6(info))
        }
        _ => None,
    }
}

pub fn answer(socket: &impl AsRawFd, datagram: &[u8], path: &Path) -> io::Result<()> {
    let source = path.own.as_ref().map(|own| match own {
        Own::V4(info) => ControlMessage::Ipv4PacketInfo(info),
        Own::V6(info) => ControlMessage::Ipv6PacketInfo(info),
    });
    let (parts, to) = ([IoSlice::new(datagram)], SockaddrStorage::from(path.sender));
    sendmsg(
        socket.as_raw_fd(),
        &parts,
        source.as_slice(),
        MsgFlags::empty(),
        Some(&to),
    )?;
    Ok(())
}
