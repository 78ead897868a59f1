//! Keeps a client's terminal right while a device draws on it.
//!
//! Whatever the server has to say then stands over the first rows for a moment, and the screen is
//! painted again afterwards.

use std::task::Context;
use std::time::Duration;

use tokio::time::Instant;

use super::kind::Kind;
use super::parts::{Repaint, Session};
use super::wire::Wire;
use crate::sys::{self, Alarm};
use crate::text::{Canvas, Encoding, Size};

/// For one line, and for each further one.
const SHOWN_FOR: (Duration, Duration) = (Duration::from_secs(2), Duration::from_millis(600));
const LONGEST_OVERLAY: usize = 4 << 10;
/// A paint is kilobytes, and one key can ask for it.
const PAINT_EVERY: Duration = Duration::from_millis(50);

impl Session {
    pub(super) fn repaints(&self) -> bool {
        let is_terminal = matches!(self.kind, Kind::Terminal { .. });
        self.kind.is_person() && self.access().repaint.unwrap_or(is_terminal)
    }

    /// Whether text of ours would spoil a screen that we can put right again.
    pub(super) fn is_on_a_drawn_screen(&self) -> bool {
        self.repaints() && !self.input.is_transparent && self.port().is_drawn()
    }

    pub(super) fn overlay(&mut self, text: &[u8]) {
        let screen = &mut self.screen;
        screen.overlay.extend_from_slice(text);
        let excess = screen.overlay.len().saturating_sub(LONGEST_OVERLAY);
        screen.overlay.drain(..excess);
        let lines = text
            .split(|&byte| byte == b'\n')
            .filter(|line| line.len() > 1)
            .count();
        let time = SHOWN_FOR.0 + SHOWN_FOR.1 * lines.clamp(1, 16).saturating_sub(1) as u32;
        screen.overlay_until = screen.overlay_until.max(Some(Instant::now() + time));
        self.ask_for_paint();
    }

    pub(super) fn end_overlay(&mut self) {
        if self.screen.overlay_until.take().is_some() {
            self.screen.overlay = Vec::new();
            if self.port().is_drawn() {
                self.ask_for_paint();
            }
        }
    }

    pub(super) fn ask_for_paint(&mut self) {
        self.screen.repaint.get_or_insert(Repaint::Again);
    }

    /// A client that has yet to get its first screen is given no output.
    pub(super) fn awaits_first_paint(&self) -> bool {
        self.screen.repaint == Some(Repaint::First)
    }

    /// Returns whether it gave the wire anything.
    pub(super) fn poll_paint(
        &mut self,
        cx: &mut Context<'_>,
        alarm: &mut Alarm,
        wire: &mut impl Wire,
    ) -> bool {
        let is_asking = self
            .input
            .menu
            .as_ref()
            .is_some_and(|menu| menu.is_asking());
        // The screen of a device that is down must not look alive.
        let stays = is_asking || self.output.was_told_of_loss;
        if self
            .screen
            .overlay_until
            .is_some_and(|end| !stays && alarm.has_come(cx, end))
        {
            self.end_overlay();
        }
        let is_first = self.awaits_first_paint();
        let is_due =
            self.screen.repaint.is_some() && wire.backlog() == 0 && !self.input.is_transparent;
        if !is_due
            || (!is_first && self.output.cursor.lag() > 0)
            || self
                .screen
                .next_paint
                .is_some_and(|next| !alarm.has_come(cx, next))
        {
            return false;
        }
        let port = self.seat.port();
        let canvas = Canvas {
            terminal: &self.screen.terminal,
            window: self.seat.window.get().map(Size::from),
            encoding: match port.speaks_utf8() {
                true => Encoding::UTF8,
                false => port.config().encoding,
            },
            is_first,
            overlay: &self.screen.overlay,
        };
        let Some(mut paint) = self
            .output
            .cursor
            .meet_screen(|screen| screen.paint(&canvas))
        else {
            sys::give_way(cx);
            return false;
        };
        self.screen.repaint = None;
        self.screen.next_paint = Some(Instant::now() + PAINT_EVERY);
        self.screen.terminal.feed(&paint, |_, _| {});
        self.conversion.converter = self.new_converter();
        if let Some(converter) = &mut self.conversion.converter {
            converter.to_client(&std::mem::take(&mut paint), &mut paint);
        }
        self.release_frame(wire);
        wire.send(&paint);
        self.voice.mid_line = true;
        true
    }

    /// Gives the terminal back as the client had it. A plain telnet client gets nothing but the device's bytes.
    pub(super) fn restore_terminal(&mut self, wire: &mut impl Wire) {
        if self.repaints() || self.input.menu.is_some() {
            wire.send(self.screen.terminal.restore().as_bytes());
        }
    }
}
