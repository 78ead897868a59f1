//! What the server itself says to a client: notices, the banner, a replay and the menu's answers.

use std::time::{Duration, SystemTime};

use tokio::time::Instant;

use super::kind::Kind;
use super::parts::{Repaint, Session, Voice};
use super::wire::Wire;
use crate::config::{Banner, LogMode, Text};
use crate::port::Busy;
use crate::text::{self, printable};

/// Past this, a client that asks for more than it reads is not answered.
const MAX_UNSAID: usize = 256 << 10;
/// A paste that is refused key by key is worth one notice in this time.
const REPEAT_AFTER: Duration = Duration::from_secs(5);

const REPLAY_EVERY: Duration = Duration::from_millis(100);

impl Voice {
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
        if self.hears_notices() && !self.input.is_transparent {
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
        self.voice.last_refusal = None;
        self.leave_transparency();
        self.say(text);
    }

    /// The same for input, which is refused key by key.
    pub(super) fn refuse_input(&mut self, text: &str, fatal: bool) {
        self.input.has_lost_some = true;
        let now = Instant::now();
        let is_repeat = |(last, at): &(String, Instant)| last == text && now < *at + REPEAT_AFTER;
        if !(self.hears_notices() && self.voice.last_refusal.as_ref().is_some_and(is_repeat)) {
            self.refuse(text, fatal);
            self.voice.last_refusal = Some((text.to_owned(), now));
        }
    }

    pub(super) fn speak(&mut self, wire: &mut impl Wire) {
        if self.voice.unsaid.is_empty() || wire.backlog() >= MAX_UNSAID {
            return;
        }
        let unsaid = std::mem::take(&mut self.voice.unsaid);
        if self.kind != Kind::Stream {
            self.release_frame(wire);
        }
        match self.kind {
            Kind::Stream => {}
            _ if self.is_on_a_drawn_screen() && !self.seat.has_departed() => self.overlay(&unsaid),
            Kind::Pipe => wire.send_aside(&String::from_utf8_lossy(&unsaid)),
            Kind::Telnet | Kind::Terminal { .. } => wire.send(&unsaid),
        }
    }

    /// The listener's `greeting`, which goes first and on any protocol.
    pub(super) fn send_greeting(&self, wire: &mut impl Wire) {
        match &self.access().greeting {
            Some(Text::Characters(text)) => {
                let client = self.seat.who.peer.map(|peer| peer.ip().to_string());
                let line = self
                    .port()
                    .config()
                    .settings
                    .with(self.access().line.unwrap_or_default());
                let now = humantime::format_rfc3339_seconds(SystemTime::now()).to_string();
                let (date, time) = now
                    .trim_end_matches('Z')
                    .split_once('T')
                    .unwrap_or_default();
                let text = text
                    .replace("{client}", client.as_deref().unwrap_or("localhost"))
                    .replace("{line}", &line.to_string())
                    .replace("{date}", date)
                    .replace("{time}", time);
                wire.send(text.as_bytes());
            }
            Some(Text::Bytes(bytes)) => wire.send(bytes),
            None => {}
        }
    }

    pub(super) fn greet(&mut self) {
        if self.kind == Kind::Stream {
            return;
        }
        match self.rights.access.banner.clone() {
            Banner::Text(text) => {
                let text = text.replace("\r\n", "\n").replace('\n', "\r\n");
                self.show(text.as_bytes());
            }
            Banner::Summary => self.say(&self.summary()),
            // Nothing else would show that the terminal is taken, or how to get it back.
            Banner::Off if matches!(self.kind, Kind::Terminal { .. }) => self.tell(&self.summary()),
            Banner::Off => {}
        }

        let is_chatty = self.input.menu.is_some() || self.rights.access.banner == Banner::Summary;
        if self.is_on_a_drawn_screen() {
            self.screen.repaint = Some(Repaint::First);
        } else if self.kind.is_person() && self.rights.access.replay_lines > 0 {
            self.replay(
                self.rights.access.replay_lines,
                is_chatty && self.hears_notices(),
            );
        }
        if let (true, Err(reason)) = (
            is_chatty,
            self.rights.may_write.clone().and(self.seat.keyboard()),
        ) {
            self.tell(&format!("you are watching: {reason}"));
        }
        // What an earlier client left behind would look like a fault of the device.
        let is_news = |busy: &Busy| {
            is_chatty || (matches!(busy, Busy::Input { .. }) && self.rights.may_write.is_ok())
        };
        if let Some(busy) = self.port().busy().filter(is_news) {
            self.tell_of_wait("ahead of your input", &busy);
        }
        self.tell_of_absence();
    }

    /// In place of `greet`, for a client that goes on where it stopped.
    pub(super) fn resume(&mut self) {
        self.output.has_resumed = true;
        self.voice.mid_line = true;
        self.tell_of_absence();
    }

    fn tell_of_absence(&mut self) {
        if let Some(absence) = self.port().absence() {
            self.output.was_told_of_loss = true;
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
        text.extend(self.last_output().map(|last| format!("; {last}")));
        if let Some(key) = self.key_name() {
            text += &format!("; {key} ? for help, {key} q to quit");
        }
        text
    }

    /// A silent console looks dead, so the banner says when it last spoke.
    fn last_output(&self) -> Option<String> {
        let port = self.port();
        let Some(last) = port.last_output() else {
            return self
                .key_name()
                .map(|_| "no output since the port was started".into());
        };
        let way = match self.key_name() {
            _ if self.is_on_a_drawn_screen() => String::new(),
            _ if self.access().replay_lines > 0 && self.kind.is_person() => ", shown below".into(),
            Some(key) => format!(", {key} r shows it"),
            None if port.config().log.mode == LogMode::Off => String::new(),
            None => format!(", `rackline log {}` shows it", port.name),
        };
        Some(format!("last output {}{way}", text::ago(last)))
    }

    pub(super) fn tell_of_wait(&mut self, lead: &str, busy: &Busy) {
        self.input.was_told_of_wait = true;
        let may_end = busy.owner() == self.seat.label() || self.may_manage();
        let way = match self.key_name() {
            Some(key) if may_end => format!("; {key} c cancels it"),
            _ => String::new(),
        };
        self.tell(&format!("{lead}: {busy}{way}"));
    }

    /// Returns whether there was anything to replay.
    pub(super) fn replay(&mut self, lines: usize, announce: bool) -> bool {
        let mut recent = text::replay(&self.output.cursor.scrollback(), lines);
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
