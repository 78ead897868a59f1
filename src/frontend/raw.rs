//! Raw TCP: the device's bytes, and nothing else.

use std::io;
use std::task::{Context, Poll};

use super::arrival::Arrival;
use super::link::Link;
use crate::proto::telnet::IAC;
use crate::session::{Kind, Session, Wire};
use crate::sys::socket::Socket;

pub async fn serve(link: &mut Link, arrival: Arrival) {
    if let Ok(session) = arrival.attach(Kind::Stream) {
        let mut wire = Raw {
            link,
            has_spoken: false,
        };
        session.run(&mut wire).await;
    }
}

struct Raw<'a> {
    link: &'a mut Link,
    has_spoken: bool,
}

impl Wire for Raw<'_> {
    fn poll_receive(
        &mut self,
        cx: &mut Context<'_>,
        session: &mut Session,
    ) -> Poll<io::Result<bool>> {
        self.link.poll_read(cx, |bytes, _| {
            let is_first = !std::mem::replace(&mut self.has_spoken, true);
            // WILL, WONT, DO or DONT.
            if is_first && matches!(bytes, [IAC, 251..=254, _, ..]) {
                session.port().warn(&format!(
                    "{} looks like a telnet client on a raw listener, so its negotiation \
                     reaches the device; it should use a telnet listener",
                    session.seat().label(),
                ));
            }
            session.typed(bytes);
        })
    }

    fn send(&mut self, data: &[u8]) {
        self.link.out.extend_from_slice(data);
    }

    fn poll_flush(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.link.poll_flush(cx)
    }

    fn backlog(&self) -> usize {
        self.link.backlog()
    }

    fn socket(&self) -> Option<&Socket> {
        Some(self.link.socket())
    }

    fn has_closed(&mut self, _: &mut Session, _: bool) -> bool {
        self.link.has_closed()
    }
}
