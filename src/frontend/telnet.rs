//! Telnet clients: the login, and then the session.

use super::arrival::{Arrival, refusal_line};
use super::link::Link;
use super::login;
use super::telnet_wire::{KeptTelnet, TelnetWire};
use crate::config::Access;
use crate::error::Error;
use crate::proto::telnet::{NAWS, Newlines};
use crate::session::{KeptSession, Kind, Session, Wire};

pub async fn serve(
    link: &mut Link,
    mut arrival: Box<Arrival>,
    access: &Access,
) -> Option<(Box<KeptSession>, KeptTelnet)> {
    let newlines = match access.has_exact_newlines {
        true => Newlines::Untouched,
        false => Newlines::Keyboard,
    };
    let mut wire = TelnetWire::open(link, newlines, NAWS);
    let attempt = async {
        let early = match arrival.login.take() {
            Some(ticket) => Box::pin(login::ask(&mut wire, &mut arrival, ticket)).await?,
            None => login::Early::default(),
        };
        Box::pin(wire.guard.screen(wire.link, &arrival)).await?;
        let mut session = arrival.attach(Kind::Telnet)?;
        session.seat().set_window(early.window);
        for key in early.typed {
            match key {
                Some(byte) => session.typed(&[byte]),
                None => session.send_break(),
            }
        }
        Ok::<_, Error>(session)
    };
    match attempt.await {
        Ok(session) => return run(wire, session).await,
        Err(reason) if access.notices || access.tell_refusal => {
            wire.send(refusal_line(&reason).as_bytes())
        }
        Err(_) => {}
    }
    None
}

/// Returns what the next run needs, if the client is handed over.
pub async fn run(
    mut wire: TelnetWire<'_>,
    session: Box<Session>,
) -> Option<(Box<KeptSession>, KeptTelnet)> {
    Some((session.run(&mut wire).await.kept?, wire.keep()))
}
