//! Carries out the commands of the command key.

use std::future::Future;
use std::task::{Context, Poll};
use std::time::Duration;

use super::Session;
use crate::auth::{Right, audit};
use crate::config::Sharing;
use crate::error::Error;
use crate::line::Change;
use crate::port::{Action, Layer};
use crate::proto::menu::{Command, HELP};
use crate::sequence;

pub const TRANSPARENT_IDLE: Duration = Duration::from_secs(10);
/// What the menu replays where `replay_lines` asks for less.
const SCREENFUL: usize = 24;
const MAX_ERRANDS: usize = 8;

impl Session {
    /// An error is for the client's screen.
    pub(super) fn obey(&mut self, command: Command) -> Result<(), Error> {
        let key = self
            .menu
            .as_ref()
            .map(|menu| menu.key_name())
            .unwrap_or_default();
        match command {
            Command::Help => self.help(&key),
            Command::Break => self.send_break(),
            Command::Who => self.list_clients(),
            Command::TakeKeyboard => {
                self.may_write.clone()?;
                self.seat.take_keyboard();
                self.say(match self.sharing {
                    Sharing::Shared => {
                        "you have the keyboard; on this port, so have all who may type"
                    }
                    _ => "you have the keyboard",
                });
            }
            Command::Replay if !self.voice.may_replay() => {}
            Command::Replay => {
                if !self.replay(self.access.replay_lines.max(SCREENFUL), true) {
                    self.say("there is no recent output")
                }
            }
            Command::Abort => {
                let text = match self.seat.discard_input() {
                    0 => "no input was queued".into(),
                    1 => "1 byte of queued input was dropped".into(),
                    count => format!("{count} bytes of queued input were dropped"),
                };
                self.say(&text);
            }
            Command::Transparent => self.go_transparent()?,
            Command::TypeWindowSize => self.type_window_size()?,
            Command::Quit => self.end("quit", false),
            Command::Baud(rate) => self.set_baud(&rate)?,
            Command::Sequence(name) => self.run_sequence(&name)?,
            Command::Unknown => {
                return Err(Error::not_found(format!(
                    "no such command; {key} ? lists them"
                )));
            }
        }
        Ok(())
    }

    fn help(&mut self, key: &str) {
        self.say(&format!("press {key}, and then"));
        for (letter, meaning) in HELP {
            self.show_line(&format!("  {letter}   {meaning}"));
        }
        self.show_line(&format!("  {key}  send {key} itself"));
    }

    fn list_clients(&mut self) {
        let port = self.port().clone();
        self.say(&format!("on {}, at {}", port.name, port.settings()));
        for client in port.audience() {
            let role = port.role_of(&client);
            let own = if client.id() == self.seat.id() {
                " (you)"
            } else {
                ""
            };
            let since = humantime::format_rfc3339_seconds(client.since);
            self.show_line(&format!("  {}{own} {role}, since {since}", client.label()));
        }
    }

    fn go_transparent(&mut self) -> Result<(), Error> {
        self.may_write.clone()?;
        let seconds = TRANSPARENT_IDLE.as_secs();
        self.say(&format!(
            "transparent, until the line has been idle for {seconds} s"
        ));
        self.seat.set_transparent(true);
        self.is_transparent = true;
        Ok(())
    }

    pub(super) fn leave_transparency(&mut self) {
        if std::mem::take(&mut self.is_transparent) {
            self.seat.set_transparent(false);
            if let Some(converter) = &mut self.converter {
                converter.resync();
            }
            self.tell("no longer transparent");
        }
    }

    fn type_window_size(&mut self) -> Result<(), Error> {
        let window = self
            .seat
            .window
            .get()
            .ok_or("this client has not told its window's size")?;
        self.forward(format!("stty rows {} cols {}\r", window.rows, window.cols).as_bytes());
        Ok(())
    }

    fn set_baud(&mut self, rate: &str) -> Result<(), Error> {
        let port = self.port().clone();
        if rate.is_empty() {
            self.say(&format!("the line stays at {}", port.settings()));
            return Ok(());
        }
        let baud = rate.parse().ok().filter(|&baud| baud > 0);
        let change = Change {
            baud: Some(baud.ok_or_else(|| format!("\"{rate}\" is not a baud rate"))?),
            ..Change::default()
        };
        self.may(Right::SetLine).inspect_err(|reason| {
            audit::refusal(
                &self.seat.who,
                Some(&port.name),
                format_args!("set: {reason}"),
            );
        })?;
        self.room_for_errand()?;
        port.audit("set", &self.seat, port.settings().with(change));
        let reply = self.seat.request(Action::Line(change, Layer::Admin));
        self.start_errand(async move {
            reply.await?;
            Ok(format!("the line is at {}", port.settings()))
        });
        Ok(())
    }

    fn run_sequence(&mut self, name: &str) -> Result<(), Error> {
        let (registry, port, who) = (&self.registry, self.port(), &self.seat.who);
        if name.is_empty() {
            self.say(&match sequence::runnable(registry, port, who).join(", ") {
                names if names.is_empty() => "there is no sequence that you may run here".into(),
                names => format!("sequences: {names}"),
            });
            return Ok(());
        }
        if self.wishes.read_only {
            return self.may_write.clone();
        }
        self.keyboard()?;
        self.room_for_errand()?;
        let running = sequence::start_named(registry, port, who, name, Layer::Admin)?;
        let done = format!("sequence {name} is done");
        self.start_errand(async { running.await.map(|()| done) });
        Ok(())
    }

    fn room_for_errand(&self) -> Result<(), Error> {
        match self.errands.len() < MAX_ERRANDS {
            true => Ok(()),
            false => Err("earlier commands are still waiting".into()),
        }
    }

    fn start_errand(&mut self, errand: impl Future<Output = Result<String, Error>> + 'static) {
        self.errands.push(Box::pin(async {
            errand.await.unwrap_or_else(String::from)
        }));
    }

    pub(super) fn poll_errands(&mut self, cx: &mut Context<'_>) {
        let mut errands = std::mem::take(&mut self.errands);
        errands.retain_mut(|errand| match errand.as_mut().poll(cx) {
            Poll::Ready(text) if !self.is_transparent => {
                self.say(&text);
                false
            }
            poll => poll.is_pending(),
        });
        self.errands = errands;
    }
}
