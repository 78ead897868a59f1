//! Looks over the ports for one page, in slices, and keeps track of what that page has.

use std::collections::{HashMap, HashSet};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::rc::Rc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use serde::Serialize;
use tokio::time::Instant;

use super::picture::Paint;
use crate::auth::{Principal, Right, audit};
use crate::frontend::http::console::cause_of;
use crate::port::Port;
use crate::registry::Registry;
use crate::sys::Slices;
use crate::text::Screen;

const LOOK_AT_ALL_EVERY: Duration = Duration::from_millis(900);
const MOST_RECENT: usize = 256;
const MOST_SCREENS: usize = 128;
/// Once an update has this much paint, the other screens wait for the next.
const MOST_PAINT: usize = 256 << 10;

#[derive(Hash, Serialize)]
pub struct Summary {
    name: String,
    description: String,
    device: String,
    state: &'static str,
    error: Option<String>,
    line: String,
    busy: Option<String>,
    /// Their users, or else their labels.
    clients: Vec<String>,
}

#[derive(Serialize)]
pub struct Recent {
    name: String,
    line: Option<String>,
    time: Option<u64>,
    activity: [u16; 30],
}

pub struct Survey {
    registry: Rc<Registry>,
    who: Principal,
    next_look: Instant,
    /// Each readable port's name, and the hash of the summary that the page has.
    known: Option<Vec<(String, u64)>>,
    /// For each screen in sight, the port's last output when it was sent.
    painted: HashMap<String, Option<SystemTime>>,
    /// The ports whose screens it has ever been sent.
    audited: HashSet<String>,
    /// Where the last update stopped, so that the first screens do not starve the rest.
    next_screen: usize,
}

pub fn millis(time: SystemTime) -> u64 {
    time.duration_since(UNIX_EPOCH)
        .unwrap_or_default()
        .as_millis() as u64
}

/// A drawn screen has no last line. This is the row that was drawn last, or the nearest above with text.
fn row_at_the_cursor(screen: &Screen) -> Option<String> {
    let rows = screen.rows().into_iter().take(screen.cursor().1 + 1);
    let is_frame = |c: char| c == ' ' || ('\u{2500}'..='\u{259f}').contains(&c);
    let mut texts = rows.map(|row| row.trim_matches(is_frame).to_owned());
    texts.rfind(|text| !text.is_empty())
}

impl Summary {
    fn of(port: &Port) -> Self {
        let (config, settings, state) = (port.config(), port.settings(), port.state());
        let clients = port.clients().into_iter();
        Self {
            name: port.name.clone(),
            description: config.description.clone(),
            device: config.device.to_string(),
            state: state.name(),
            error: cause_of(state),
            line: format!("{} {}", settings.baud, settings.format),
            busy: port.busy().map(|busy| busy.to_string()),
            clients: clients
                .map(|it| it.who.name.clone().unwrap_or_else(|| it.label().into()))
                .collect(),
        }
    }

    fn digest(&self) -> u64 {
        let mut hasher = DefaultHasher::new();
        self.hash(&mut hasher);
        hasher.finish()
    }
}

impl Survey {
    pub fn new(registry: Rc<Registry>, who: Principal) -> Self {
        Self {
            registry,
            who,
            next_look: Instant::now(),
            known: None,
            painted: HashMap::new(),
            audited: HashSet::new(),
            next_screen: 0,
        }
    }

    fn readable(&self, name: &str) -> Option<Rc<Port>> {
        let port = self.registry.port(name)?;
        self.registry
            .permits(&port, &self.who, Right::Read)
            .ok()
            .and(Some(port))
    }

    /// All the names if they are not those of the last time, and the summaries that have changed.
    pub async fn changes(&mut self) -> (Option<Vec<String>>, Vec<Summary>) {
        if Instant::now() < self.next_look {
            return (None, Vec::new());
        }
        let (config, before) = (self.registry.config(), self.known.take());
        let (mut known, mut changed, mut is_same_order) = (Vec::new(), Vec::new(), true);
        let mut slices = Slices::new();
        for port in &config.ports {
            if let Some(port) = self.readable(&port.name) {
                let summary = Summary::of(&port);
                let now = (port.name.clone(), summary.digest());
                let then = before.as_ref().and_then(|before| before.get(known.len()));
                is_same_order &= then.is_some_and(|(name, _)| *name == port.name);
                changed.extend((then != Some(&now)).then_some(summary));
                known.push(now);
            }
            slices.pause().await;
        }
        is_same_order &= before.is_some_and(|before| before.len() == known.len());
        let names = (!is_same_order).then(|| known.iter().map(|(name, _)| name.clone()).collect());
        (self.known, self.next_look) = (Some(known), Instant::now() + LOOK_AT_ALL_EVERY);
        (names, changed)
    }

    pub async fn recent(&self, names: &[String]) -> Vec<Recent> {
        let (mut found, mut slices) = (Vec::new(), Slices::new());
        for name in names.iter().take(MOST_RECENT) {
            if let Some(port) = self.readable(name) {
                found.push(Recent {
                    name: port.name.clone(),
                    line: match port.is_drawn() {
                        true => port.screen(row_at_the_cursor).await,
                        false => port.last_line(),
                    },
                    time: port.last_output().map(millis),
                    activity: port.activity(),
                });
            }
            slices.pause().await;
        }
        found
    }

    /// Those that are new in sight, or have had output since they were sent.
    pub async fn screens(&mut self, names: &[String]) -> Vec<Paint> {
        let names = &names[..names.len().min(MOST_SCREENS)];
        self.painted.retain(|name, _| names.contains(name));
        let (mut paints, mut size, mut slices) = (Vec::new(), 0, Slices::new());
        let first = self.next_screen.min(names.len());
        for at in (first..names.len()).chain(0..first) {
            if size >= MOST_PAINT {
                self.next_screen = at;
                break;
            }
            let Some(port) = self.readable(&names[at]) else {
                continue;
            };
            let last = port.last_output();
            if self.audited.insert(port.name.clone()) {
                audit::record("screen", &self.who, Some(&port.name), "on the wall");
            }
            if self.painted.insert(port.name.clone(), last) != Some(last) {
                let paint = port.screen(|screen| Paint::of(&port.name, screen)).await;
                size += paint.bytes.len();
                paints.push(paint);
                slices.pause().await;
            }
        }
        paints
    }
}
