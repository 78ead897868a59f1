//! A client's input, on its way to the port's queue.

use super::Session;
use crate::auth::Right;
use crate::config::Enter;
use crate::port::{Action, Pacing};
use crate::proto::menu::Typed;

impl Session {
    pub fn typed(&mut self, mut bytes: &[u8]) {
        self.has_typed = true;
        while !bytes.is_empty() && self.ending.is_none() {
            let piece = match &mut self.menu {
                Some(menu) if !self.is_transparent => menu.next(&mut bytes),
                _ => Some(Typed::Data(std::mem::take(&mut bytes))),
            };
            match piece {
                Some(Typed::Data(data)) => self.forward(data),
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
        self.has_typed = true;
        if self.ending.is_none() && self.admits_input(1) {
            self.seat.submit(Action::Key(key));
        }
    }

    /// A BREAK of the port's own length.
    pub fn send_break(&mut self) {
        self.has_typed = true;
        if self.ending.is_some() {
            return;
        }
        match self.may(Right::Break) {
            Ok(()) => self
                .seat
                .submit(Action::Break(self.port().config().break_length)),
            Err(reason) => {
                self.port().note_refused_break(&self.seat, &reason);
                self.refuse(&format!("no BREAK was sent: {reason}"), true);
            }
        }
    }

    fn admits_input(&mut self, count: usize) -> bool {
        // A client that was set up to watch has no input to lose, so it may stay.
        let (reason, fatal) = match (&self.may_write, self.keyboard()) {
            (Ok(()), Ok(())) => return true,
            (Err(reason), _) => (reason.clone(), false),
            (Ok(()), Err(reason)) => (reason, true),
        };
        self.has_lost_input = true;
        self.port().note_refused_input(&self.seat, count, &reason);
        let hint = match &self.menu {
            Some(menu) if fatal => format!("; {} t takes it", menu.key_name()),
            _ => String::new(),
        };
        self.refuse(&format!("input was dropped: {reason}{hint}"), fatal);
        false
    }

    pub(super) fn forward(&mut self, typed: &[u8]) {
        if !self.admits_input(typed.len()) {
            return;
        }
        if self.is_transparent {
            return self.seat.write(typed, Pacing::default());
        }
        let (mut data, entered);
        data = typed;
        if let Some(enter) = self.access.enter.filter(|_| self.is_person()) {
            entered = replace_enter(data, enter, &mut self.typed_cr);
            data = &entered;
        }
        if let Some(converter) = &mut self.converter {
            self.scratch.clear();
            converter.to_device(data, &mut self.scratch);
            data = &self.scratch;
        }
        self.seat.write(data, Pacing::of(&self.access));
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
