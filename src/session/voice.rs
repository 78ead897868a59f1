//! What the server itself says to a client: notices, the banner, a replay and the menu's answers.

use std::time::Duration;

use tokio::time::Instant;

use super::{Kind, Session, Wire};
use crate::config::Banner;
use crate::text::{self, printable};

/// Past this, a client that asks for more than it reads is not answered.
const MAX_UNSAID: usize = 256 << 10;
/// A paste that is refused key by key is worth one notice in this time.
const REPEAT_AFTER: Duration = Duration::from_secs(5);

const REPLAY_EVERY: Duration = Duration::from_millis(100);

#[derive(Default)]
pub struct Voice {
    unsaid: Vec<u8>,
    /// Whether the client's cursor is in the middle of a line.
    pub mid_line: bool,
    last_refusal: Option<(String, Instant)>,
    next_replay: Option<Instant>,
}

impl Voice {
    pub fn has_words(&self) -> bool {
        !self.unsaid.is_empty()
    }

    /// A replay scans the whole scrollback, and one read can ask for thousands.
    pub fn may_replay(&mut self) -> bool {
        let now = Instant::now();
        let may = self.next_replay.is_none_or(|next| now >= next);
        if may {
            self.next_replay = Some(now + REPLAY_EVERY);
        }
        may
    }
}

/// `[rackline: TEXT]`, with no line end.
pub fn notice_line(text: &str) -> String {
    format!("[rackline: {}]", printable(text))
}

impl Session {
    pub(super) fn hears_notices(&self) -> bool {
        super::hears_notices(self.kind, &self.access)
    }

    /// Puts text on the client's screen as it is.
    pub(super) fn show(&mut self, bytes: &[u8]) {
        if self.voice.unsaid.len() < MAX_UNSAID {
            self.voice.unsaid.extend_from_slice(bytes);
            self.voice.mid_line = bytes.last().map_or(self.voice.mid_line, |&b| b != b'\n');
        }
    }

    pub(super) fn show_line(&mut self, line: &str) {
        let line = match (self.kind, self.voice.mid_line) {
            (Kind::Pipe, _) => format!("{line}\n"),
            (_, true) => format!("\r\n{line}\r\n"),
            (_, false) => format!("{line}\r\n"),
        };
        self.show(line.as_bytes());
    }

    /// Answers something that the client asked for.
    pub fn say(&mut self, text: &str) {
        self.show_line(&notice_line(text));
    }

    /// Tells the client something that it did not ask for, if it can be told.
    pub(super) fn tell(&mut self, text: &str) {
        if self.hears_notices() && !self.is_transparent {
            self.say(text);
        }
    }

    /// Reports a failure of the wire. If it is `fatal`, a client that cannot be told is closed.
    pub(super) fn refuse(&mut self, text: &str, fatal: bool) {
        if !self.hears_notices() {
            if fatal {
                self.end(text, true);
            }
            return;
        }
        let now = Instant::now();
        let is_repeat = |(last, at): &(String, Instant)| last == text && now < *at + REPEAT_AFTER;
        if text.starts_with("input") && self.voice.last_refusal.as_ref().is_some_and(is_repeat) {
            return;
        }
        self.voice.last_refusal = Some((text.to_owned(), now));
        self.leave_transparency();
        self.say(text);
    }

    pub(super) fn speak(&mut self, wire: &mut impl Wire) {
        if self.voice.unsaid.is_empty() || wire.backlog() >= MAX_UNSAID {
            return;
        }
        let unsaid = std::mem::take(&mut self.voice.unsaid);
        match self.kind {
            Kind::Stream => {}
            Kind::Pipe => wire.send_aside(&String::from_utf8_lossy(&unsaid)),
            Kind::Telnet | Kind::Terminal { .. } => wire.send(&unsaid),
        }
    }

    pub(super) fn greet(&mut self) {
        if self.kind == Kind::Stream {
            return;
        }
        match self.access.banner.clone() {
            Banner::Text(text) => {
                let text = text.replace("\r\n", "\n").replace('\n', "\r\n");
                self.show(text.as_bytes());
            }
            Banner::Summary => self.say(&self.summary()),
            // Nothing else would show that the terminal is taken, or how to get it back.
            Banner::Off if matches!(self.kind, Kind::Terminal { .. }) => self.tell(&self.summary()),
            Banner::Off => {}
        }

        let is_chatty = self.menu.is_some() || self.access.banner == Banner::Summary;
        if self.is_person() && self.access.replay_lines > 0 {
            self.replay(self.access.replay_lines, is_chatty && self.hears_notices());
        }
        if let (true, Err(reason)) = (is_chatty, self.may_write.clone().and(self.keyboard())) {
            self.tell(&format!("you are watching: {reason}"));
        }
        if let Some(absence) = self.port().absence() {
            self.was_told_of_loss = true;
            self.tell(&format!("{absence}; waiting for it"));
        }
    }

    fn summary(&self) -> String {
        let (port, config) = (self.port(), self.port().config());
        let mut text = port.name.clone();
        if !config.description.is_empty() {
            text += &format!(" ({})", config.description);
        }
        text += &format!(", {}", port.settings());
        let clients = port.clients();
        let others = clients
            .iter()
            .filter(|client| client.id() != self.seat.id());
        match others
            .map(|client| client.label())
            .collect::<Vec<_>>()
            .join(", ")
        {
            others if others.is_empty() => text += "; nobody else is here",
            others => text += &format!("; also here: {others}"),
        }
        if let Some(key) = self.menu.as_ref().map(|menu| menu.key_name()) {
            text += &format!("; {key} ? for help, {key} q to quit");
        }
        text
    }

    /// Returns whether there was anything to replay.
    pub(super) fn replay(&mut self, lines: usize, announce: bool) -> bool {
        let mut recent = text::replay(&self.cursor.scrollback(), lines);
        if let Some(mut converter) = self.new_converter() {
            converter.to_client(&std::mem::take(&mut recent), &mut recent);
        }
        if recent.is_empty() {
            return false;
        }
        if announce {
            self.say("recent output follows");
        } else if self.voice.mid_line {
            self.show(b"\r\n");
        }
        self.show(&recent);
        true
    }
}
