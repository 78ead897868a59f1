//! Makes a request for a caller who can be told things meanwhile, and who can go.

use std::pin::pin;
use std::rc::Rc;

use tracing::Instrument;

use crate::auth::Principal;
use crate::error::{Error, Result};
use crate::service::{Caller, Connect, Reply, Request, Service};
use crate::session::{self, Ending, Kind, Session, Wire};

pub trait Waiting {
    async fn tell(&mut self, text: &str);

    /// Ends when the caller has gone or given up.
    async fn gone(&mut self) -> Error;
}

/// What has not started when the caller goes is withdrawn.
pub async fn call(
    service: &Service,
    who: Principal,
    request: &Request,
    waiting: &mut impl Waiting,
) -> Result<Reply> {
    let (caller, mut notices) = Caller::new(who);
    let mut call = pin!(service.call(&caller, request));
    loop {
        let notice = tokio::select! {
            biased;
            outcome = &mut call => return outcome,
            Some(notice) = notices.recv() => notice,
            error = waiting.gone() => return Err(error),
        };
        tokio::select! {
            biased;
            () = waiting.tell(&notice) => {}
            outcome = &mut call => return outcome,
        }
    }
}

/// Runs a `connect` to its end.
pub async fn connect(
    service: &Rc<Service>,
    who: Principal,
    asked: Connect,
    wire: &mut (impl Waiting + Wire),
) -> Result<Ending> {
    Box::pin(call(
        service,
        who.clone(),
        &Request::Connect(asked.clone()),
        wire,
    ))
    .await?;
    let port = service.registry.find(&asked.port, &who)?;
    let span = session::span(&port, &who);
    let mut session = Session::begin(
        service,
        &port,
        who,
        Kind::of(asked.terminal),
        (&asked).into(),
    )?;
    session
        .seat()
        .set_window(asked.terminal.and_then(|terminal| terminal.window));
    if asked.transparent {
        session.go_transparent()?;
    }
    Ok(session.run(wire).instrument(span).await)
}
