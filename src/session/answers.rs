//! Lets only one of a port's terminals answer each query of the device.
//!
//! That is the typist's, since a program asks for the size of the window that it is used from.
//! The others' answers wait a moment, in case the typist's client gives none.

use std::task::Context;
use std::time::Duration;

use tokio::time::Instant;

use super::kind::Kind;
use super::parts::{Asked, Session};
use crate::sys::Alarm;
use crate::text::{Query, first_answer};

const TYPISTS_TURN: Duration = Duration::from_millis(400);
/// A terminal that has not answered by then does not know the query.
const FORGOTTEN_AFTER: Duration = Duration::from_secs(10);
pub const MAX_ASKED: usize = 64;

impl Session {
    /// Passes keys on, and such answers among them as the device is to get.
    pub(super) fn forward_keys(&mut self, mut input: &[u8]) {
        self.screen
            .asked
            .retain(|asked| asked.at.elapsed() < FORGOTTEN_AFTER);
        let reports_focus = self.screen.terminal.reports_focus();
        while !self.input.is_transparent && (reports_focus || !self.screen.asked.is_empty()) {
            let is_expected = |query| match query {
                Query::Focus => reports_focus,
                _ => self.screen.asked.iter().any(|asked| asked.query == query),
            };
            let Some((query, place)) = first_answer(input, is_expected) else {
                break;
            };
            self.press(&input[..place.start]);
            self.answer(query, &input[place.clone()]);
            input = &input[place.end..];
        }
        self.press(input);
    }

    fn press(&mut self, keys: &[u8]) {
        if !keys.is_empty() {
            self.end_overlay();
            self.forward(keys);
        }
    }

    fn answer(&mut self, query: Query, answer: &[u8]) {
        let at = self
            .screen
            .asked
            .iter()
            .position(|asked| asked.query == query);
        let asked = at.and_then(|at| self.screen.asked.remove(at));
        if !self.port().may_type(&self.seat) {
            return;
        }
        let is_exact = self.kind == Kind::Telnet && !self.repaints() && self.input.menu.is_none();
        let must_wait = !is_exact && self.port().prefers_another_terminal(&self.seat);
        match asked {
            None if must_wait => {}
            None => self.forward(answer),
            Some(asked) if must_wait => {
                let held = Asked {
                    at: Instant::now(),
                    ..asked
                };
                if self.screen.held_answers.len() < MAX_ASKED {
                    self.screen.held_answers.push_back((held, answer.to_vec()));
                }
            }
            Some(asked) => self.give(&asked, answer, is_exact),
        }
    }

    fn give(&mut self, asked: &Asked, answer: &[u8], even_if_second: bool) {
        if even_if_second || !self.port().is_answered(asked.query, asked.place) {
            self.port().note_answer(asked.query, asked.place);
            self.forward(answer);
        }
    }

    pub(super) fn poll_held_answers(&mut self, cx: &mut Context<'_>, alarm: &mut Alarm) {
        let mut is_due = |(held, _): &mut (Asked, _)| alarm.has_come(cx, held.at + TYPISTS_TURN);
        while let Some((asked, answer)) = self.screen.held_answers.pop_front_if(&mut is_due) {
            if self.port().may_type(&self.seat) {
                self.give(&asked, &answer, false);
            }
        }
    }
}
