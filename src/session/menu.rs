//! Carries out the commands of the command key.

use std::task::{Context, Poll, Waker};
use std::time::Duration;

use clap::ValueEnum;

use super::parts::Session;
use crate::auth::{Right, audit};
use crate::config::Sharing;
use crate::error::Error;
use crate::line::PowerAction;
use crate::proto::menu::{Command, HELP};
use crate::sequence;
use crate::service::{Power, Reply, Request, Set, permits};
use crate::text::printable;

pub const TRANSPARENT_IDLE: Duration = Duration::from_secs(10);
/// What the menu replays where `replay_lines` asks for less.
const SCREENFUL: usize = 24;
const MAX_PENDING_COMMANDS: usize = 8;

impl Session {
    /// An error is for the client's screen.
    pub fn obey(&mut self, command: Command) -> Result<(), Error> {
        let key = self.key_name().unwrap_or_default();
        self.end_overlay();
        match command {
            Command::Help => self.help(&key),
            Command::Break => self.send_break(),
            Command::Who => self.list_clients(),
            Command::TakeKeyboard => {
                self.rights.may_write.clone()?;
                self.seat.take_keyboard();
                self.say(match self.rights.sharing {
                    Sharing::Shared => {
                        "you have the keyboard; on this port, so have all who may type"
                    }
                    _ => "you have the keyboard",
                });
            }
            Command::Repaint => self.ask_for_paint(),
            Command::Replay if self.is_on_a_drawn_screen() => self.ask_for_paint(),
            Command::Replay if !self.voice.may_replay() => {}
            Command::Replay => {
                if !self.replay(self.rights.access.replay_lines.max(SCREENFUL), true) {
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
            Command::Cancel => {
                let port = self.port().name.clone();
                self.call(Request::Cancel { port }, "")?;
            }
            Command::Transparent => self.go_transparent()?,
            Command::TypeWindowSize => self.type_window_size()?,
            Command::Quit => self.end("quit", false),
            Command::Baud(rate) => self.set_baud(&rate)?,
            Command::Sequence(name) => self.run_sequence(&name)?,
            Command::Power(word) => self.ask_for_power(&word)?,
            Command::Confirmation(answer) => match self.input.unconfirmed.take() {
                Some(action) if ["y", "yes"].contains(&&*answer.to_ascii_lowercase()) => {
                    self.power(action)?
                }
                _ => self.say("nothing was switched"),
            },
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
        let has_power = self.port().config().has_power();
        for (letter, meaning) in HELP
            .into_iter()
            .filter(|&(letter, _)| has_power || letter != 'p')
        {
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
        if let Some(busy) = port.busy() {
            self.show_line(&format!("  {}", printable(&busy.to_string())));
        }
    }

    pub fn go_transparent(&mut self) -> Result<(), Error> {
        self.rights.may_write.clone()?;
        if self.kind.is_person() {
            let seconds = TRANSPARENT_IDLE.as_secs();
            self.say(&format!(
                "transparent, until the line has been idle for {seconds} s"
            ));
        }
        self.seat.set_transparent(true);
        self.input.is_transparent = true;
        // No paint comes meanwhile, and a new client's output would wait for its first.
        self.screen.repaint = None;
        Ok(())
    }

    pub(super) fn leave_transparency(&mut self) {
        if std::mem::take(&mut self.input.is_transparent) {
            self.seat.set_transparent(false);
            self.conversion.resync();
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
        let baud = baud.ok_or_else(|| Error::invalid(format!("\"{rate}\" is not a baud rate")))?;
        let set = Set {
            ports: port.name.clone(),
            baud: Some(baud),
            ..Set::default()
        };
        self.call(Request::Set(set), "the line is at ")
    }

    fn ask_for_power(&mut self, word: &str) -> Result<(), Error> {
        let word = if word.is_empty() { "status" } else { word };
        let action = PowerAction::from_str(word, true)
            .map_err(|_| Error::invalid(format!("\"{word}\" is not on, off, cycle or status")))?;
        if action == PowerAction::Status {
            return self.power(action);
        }
        let (who, read_only) = (&self.seat.who, self.rights.read_only);
        permits(self.registry(), self.port(), who, read_only, Right::Power).inspect_err(
            |reason| {
                audit::refusal(
                    who,
                    Some(&self.port().name),
                    format_args!("power: {reason}"),
                );
            },
        )?;
        let question = format!("power {action} {}? (yes/no)", self.port().name);
        if let Some(menu) = &mut self.input.menu {
            let shown = menu.confirm(&question);
            self.input.unconfirmed = Some(action);
            self.show(&shown);
        }
        Ok(())
    }

    fn power(&mut self, action: PowerAction) -> Result<(), Error> {
        let ports = self.port().name.clone();
        self.call(
            Request::Power(Power {
                ports,
                action,
                yes: false,
            }),
            "",
        )
    }

    fn run_sequence(&mut self, name: &str) -> Result<(), Error> {
        if !name.is_empty() {
            let (port, sequence) = (self.port().name.clone(), name.to_owned());
            return self.call(Request::Run { port, sequence }, "");
        }
        let names = sequence::runnable(self.registry(), self.port(), &self.seat.who);
        self.say(&match names.join(", ") {
            names if names.is_empty() => "there is no sequence that you may run here".into(),
            names => format!("sequences: {names}"),
        });
        Ok(())
    }

    /// The reply is said later, with `lead` in place of the port's name.
    fn call(&mut self, request: Request, lead: &'static str) -> Result<(), Error> {
        let is_cancel = matches!(request, Request::Cancel { .. });
        if self.input.pending_commands.len() >= MAX_PENDING_COMMANDS && !is_cancel {
            return Err(Error::busy("earlier commands are still waiting"));
        }
        let (service, caller) = (self.service.clone(), self.caller());
        let name = format!("{}: ", self.port().name);
        let mut call = Box::pin(async move {
            match service.call(&caller, &request).await {
                Ok(Reply::Line(line)) => line.replacen(&name, lead, 1),
                Ok(_) => "done".into(),
                Err(error) => error.to_string(),
            }
        });
        // It must take its place in the queue before what the client typed after it.
        match call.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
            Poll::Ready(text) => self.say(&text),
            Poll::Pending => self.input.pending_commands.push(call),
        }
        Ok(())
    }

    pub(super) fn poll_pending_commands(&mut self, cx: &mut Context<'_>) {
        let mut pending = std::mem::take(&mut self.input.pending_commands);
        pending.retain_mut(|command| match command.as_mut().poll(cx) {
            Poll::Ready(text) if !self.input.is_transparent => {
                self.say(&text);
                false
            }
            poll => poll.is_pending(),
        });
        self.input.pending_commands = pending;
    }
}
