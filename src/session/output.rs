//! The port's output and events, on their way to a client.

use super::{Session, Wire, waits_for_device};
use crate::port::{Event, Next, Party};

/// What is encoded for one write.
const BATCH: usize = 64 << 10;

impl Session {
    /// Gives the wire a batch of what waits, and returns whether anything did.
    pub(super) fn fill(&mut self, wire: &mut impl Wire) -> bool {
        let mut found = false;
        while self.ending.is_none() && wire.wants_output() && wire.backlog() < BATCH {
            let next = self.cursor.read(BATCH, |data| {
                let mut data = data;
                if let Some(converter) = self.converter.as_mut().filter(|_| !self.is_transparent) {
                    self.scratch.clear();
                    converter.to_client(data, &mut self.scratch);
                    data = &self.scratch;
                }
                self.voice.mid_line = data.last().map_or(self.voice.mid_line, |&b| b != b'\n');
                wire.send(data);
            });
            match next {
                Next::Nothing => break,
                Next::Data => self.was_active = true,
                Next::Skipped(count) => self.skipped(count),
                Next::Event(event, _) => {
                    wire.on_event(&event);
                    self.on_event(&event);
                }
            }
            self.speak(wire);
            found = true;
        }
        found
    }

    /// A client that cannot be told of a hole is closed as soon as there is one.
    pub(super) fn close_if_overrun(&mut self) {
        if !self.hears_notices()
            && self.cursor.is_overrun()
            && let Next::Skipped(count) = self.cursor.read(0, |_| {})
        {
            self.skipped(count);
        }
    }

    fn skipped(&mut self, count: u64) {
        let port = self.port();
        port.counters.borrow_mut().skipped_bytes += count;
        port.warn(&format!(
            "{} reads too slowly: {count} bytes skipped",
            self.seat.label()
        ));
        if let Some(converter) = &mut self.converter {
            converter.resync();
        }
        self.refuse(
            &format!("{count} bytes skipped: this client reads too slowly"),
            true,
        );
    }

    /// Throws away the output that waits for this client.
    pub fn purge_output(&mut self) {
        self.cursor.skip_to_end();
    }

    fn on_event(&mut self, event: &Event) {
        match event {
            Event::DeviceDown(cause) if waits_for_device(self.kind, &self.access) => {
                self.was_told_of_loss = true;
                self.refuse(
                    &format!("the device is down: {cause}; waiting for it"),
                    false,
                );
            }
            Event::DeviceDown(cause) => self.end(format!("the device is down: {cause}"), true),
            Event::DeviceUp(name) if std::mem::take(&mut self.was_told_of_loss) => {
                if let Some(converter) = &mut self.converter {
                    converter.resync();
                }
                self.tell(&format!("the device is back: {name}"));
            }
            _ if self.menu.is_some() => {
                if let Some(news) = self.news(event) {
                    self.tell(&news);
                }
            }
            _ => {}
        }
    }

    /// What a client with a command key is told of the others.
    fn news(&mut self, event: &Event) -> Option<String> {
        let own = self.seat.id();
        let is_other = |party: &Party| party.id != own;
        Some(match event {
            Event::Attach(party) if is_other(party) => format!("{} joined", party.label),
            Event::Leave(party, _) if is_other(party) => format!("{} left", party.label),
            Event::Break(party, millis) => {
                let length = millis.map(|millis| format!(" ({millis} ms)"));
                let by = is_other(party).then(|| format!(" by {}", party.label));
                format!(
                    "BREAK sent{}{}",
                    length.unwrap_or_default(),
                    by.unwrap_or_default()
                )
            }
            Event::Settings(party, settings) => {
                let before = std::mem::replace(&mut self.known_settings, *settings);
                let matters = is_other(party) && before.change_to(*settings).alters_framing();
                matters.then(|| format!("the line was set to {settings} by {}", party.label))?
            }
            Event::Sequence(party, name) if *party.label != *self.seat.label() => {
                format!("{} runs the sequence {name}", party.label)
            }
            Event::LineErrors(_) => event.to_string(),
            _ => return None,
        })
    }
}
