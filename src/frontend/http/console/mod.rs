//! `/ports/NAME/console`: attaches a WebSocket to a port.

mod messages;
mod view;
mod wire;

use std::cell::RefCell;
use std::collections::HashMap;
use std::future::poll_fn;
use std::num::NonZeroU16;
use std::rc::{Rc, Weak};
use std::time::Duration;

use serde::Deserialize;
use tokio::time::timeout;
use tracing::Instrument;
use utoipa::IntoParams;

use super::answer::Outcome;
use super::login::Login;
use super::visit::Visit;
use super::websocket::{self, Sequel};
use crate::auth::{Principal, Right};
use crate::config::Sharing;
use crate::error::{Error, Kind as ErrorKind, Result};
use crate::port::{Client, Place, Port, State};
use crate::proto::Window;
use crate::proto::menu::Command;
use crate::service::{Caller, Connect, Request, Service};
use crate::session::{self, AttachOptions, Kind, Session, Wire};
use messages::Report;
pub use view::cause_of;
use wire::{Console, Viewer};

const LAST_WORDS_LIMIT: Duration = Duration::from_secs(1);

#[derive(Default, Deserialize, IntoParams)]
#[serde(default, deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct Options {
    /// Only watch
    read_only: bool,
    /// Take the keyboard, and disconnect another client if that is the only way in
    force: bool,
    /// Only watch, if another client has an `exclusive` or `takeover` port
    polite: bool,
    /// Pass every byte as it is, for a file transfer
    transparent: bool,
    /// With `rows`, the size of a terminal. The console then behaves as over SSH on a terminal
    #[param(value_type = Option<u16>)]
    cols: Option<NonZeroU16>,
    #[param(value_type = Option<u16>)]
    rows: Option<NonZeroU16>,
    /// `start`, or the last place that was told, to go on from there. With it, places are told
    resume: Option<String>,
    /// Any text. An earlier connection of this user with the same text is closed first
    tab: Option<String>,
}

impl Options {
    fn window(&self) -> Option<Window> {
        let (cols, rows) = (self.cols?.get(), self.rows?.get());
        Some(Window { cols, rows })
    }

    fn resume_at(&self) -> Result<Option<Place>> {
        let place = |text: &str| {
            let (run, offset) = text.split_once('-')?;
            let (run, offset) = (run.parse().ok()?, offset.parse().ok()?);
            Some(Place { run, offset })
        };
        let wrong = || Error::invalid("resume is neither \"start\" nor a place that was told");
        let given = self.resume.as_deref().filter(|&text| text != "start");
        given.map(|text| place(text).ok_or_else(wrong)).transpose()
    }
}

/// Each browser tab's client. After a lost connection, that may still hold the seat that the tab wants.
#[derive(Default)]
pub struct Tabs(RefCell<HashMap<TabKey, Weak<Client>>>);

/// The user, the port, and the text that the tab goes by.
type TabKey = (Option<String>, String, String);

impl Tabs {
    /// Runs `attach` in place of this tab's earlier client.
    fn replace(
        &self,
        (port, who, tab): (&Port, &Principal, Option<&String>),
        attach: impl FnOnce() -> Result<Attached>,
    ) -> Result<Attached> {
        let Some(tab) = tab else {
            return attach();
        };
        let (mut tabs, key) = (
            self.0.borrow_mut(),
            (who.name.clone(), port.name.clone(), tab.clone()),
        );
        tabs.retain(|_, client| client.strong_count() > 0);
        if let Some(earlier) = tabs.remove(&key).and_then(|client| client.upgrade()) {
            port.evict(&earlier, "it has connected again");
        }
        let attached = attach()?;
        let own = port
            .clients()
            .into_iter()
            .find(|it| it.id() == attached.session.seat().id());
        tabs.extend(own.map(|client| (key, Rc::downgrade(&client))));
        Ok(attached)
    }
}

struct Attached {
    session: Box<Session>,
    stood_back: bool,
}

fn attach(
    service: &Rc<Service>,
    port: &Rc<Port>,
    who: &Principal,
    options: &Options,
) -> Result<Attached> {
    let stood_back = options.polite
        && matches!(
            port.config().sharing,
            Sharing::Exclusive | Sharing::Takeover
        )
        && port.keyboard_conflict(|_| false).is_err()
        && service.registry.permits(port, who, Right::Write).is_ok();
    let (window, resume_at) = (options.window(), options.resume_at()?);
    let kind = window.map_or(Kind::Pipe, |_| Kind::Terminal { utf8: true });
    let wanted = AttachOptions {
        read_only: options.read_only || stood_back,
        force: options.force,
        resume_at,
    };
    let mut session = Session::begin(service, port, who.clone(), kind, wanted)?;
    session.seat().set_window(window);
    let shows_nothing =
        session.access().replay_lines == 0 && !port.is_drawn() && !session.has_resumed();
    if options.transparent {
        session.go_transparent()?;
    } else if window.is_some() && shows_nothing && port.last_output().is_some() {
        session.obey(Command::Replay)?;
    }
    Ok(Attached {
        session,
        stood_back,
    })
}

pub async fn open(visit: &Visit, login: Login, name: String, tabs: &Tabs) -> Outcome<Sequel> {
    let (service, who) = (&visit.frontends.service, login.who.clone());
    let options: Options = visit.query()?;
    let request = Request::Connect(Connect {
        port: name.clone(),
        read_only: options.read_only,
        force: options.force,
        transparent: options.transparent,
        terminal: None,
    });
    service.call(&Caller::new(who.clone()).0, &request).await?;
    let port = service.registry.find(&name, &who)?;
    let span = session::span(&port, &who);
    let tab = (&*port, &who, options.tab.as_ref());
    let attempt = span.in_scope(|| tabs.replace(tab, || attach(service, &port, &who, &options)));
    let is_terminal = options.window().is_some();
    // A browser does not let a page see the status of a handshake.
    let attempt = match attempt {
        Err(error) if !is_terminal => return Err(error.into()),
        attempt => attempt,
    };
    let may_manage = service.registry.permits(&port, &who, Right::Manage).is_ok();
    Ok(Box::new(move |socket| {
        let viewer = attempt.as_ref().ok().filter(|_| is_terminal);
        let viewer = viewer.map(|attached| Viewer::new(attached.stood_back));
        let mut wire = Console::new(
            socket,
            Box::pin(login.ended()),
            options.resume.is_some(),
            viewer,
        );
        let converse = async move {
            match attempt {
                Ok(Attached { session, .. }) => {
                    let reason = &session.run(&mut wire).await.reason;
                    let may_return = port.state() == State::Disabled;
                    wire.report(&Report::Closed { reason, may_return });
                }
                Err(ref error) => {
                    let may_force = may_manage && error.kind() == ErrorKind::Busy;
                    wire.report(&Report::Refused { error, may_force });
                }
            }
            let _ = timeout(LAST_WORDS_LIMIT, poll_fn(|cx| wire.poll_flush(cx))).await;
            websocket::close(wire.socket).await;
        };
        Box::pin(converse.instrument(span))
    }))
}
