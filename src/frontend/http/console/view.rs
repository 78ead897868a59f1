//! What the page shows around a terminal: the port's state, its clients, and this user's rights.

use serde::Serialize;

use crate::auth::Right;
use crate::port::State;
use crate::sequence;
use crate::session::Session;

#[derive(PartialEq, Serialize)]
pub struct View {
    own_id: u64,
    description: String,
    state: &'static str,
    error: Option<String>,
    baud: u32,
    format: String,
    dtr: bool,
    rts: bool,
    sharing: String,
    busy: Option<String>,
    /// Why this client's input would be dropped.
    only_watches: Option<String>,
    /// It took a watcher's seat, so as to put nobody out.
    stood_back: bool,
    clients: Vec<Neighbour>,
    sequences: Vec<String>,
    may: Rights,
}

#[derive(PartialEq, Serialize)]
struct Neighbour {
    id: u64,
    label: String,
    may_type: bool,
}

#[derive(PartialEq, Serialize)]
struct Rights {
    write: bool,
    #[serde(rename = "break")]
    send_break: bool,
    control: bool,
    manage: bool,
    power: bool,
}

impl View {
    pub fn of(session: &Session, stood_back: bool) -> Self {
        let (registry, port, seat) = (session.registry(), session.port(), session.seat());
        let (config, settings, state) = (port.config(), port.settings(), port.state());
        let may = |right| registry.permits(port, &seat.who, right).is_ok();
        let obstacle = match stood_back {
            true => Some(
                port.keyboard_conflict(|_| false)
                    .map_or_else(String::from, |()| {
                        "the port was in use when you came".into()
                    }),
            ),
            false => session.may(Right::Write).err().map(String::from),
        };
        let clients = port.clients().into_iter().map(|client| Neighbour {
            id: client.id(),
            label: client.label().into(),
            may_type: port.may_type(&client),
        });
        Self {
            own_id: seat.id(),
            description: config.description.clone(),
            state: state.name(),
            error: cause_of(state),
            baud: settings.baud,
            format: settings.format.to_string(),
            dtr: settings.dtr,
            rts: settings.rts,
            sharing: config.sharing.to_string(),
            busy: port.busy().map(|busy| busy.to_string()),
            only_watches: obstacle,
            stood_back,
            clients: clients.collect(),
            sequences: sequence::runnable(registry, port, &seat.who),
            may: Rights {
                write: may(Right::Write),
                send_break: may(Right::Break),
                control: may(Right::SetLine),
                manage: may(Right::Manage),
                power: config.has_power() && may(Right::Power),
            },
        }
    }
}

/// Why a port is down.
pub fn cause_of(state: State) -> Option<String> {
    match state {
        State::Down(cause) => Some(cause),
        State::Opening => Some("it is being opened".into()),
        _ => None,
    }
}
