//! Carries out the admin's requests.

use std::rc::Rc;
use std::time::Duration;

use serde::Serialize;
use tokio::net::UnixStream;
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinSet;
use tokio::time::timeout;

use super::connection::Connection;
use super::status;
use crate::auth::{Via, Who, audit};
use crate::line::{Change, Format};
use crate::port::{Action, Client, Layer, Port, State};
use crate::proto::control::{PortAnswer, Reloaded, Request, Response, Terminal};
use crate::registry::Registry;
use crate::sequence;
use crate::session::{Kind, Session, Wishes, commands};
use crate::text::{Pattern, printable};

/// For a client to state its request, and to take the answer.
const PATIENCE: Duration = Duration::from_secs(30);
const LONGEST_SEND: Duration = Duration::from_secs(30 * 24 * 3600);

/// Asks the daemon to reload, and carries the way to answer.
pub type ReloadRequest = oneshot::Sender<Result<Reloaded, String>>;

pub async fn serve(
    stream: UnixStream,
    registry: Rc<Registry>,
    reloads: mpsc::Sender<ReloadRequest>,
) {
    let Ok(caller) = stream.peer_cred() else {
        return;
    };
    let admin = Admin {
        who: Who::local(Via::Admin(caller.uid())),
        pid: caller.pid(),
        registry,
        reloads,
    };
    let mut connection = Connection::new(stream);
    let response = match timeout(PATIENCE, connection.request()).await {
        Ok(Ok(request)) => admin.carry_out(request, &mut connection).await,
        Ok(Err(reason)) => Err(reason),
        Err(_) => return,
    };
    let _ = timeout(PATIENCE, connection.respond(&response)).await;
}

struct Admin {
    who: Who,
    pid: Option<i32>,
    registry: Rc<Registry>,
    reloads: mpsc::Sender<ReloadRequest>,
}

fn json(answer: impl Serialize) -> Response {
    serde_json::to_value(answer).map_err(|error| error.to_string())
}

impl Admin {
    fn find(&self, port: &str) -> Result<Rc<Port>, String> {
        Ok(self.registry.find(port, &self.who)?)
    }

    async fn carry_out(&self, request: Request, connection: &mut Connection) -> Response {
        let (registry, who) = (&self.registry, &self.who);
        match request {
            Request::Status => json(status::gather(registry).await),
            Request::Reload => json(self.reload().await?),
            Request::LogDir => json(&registry.log_dir),
            Request::Connect {
                port,
                read_only,
                force,
                terminal,
            } => {
                self.connect(&port, Wishes { read_only, force }, terminal, connection)
                    .await
            }
            Request::Break { port, millis } => {
                json(commands::send_break(registry, &self.find(&port)?, who, millis).await?)
            }
            Request::Run { port, sequence } => {
                json(commands::run_sequence(registry, &self.find(&port)?, who, &sequence).await?)
            }
            Request::Send {
                ports,
                text,
                enter,
                expect,
                timeout_ms,
            } => {
                let limit = Duration::from_millis(timeout_ms).min(LONGEST_SEND);
                tokio::select! {
                    biased;
                    answers = self.send(&ports, text, enter, expect, limit) => json(answers?),
                    () = connection.abandoned() => Err("the request was abandoned".into()),
                }
            }
            Request::Set {
                port,
                baud,
                format,
                dtr,
                rts,
            } => {
                let format = format.map(|format| format.parse::<Format>()).transpose()?;
                let change = Change {
                    baud: baud.filter(|&baud| baud > 0),
                    data_bits: format.map(|format| format.data_bits),
                    parity: format.map(|format| format.parity),
                    stop_bits: format.map(|format| format.stop_bits),
                    flow: None,
                    dtr,
                    rts,
                };
                json(self.set(&self.find(&port)?, change).await?)
            }
            Request::Kick { port, client } => {
                json(self.kick(&*self.find(&port)?, client.as_deref())?)
            }
            Request::Release { port } => json(self.release(&*self.find(&port)?).await?),
            Request::Acquire { port } => json(self.acquire(&*self.find(&port)?).await?),
        }
    }

    async fn reload(&self) -> Result<Reloaded, String> {
        const STOPPING: &str = "the daemon is stopping";
        let (request, answer) = oneshot::channel();
        self.reloads.send(request).await.map_err(|_| STOPPING)?;
        answer.await.map_err(|_| STOPPING)?
    }

    /// The answer says whether the client left of its own will.
    async fn connect(
        &self,
        port: &str,
        wishes: Wishes,
        terminal: Option<Terminal>,
        connection: &mut Connection,
    ) -> Response {
        let kind = terminal.map_or(Kind::Pipe, |terminal| Kind::Terminal {
            utf8: terminal.utf8,
        });
        let who = Who {
            pid: self.pid,
            ..self.who.clone()
        };
        let session = Session::begin(&self.registry, &self.find(port)?, who, kind, wishes)?;
        session
            .seat()
            .window
            .set(terminal.and_then(|terminal| terminal.window));
        json(!session.run(connection).await.is_fault)
    }

    async fn send(
        &self,
        glob: &str,
        text: String,
        enter: bool,
        expect: Option<String>,
        limit: Duration,
    ) -> Result<Vec<PortAnswer>, String> {
        let expect = expect.as_deref().map(Pattern::new).transpose()?;
        let names = glob::Pattern::new(glob)
            .map_err(|error| format!("{glob:?} is not a glob: {}", error.msg))?;
        let mut ports = self.registry.ports();
        ports.retain(|port| {
            names.matches(&port.name) && (port.state() != State::Disabled || port.name == glob)
        });
        if ports.is_empty() {
            return Err(match glob.contains(['*', '?', '[']) {
                true => format!("no port matches \"{}\"", printable(glob)),
                false => self.find(glob).err().unwrap_or_default(),
            });
        }
        let (line, mut exchanges) = (Rc::new((text, expect)), JoinSet::new());
        for (order, port) in ports.into_iter().enumerate() {
            let (line, who) = (line.clone(), self.who.clone());
            exchanges.spawn_local(async move {
                (
                    order,
                    sequence::exchange(port, who, (&line.0, enter), line.1.as_ref(), limit).await,
                )
            });
        }
        let mut answers = exchanges.join_all().await;
        answers.sort_by_key(|(order, _)| *order);
        Ok(answers.into_iter().map(|(_, answer)| answer).collect())
    }

    async fn set(&self, port: &Rc<Port>, change: Change) -> Result<String, String> {
        let sender = port.sender(self.who.clone());
        let outcome = sender
            .command_urgently(Action::Line(change, Layer::Admin))
            .await;
        outcome.map_err(|reason| format!("{}: {reason}", port.name))?;
        let settings = port.settings();
        audit::record("set", &self.who, Some(&port.name), settings.with(change));
        Ok(match settings.with(change) {
            same if same == settings => format!("{}: {settings}", port.name),
            later => format!(
                "{}: {settings} until its RFC 2217 client leaves, and then {later}",
                port.name
            ),
        })
    }

    fn kick(&self, port: &Port, wanted: Option<&str>) -> Result<String, String> {
        const REASON: &str = "kicked by the admin";
        let mut clients = port.clients_and_lingerers();
        let all: Vec<_> = clients
            .iter()
            .map(|c| format!("{} ({})", c.id(), c.label()))
            .collect();
        match wanted {
            None => port.kick(None, REASON),
            Some(wanted) => {
                clients.retain(|client| is_called(client, wanted));
                if clients.is_empty() {
                    let here = if all.is_empty() {
                        "nobody".into()
                    } else {
                        all.join(", ")
                    };
                    return Err(format!(
                        "{} has no client \"{}\"; here: {here}",
                        port.name,
                        printable(wanted)
                    ));
                }
                clients
                    .iter()
                    .for_each(|client| port.kick(Some(client), REASON));
            }
        }
        let labels: Vec<_> = clients.iter().map(|client| client.label()).collect();
        let labels = if labels.is_empty() {
            "nobody".into()
        } else {
            labels.join(", ")
        };
        audit::record("kick", &self.who, Some(&port.name), &labels);
        Ok(format!("{}: kicked {labels}", port.name))
    }

    async fn release(&self, port: &Port) -> Result<String, String> {
        audit::record("release", &self.who, Some(&port.name), "asked");
        port.release().await?;
        Ok(format!(
            "{0}: released; `rackline acquire {0}` takes it back",
            port.name
        ))
    }

    async fn acquire(&self, port: &Port) -> Result<String, String> {
        audit::record("acquire", &self.who, Some(&port.name), "asked");
        Ok(format!("{}: {}", port.name, port.acquire().await?.name()))
    }
}

/// A client goes by its id, its user, its address with or without the TCP port, or its whole label.
fn is_called(client: &Client, name: &str) -> bool {
    let who = &client.who;
    name.parse() == Ok(client.id())
        || name == client.label()
        || who.name.as_deref() == Some(name)
        || who
            .peer
            .is_some_and(|peer| name.parse() == Ok(peer) || name.parse() == Ok(peer.ip()))
}
