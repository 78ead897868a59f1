//! Carries out a client's COM-PORT requests, and answers them in the order in which they came.

use std::collections::VecDeque;
use std::pin::Pin;
use std::task::{Context, Poll, Waker};
use std::time::Instant;

use serde::{Deserialize, Serialize};

use crate::auth::{Right, audit};
use crate::line::{BreakLength, Change, Settings};
use crate::port::{Action, Layer, Port, Reply};
use crate::proto::reset::ResetWatch;
use crate::proto::rfc2217::{Message, Origin, PURGE_RECEIVED, PURGE_UNSENT, Setting};
use crate::sequence;
use crate::session::Session;

const MAX_UNANSWERED: usize = 1024;

pub struct Requests {
    unanswered: VecDeque<Answer>,
    /// The line as it was after the last request that has been answered.
    settings: Settings,
    reset: ResetWatch,
    /// When the client's BREAK began, if it has not ended it.
    break_since: Option<Instant>,
}

enum Answer {
    Ready(Message),
    /// The value in force once every earlier request has been carried out.
    Current(Setting),
    CurrentBreak,
    /// What was asked for if it works, and else the value in force.
    Setting(Reply, Setting, Change),
    Break(Reply, bool),
}

#[derive(Serialize, Deserialize)]
pub struct KeptRequests {
    unanswered: Vec<KeptAnswer>,
    settings: Settings,
    reset: ResetWatch,
}

/// The port keeps the actions that `Setting` and `Break` wait for.
#[derive(Serialize, Deserialize)]
enum KeptAnswer {
    Ready(Message),
    Current(Setting),
    Setting(Setting, Change),
    Break(bool),
}

impl Requests {
    pub fn keep(mut self) -> KeptRequests {
        let cx = &mut Context::from_waker(Waker::noop());
        let no_break = || KeptAnswer::Ready(Message::Break(Some(false)));
        let keep = |answer| match answer {
            Answer::Ready(message) => KeptAnswer::Ready(message),
            Answer::Current(setting) => KeptAnswer::Current(setting),
            Answer::CurrentBreak => no_break(),
            Answer::Setting(mut reply, setting, change) => match Pin::new(&mut reply).poll(cx) {
                Poll::Pending => KeptAnswer::Setting(setting, change),
                Poll::Ready(Ok(())) => {
                    self.settings = self.settings.with(change);
                    KeptAnswer::Ready(Message::Set(setting, change))
                }
                Poll::Ready(Err(_)) => KeptAnswer::Current(setting),
            },
            Answer::Break(mut reply, on) => match Pin::new(&mut reply).poll(cx) {
                Poll::Pending => KeptAnswer::Break(on),
                Poll::Ready(outcome) => {
                    KeptAnswer::Ready(Message::Break(Some(on && outcome.is_ok())))
                }
            },
        };
        KeptRequests {
            unanswered: self.unanswered.into_iter().map(keep).collect(),
            settings: self.settings,
            reset: self.reset,
        }
    }

    pub fn revive(kept: KeptRequests, mut replies: VecDeque<Option<Reply>>) -> Self {
        let mut next = || replies.pop_front().flatten();
        let revive = |answer| match answer {
            KeptAnswer::Ready(message) => Answer::Ready(message),
            KeptAnswer::Current(setting) => Answer::Current(setting),
            KeptAnswer::Setting(setting, change) => next()
                .map_or(Answer::Current(setting), |reply| {
                    Answer::Setting(reply, setting, change)
                }),
            KeptAnswer::Break(on) => {
                next().map_or(Answer::CurrentBreak, |reply| Answer::Break(reply, on))
            }
        };
        Self {
            unanswered: kept.unanswered.into_iter().map(revive).collect(),
            settings: kept.settings,
            reset: kept.reset,
            break_since: None,
        }
    }

    pub fn new(session: &Session) -> Self {
        Self {
            unanswered: VecDeque::new(),
            settings: session.port().settings(),
            reset: ResetWatch::new(session.port().settings()),
            break_since: None,
        }
    }

    pub fn has_room(&self) -> bool {
        self.unanswered.len() < MAX_UNANSWERED
    }

    pub fn answer(&mut self, message: Message) {
        self.unanswered.push_back(Answer::Ready(message));
    }

    pub fn take(&mut self, message: Message, session: &mut Session) {
        if self.unanswered.is_empty() {
            self.settings = session.port().settings();
        }
        let answer = match message {
            Message::Signature(text) if text.is_empty() => {
                let (version, port) = (env!("CARGO_PKG_VERSION"), &session.port().name);
                Answer::Ready(Message::Signature(
                    format!("rackline {version} {port}").into(),
                ))
            }
            Message::Set(setting, change) if change.is_empty() => Answer::Current(setting),
            Message::Set(setting, change) => self.set(setting, change, session),
            Message::Break(None) => Answer::CurrentBreak,
            Message::Break(Some(on)) => set_break(on, session),
            Message::Purge(what) => {
                if what & PURGE_RECEIVED != 0 {
                    session.purge_output();
                }
                if what & PURGE_UNSENT != 0 {
                    session.seat().discard_data();
                }
                Answer::Ready(message)
            }
            _ => return,
        };
        self.unanswered.push_back(answer);
    }

    fn set(&mut self, setting: Setting, asked: Change, session: &Session) -> Answer {
        let (port, seat) = (session.port(), session.seat());
        if let Err(reason) = session.may(Right::SetLine) {
            // A watcher states the settings as it opens, like any other client.
            if port.settings().with(asked) != port.settings() {
                audit::refusal(&seat.who, Some(&port.name), format_args!("set: {reason}"));
            }
            return Answer::Current(setting);
        }
        let (layer, mut change) = (Layer::Client(seat.id()), asked);
        if let (Some(name), Setting::Dtr | Setting::Rts) = (&session.access().on_reset, setting) {
            let verdict = self.reset.judge(asked, Instant::now());
            change = verdict.change;
            let start = || sequence::start_named(session.registry(), port, &seat.who, name, layer);
            match verdict.run_sequence.then(start) {
                Some(Ok(running)) => running.detach(),
                Some(Err(reason)) => port.warn(&format!("on_reset: {reason}")),
                None => {}
            }
            // A client gives up on an answer long before a sequence need be over.
            if verdict.run_sequence || change.is_empty() {
                drop(seat.request(Action::Line(change, layer)));
                return Answer::Ready(Message::Set(setting, asked));
            }
        }
        Answer::Setting(seat.request(Action::Line(change, layer)), setting, asked)
    }

    pub fn poll(&mut self, cx: &mut Context<'_>, port: &Port, out: &mut Vec<u8>) {
        while let Some(answer) = self.unanswered.front_mut() {
            let message = match answer {
                Answer::Ready(message) => message.clone(),
                Answer::Current(setting) => Message::stating(*setting, self.settings),
                Answer::CurrentBreak => {
                    let lasts = |since: Instant| since.elapsed() < BreakLength::MAX.duration();
                    Message::Break(Some(self.break_since.is_some_and(lasts)))
                }
                Answer::Setting(reply, setting, change) => match Pin::new(reply).poll(cx) {
                    Poll::Pending => return,
                    Poll::Ready(Ok(())) => {
                        self.settings = self.settings.with(*change);
                        Message::Set(*setting, *change)
                    }
                    Poll::Ready(Err(reason)) => {
                        port.warn(&format!(
                            "an RFC 2217 client's change was refused: {reason}"
                        ));
                        Message::stating(*setting, self.settings)
                    }
                },
                Answer::Break(reply, on) => match Pin::new(reply).poll(cx) {
                    Poll::Pending => return,
                    Poll::Ready(outcome) => {
                        self.break_since = (*on && outcome.is_ok()).then(Instant::now);
                        Message::Break(Some(self.break_since.is_some()))
                    }
                },
            };
            message.encode(Origin::Server, out);
            self.unanswered.pop_front();
        }
    }
}

fn set_break(on: bool, session: &Session) -> Answer {
    if !on {
        return Answer::Break(session.seat().request(Action::BreakOff), false);
    }
    match session.may(Right::Break) {
        Ok(()) => Answer::Break(session.seat().request(Action::BreakOn), true),
        Err(reason) => {
            session
                .port()
                .note_refused_break(&session.seat().who, &reason);
            Answer::Ready(Message::Break(Some(false)))
        }
    }
}
