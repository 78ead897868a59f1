//! Raw TCP: the device's bytes, and nothing else.

use std::io;
use std::task::{Context, Poll};

use super::arrival::{Arrival, refusal_line};
use super::hints;
use super::link::Link;
use crate::config::Access;
use crate::session::{KeptSession, Kind, Session, Wire};
use crate::sys::socket::Socket;

pub async fn serve(
    link: &mut Link,
    arrival: Box<Arrival>,
    access: &Access,
) -> Option<Box<KeptSession>> {
    match arrival.attach(Kind::Stream) {
        Ok(session) => return run(link, session).await,
        Err(reason) if access.tell_refusal => link.out.extend(refusal_line(reason).bytes()),
        Err(_) => {}
    }
    None
}

/// Returns what the next run needs, if the client is handed over.
pub async fn run(link: &mut Link, session: Box<Session>) -> Option<Box<KeptSession>> {
    let has_spoken = session.has_resumed();
    session.run(&mut Raw { link, has_spoken }).await.kept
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
            if !std::mem::replace(&mut self.has_spoken, true) {
                hints::check_raw_opening(session, bytes);
            }
            session.typed(bytes);
        })
    }

    fn send(&mut self, data: &[u8]) {
        self.link.out_for(data.len()).extend_from_slice(data);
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
