//! A client's input, on its way to the port's queue.

use super::parts::Session;
use crate::auth::Right;
use crate::config::Enter;
use crate::port::{Action, Pacing};
use crate::proto::menu::Typed;

impl Session {
    pub fn typed(&mut self, mut bytes: &[u8]) {
        self.input.has_typed = true;
        while !bytes.is_empty() && self.ending.is_none() {
            let piece = match &mut self.input.menu {
                Some(menu) if !self.input.is_transparent => menu.next(&mut bytes),
                _ => Some(Typed::Data(std::mem::take(&mut bytes))),
            };
            match piece {
                Some(Typed::Data(data)) => self.forward_keys(data),
                Some(Typed::Echo(echo)) => self.show(&echo),
                Some(Typed::Command(command)) => self
                    .obey(command)
                    .unwrap_or_else(|reason| self.say(reason.message())),
                None => {}
            }
        }
    }

    /// A telnet command that stands for this key.
    pub fn key(&mut self, key: u8) {
        self.input.has_typed = true;
        if self.ending.is_none() && self.admits_input(1) {
            self.seat.submit(Action::Key(key));
        }
    }

    /// A BREAK of the port's own length.
    pub fn send_break(&mut self) {
        self.input.has_typed = true;
        if self.ending.is_some() {
            return;
        }
        match self.may(Right::Break) {
            Ok(()) => self
                .seat
                .submit(Action::Break(self.port().config().break_length)),
            Err(reason) => {
                self.port().note_refused_break(&self.seat.who, &reason);
                self.refuse(&format!("no BREAK was sent: {reason}"), true);
            }
        }
    }

    /// Says why a BREAK that the protocol cannot place was not sent, and how to send one.
    pub fn decline_break(&mut self, reason: &str) {
        let way = match &self.input.menu {
            Some(menu) => format!("{} b", menu.key_name()),
            None => "the break command".into(),
        };
        self.tell(&format!("no BREAK was sent: {reason}; use {way}"));
    }

    fn admits_input(&mut self, count: usize) -> bool {
        // A client that was set up to watch has no input to lose, so it may stay.
        let (reason, fatal) = match (&self.rights.may_write, self.seat.keyboard()) {
            (Ok(()), Ok(())) => return true,
            (Err(reason), _) => (reason.clone(), false),
            (Ok(()), Err(reason)) => (reason, true),
        };
        self.port().note_refused_input(&self.seat, count, &reason);
        let hint = match &self.input.menu {
            Some(menu) if fatal => format!("; {} t takes it", menu.key_name()),
            _ => String::new(),
        };
        self.refuse_input(&format!("input was dropped: {reason}{hint}"), fatal);
        false
    }

    pub(super) fn forward(&mut self, typed: &[u8]) {
        if !self.admits_input(typed.len()) {
            return;
        }
        if self.input.is_transparent {
            return self.seat.write(typed, Pacing::default());
        }
        let (mut data, entered);
        data = typed;
        if let Some(enter) = self.rights.access.enter.filter(|_| self.kind.is_person()) {
            entered = replace_enter(data, enter, &mut self.input.is_after_cr);
            data = &entered;
        }
        if let Some(converter) = &mut self.conversion.converter {
            self.conversion.scratch.clear();
            converter.to_device(data, &mut self.conversion.scratch);
            data = &self.conversion.scratch;
        }
        self.seat.write(data, Pacing::of(&self.rights.access));
    }
}

/// CR, LF and CR LF are each one Enter.
fn replace_enter(typed: &[u8], enter: Enter, after_cr: &mut bool) -> Vec<u8> {
    let mut out = Vec::with_capacity(typed.len());
    for &byte in typed {
        match (byte, std::mem::replace(after_cr, byte == b'\r')) {
            (b'\n', true) => {}
            (b'\r' | b'\n', _) => out.extend_from_slice(enter.bytes()),
            _ => out.push(byte),
        }
    }
    out
}
