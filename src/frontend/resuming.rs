//! Goes on with a connection that the last run left.

use std::rc::Rc;

use tokio::task::spawn_local;
use tracing::Instrument;

use super::admission::Frontends;
use super::kept::{KeptConnection, KeptWire};
use super::link::Link;
use super::telnet_wire::TelnetWire;
use super::{control, raw, rfc2217, telnet};
use crate::error::{Error, Result};
use crate::port::Returned;
use crate::session::{self, Session, Wire, notice_line};

/// Serves the client on its seat, or sends it away. Returns whether it is served.
pub fn resume(frontends: &Rc<Frontends>, kept: KeptConnection, returned: Result<Returned>) -> bool {
    let Some(mut link) = Link::revive(kept.link) else {
        return false;
    };
    let Returned { seat, replies } = match returned {
        Ok(returned) => returned,
        Err(reason) => {
            send_away(link, kept.wire, kept.session.hears_notices, &reason);
            return false;
        }
    };
    let span = session::span(seat.port(), &seat.who);
    let session = Session::take_over(&frontends.service, seat, &kept.session);
    let frontends = frontends.clone();
    let serving = async move {
        let kept = match kept.wire {
            KeptWire::Control(own) => {
                return Box::pin(control::resume(&frontends, link, own, session)).await;
            }
            KeptWire::Raw => raw::run(&mut link, session)
                .await
                .map(|kept| (kept, KeptWire::Raw)),
            KeptWire::Telnet(own) => {
                let kept = telnet::run(TelnetWire::revive(&mut link, own), session).await;
                kept.map(|(kept, own)| (kept, KeptWire::Telnet(own)))
            }
            KeptWire::Rfc2217(own) => {
                let kept = Box::pin(rfc2217::resume(&mut link, session, *own, replies)).await;
                kept.map(|(kept, own)| (kept, KeptWire::Rfc2217(own.into())))
            }
        };
        frontends.part_with(&mut link, kept).await;
    };
    spawn_local(serving.instrument(span));
    true
}

fn send_away(mut link: Link, wire: KeptWire, hears_notices: bool, reason: &Error) {
    let text = format!("disconnected: after a restart, {reason}");
    match wire {
        KeptWire::Telnet(own) if hears_notices => {
            let line = format!("\r\n{}\r\n", notice_line(&text));
            TelnetWire::revive(&mut link, own).send(line.as_bytes());
        }
        KeptWire::Control(_) => control::encode_failure(text, &mut link.out),
        _ => {}
    }
    spawn_local(async move { link.close().await });
}
