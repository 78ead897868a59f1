//! The start of a session.

use std::rc::Rc;

use super::hooks::run_hook;
use super::kind::{AttachOptions, Kind};
use super::parts::{Conversion, Input, Output, Rights, Screen, Session, Voice};
use crate::auth::{self, Principal, Right, Via, audit};
use crate::config::CommandKey;
use crate::error::Result;
use crate::port::{Port, Role, Seat};
use crate::proto::menu::Menu;
use crate::service::{Service, permits};
use crate::text::Encoding;

const DEFAULT_COMMAND_KEY: u8 = b'T' & 0x1f;

impl Session {
    /// Attaches a client. A refusal is logged and counted, and its reason is for the client.
    pub fn begin(
        service: &Rc<Service>,
        port: &Rc<Port>,
        who: Principal,
        kind: Kind,
        options: AttachOptions,
    ) -> Result<Box<Self>> {
        // Boxed, or each future that it passes through would keep room for a copy.
        let attempt = Self::attach(service, port, &who, kind, options).map(Box::new);
        let mut session = attempt.inspect_err(|reason| note_refusal(port, &who, reason))?;
        session.configure();
        if session.seat.who.via == Via::Web {
            session.output.cursor.expect_return();
        }
        match options
            .resume_at
            .map(|place| session.output.cursor.go_back_to(place))
        {
            Some(Ok(())) => session.resume(),
            Some(Err(missed)) => {
                session.tell(&match missed {
                    Some(count) => format!("{count} bytes of output were missed while this client was away"),
                    None => "the port was started anew while this client was away, so output may have been missed".into(),
                });
                session.greet();
            }
            None => session.greet(),
        }
        session.run_hook();
        Ok(session)
    }

    fn attach(
        service: &Rc<Service>,
        port: &Rc<Port>,
        who: &Principal,
        kind: Kind,
        AttachOptions {
            read_only, force, ..
        }: AttachOptions,
    ) -> Result<Self> {
        let may = |right| permits(&service.registry, port, who, read_only, right);
        may(Right::Read)?;
        let config = port.config();
        let access = auth::access(&config, who).unwrap_or(&config.access);
        if let Some(absence) = port.absence().filter(|_| !kind.waits_for_device(access)) {
            return Err(absence);
        }
        let may_write = may(Right::Write);
        port.make_way(who, may_write.is_ok(), force)?;
        run_hook(&service.registry, port, &config.access);
        let seat = port.attach(who.clone(), may_write.is_ok(), force)?;
        Ok(Self::on(service, seat, kind, read_only, may_write))
    }

    pub(super) fn on(
        service: &Rc<Service>,
        seat: Seat,
        kind: Kind,
        read_only: bool,
        may_write: Result<()>,
    ) -> Self {
        let seat = Rc::new(seat);
        let (port, who, config) = (seat.port(), &seat.who, seat.port().config());
        Self {
            service: service.clone(),
            seat: seat.clone(),
            kind,
            rights: Rights {
                read_only,
                access: auth::access(&config, who).unwrap_or(&config.access).clone(),
                may_write,
                sharing: config.sharing,
                idle_timeout: config.idle_timeout,
                end: who.end(&service.registry.config()),
            },
            input: Input::default(),
            output: Output {
                cursor: port.cursor(match kind {
                    Kind::Stream => Role::LosslessClient,
                    _ => Role::Client,
                }),
                framing: None,
                has_resumed: false,
                is_greeted: false,
                moved: 0,
                counted_overrun: 0,
                is_owed: false,
                was_told_of_loss: false,
                known_settings: port.settings(),
            },
            conversion: Conversion {
                converter: None,
                made_for: (Encoding::BYTES, false),
                scratch: Vec::new(),
            },
            voice: Voice::default(),
            screen: Screen::default(),
            ending: None,
        }
    }

    /// Sets up the menu and the conversion, and leaves alone whichever is right already.
    pub(super) fn configure(&mut self) {
        self.seat.rests_triggers.set(!self.access().triggers);
        let key = match (self.kind, self.access().command_key) {
            (Kind::Terminal { .. }, CommandKey::Default) => Some(DEFAULT_COMMAND_KEY),
            (_, CommandKey::Key(key)) if self.kind.is_person() => Some(key),
            _ => None,
        };
        if key != self.input.menu.as_ref().map(Menu::key) {
            let utf8 = self.kind != Kind::Terminal { utf8: false };
            self.input.menu = key.map(|key| Menu::new(key, utf8));
        }
        let wanted = (self.port().config().encoding, self.access().net_unicode);
        if self.kind.is_person() && wanted != self.conversion.made_for {
            self.conversion.made_for = wanted;
            self.conversion.converter = self.new_converter();
        }
    }
}

/// Logs and counts a client that was not let in.
pub fn note_refusal(port: &Port, who: &Principal, reason: impl std::fmt::Display) {
    port.counters.borrow_mut().connections_refused += 1;
    audit::refusal(who, Some(&port.name), reason);
}

/// What is logged within it has the port and the client as fields.
pub fn span(port: &Port, who: &Principal) -> tracing::Span {
    tracing::error_span!(parent: None, "client", port = %port.name, client = %who)
}
