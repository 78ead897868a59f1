//! Carries a login or a session over a UDP socket.

use std::future::poll_fn;
use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use socket2::SockRef;
use tokio::io::ReadBuf;
use tokio::net::UdpSocket;

use crate::error::{Error, Result};
use crate::proto::ipmi::command::{Command, Reply};
use crate::proto::ipmi::exchange::{Exchange, Patience};
use crate::proto::ipmi::session::{PATIENT, Session};
use crate::sys::{self, Alarm};

/// For leaving: two such requests fit in the time that a port gives its device to close.
pub const HASTY: Patience = Patience {
    tries: 3,
    wait: Duration::from_millis(300),
};

pub fn now() -> std::time::Instant {
    tokio::time::Instant::now().into_std()
}

pub struct Link<E> {
    socket: UdpSocket,
    alarm: Alarm,
    pub exchange: E,
}

/// Only a closed port ends a session at once. Any other error counts as a lost packet.
fn forgive(outcome: io::Result<()>) -> io::Result<()> {
    match outcome {
        Err(error) if error.kind() == io::ErrorKind::ConnectionRefused => Err(error),
        _ => Ok(()),
    }
}

impl<E: Exchange> Link<E> {
    pub async fn connect(address: SocketAddr, exchange: E) -> io::Result<Self> {
        let socket = match address {
            SocketAddr::V4(_) => UdpSocket::bind((Ipv4Addr::UNSPECIFIED, 0)).await?,
            SocketAddr::V6(_) => UdpSocket::bind((Ipv6Addr::UNSPECIFIED, 0)).await?,
        };
        socket.connect(address).await?;
        Ok(Self {
            socket,
            alarm: Alarm::default(),
            exchange,
        })
    }

    pub fn go_on_with<Next>(self, exchange: Next) -> Link<Next> {
        Link {
            socket: self.socket,
            alarm: self.alarm,
            exchange,
        }
    }

    /// Sends what is due, and has the task woken when more is.
    pub fn flush(&mut self, cx: &mut Context<'_>) -> io::Result<()> {
        while let Some(datagram) = self.exchange.transmit(now()) {
            forgive(SockRef::from(&self.socket).send(&datagram).map(drop))?;
        }
        let deadline = self.exchange.deadline();
        if deadline.is_some_and(|deadline| self.alarm.has_come(cx, deadline.into())) {
            cx.waker().wake_by_ref();
        }
        Ok(())
    }

    /// Reads once, and sends what is due. It is ready if a datagram came.
    pub fn poll_turn(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let read = sys::with_read_buffer(|buffer| {
            let mut buffer = ReadBuf::new(buffer);
            let outcome = ready!(self.socket.poll_recv(cx, &mut buffer));
            self.exchange.receive(buffer.filled(), now());
            Poll::Ready(forgive(outcome))
        })?;
        self.flush(cx)?;
        read.map(Ok)
    }

    pub async fn until<T>(&mut self, found: impl Fn(&mut E) -> Option<T>) -> io::Result<T> {
        poll_fn(|cx| {
            if self.poll_turn(cx)?.is_ready() {
                sys::give_way(cx);
            }
            found(&mut self.exchange).map_or(Poll::Pending, |found| Poll::Ready(Ok(found)))
        })
        .await
    }
}

impl Link<Session> {
    pub async fn ask(&mut self, command: Command, patience: Patience) -> Result<Reply> {
        self.exchange.ask(command, patience, now());
        let reply = self.until(Session::take_reply).await;
        let reply = reply.map_err(|error| Error::device_down(sys::cause(error)))?;
        reply.ok_or_else(|| Error::timed_out("the BMC did not answer"))
    }

    /// Like `ask`, but a refusal is an error.
    pub async fn demand(&mut self, command: Command) -> Result<Reply> {
        let reply = self.ask(command, PATIENT).await?;
        reply
            .refusal(command)
            .map_or(Ok(reply), |cause| Err(cause.into()))
    }

    /// A session starts with the least privilege, whatever its login asked for.
    pub async fn raise_privilege(&mut self) -> Result<()> {
        let mut wanted = Some(self.exchange.privilege());
        while let Some(level) = wanted {
            let command = Command::SetPrivilege(level);
            let refusal = self.ask(command, PATIENT).await?.refusal(command);
            wanted = refusal.and(level.lower());
        }
        Ok(())
    }

    /// A BMC has only a few sessions, and would keep this one for a minute.
    pub async fn log_out(&mut self) {
        let _ = self.ask(self.exchange.closing(), HASTY).await;
    }
}
