//! The port's output and events, on their way to a client.

use std::task::Context;

use tokio::time::Instant;

use super::answers::MAX_ASKED;
use super::framing::Framing;
use super::parts::{Asked, Session};
use super::wire::Wire;
use crate::port::{Event, Next, Party};
use crate::sys::{Alarm, spare};

/// What is encoded for one write.
const BATCH: usize = 64 << 10;
/// A client that is far behind takes smaller steps, so that its progress shows sooner.
const SMALL_BATCH: usize = 16 << 10;
const FAR_BEHIND: u64 = 2 << 20;

impl Session {
    /// Gives the wire a batch of what waits, and returns whether anything did.
    pub(super) fn fill(&mut self, wire: &mut impl Wire) -> bool {
        let mut found = false;
        let batch = if self.output.cursor.lag() < FAR_BEHIND {
            BATCH
        } else {
            SMALL_BATCH
        };
        self.follow_framing(wire);
        let is_watched = self.kind.is_person() && !self.input.is_transparent;
        while self.ending.is_none()
            && wire.wants_output()
            && wire.backlog() < batch
            && !self.awaits_first_paint()
        {
            let start = self.output.cursor.place();
            let next = self.output.cursor.read(batch, |data| {
                self.output.moved += data.len();
                if is_watched {
                    self.screen.terminal.feed(data, |query, end| {
                        let (asked, place) = (&mut self.screen.asked, start + end as u64);
                        asked.drain(..asked.len().saturating_sub(MAX_ASKED));
                        asked.push_back(Asked {
                            query,
                            place,
                            at: Instant::now(),
                        });
                    });
                }
                let mut data = data;
                if let Some(converter) = self
                    .conversion
                    .converter
                    .as_mut()
                    .filter(|_| !self.input.is_transparent)
                {
                    self.conversion.scratch.clear();
                    spare::lend(&mut self.conversion.scratch, data.len());
                    converter.to_client(data, &mut self.conversion.scratch);
                    data = &self.conversion.scratch;
                }
                self.voice.mid_line = data.last().map_or(self.voice.mid_line, |&b| b != b'\n');
                match &mut self.output.framing {
                    Some(framing) => framing.push(data, &mut |frame| wire.send(frame)),
                    None => wire.send(data),
                }
                spare::take_back(&mut self.conversion.scratch);
            });
            match next {
                Next::Nothing => break,
                Next::Data
                    if self
                        .output
                        .framing
                        .as_ref()
                        .is_some_and(|framing| framing.is_closed) =>
                {
                    self.output.is_owed = true;
                    self.end("the device printed the text of close_on", false);
                }
                Next::Data => {}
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

    /// Whether another round of output could find anything to do, or a timer to set.
    pub(super) fn has_more_to_show(&self) -> bool {
        self.output.cursor.backlog().is_some()
            || !self.voice.unsaid.is_empty()
            || self.screen.repaint.is_some()
            || self.screen.overlay_until.is_some()
            || self.output.framing.is_some()
    }

    pub(super) fn note_place(&self, wire: &mut impl Wire) {
        let held = self
            .output
            .framing
            .as_ref()
            .map_or(0, |framing| framing.held());
        wire.note_place(self.output.cursor.bookmark(held));
    }

    /// Follows a reload. A file transfer is neither held nor looked into.
    fn follow_framing(&mut self, wire: &mut impl Wire) {
        let (access, is_plain) = (&self.rights.access, self.input.is_transparent);
        let is_outdated = |framing: &mut Box<Framing>| is_plain || !framing.suits(access);
        if let Some(mut outdated) = self.output.framing.take_if(is_outdated) {
            outdated.release(&mut |frame| wire.send(frame));
        }
        if self.output.framing.is_none() && !is_plain {
            self.output.framing = Framing::new(access);
        }
    }

    /// Gives the wire the frame that is held, if its time has come. Returns whether it had.
    pub(super) fn poll_frame(
        &mut self,
        cx: &mut Context<'_>,
        alarm: &mut Alarm,
        wire: &mut impl Wire,
    ) -> bool {
        let framing = self.output.framing.as_ref();
        let is_due =
            framing.is_some_and(|framing| framing.is_due(cx, alarm, self.port().settings()));
        if is_due {
            self.release_frame(wire);
        }
        is_due
    }

    /// Before anything else goes to the client, which must not overtake the frame.
    pub(super) fn release_frame(&mut self, wire: &mut impl Wire) {
        if let Some(framing) = &mut self.output.framing {
            framing.release(&mut |frame| wire.send(frame));
        }
    }

    /// Counts what a stalled client has lost so far. One that cannot be told of it is closed.
    pub(super) fn count_overrun(&mut self) {
        let overrun = self.output.cursor.overrun();
        if overrun > self.output.counted_overrun && self.ending.is_none() {
            self.count_skipped(overrun);
            if !self.hears_notices() {
                self.skipped(overrun);
            }
        }
    }

    fn count_skipped(&mut self, total: u64) {
        let counted = std::mem::replace(&mut self.output.counted_overrun, total);
        let port = self.port();
        port.counters.borrow_mut().skipped_bytes += total - counted;
        if counted == 0 {
            let text = format!(
                "{} reads too slowly, and has output skipped",
                self.seat.label()
            );
            port.remark(text);
        }
    }

    fn skipped(&mut self, count: u64) {
        self.count_skipped(count);
        self.output.counted_overrun = 0;
        self.conversion.resync();
        self.refuse(
            &format!("{count} bytes skipped: this client reads too slowly"),
            true,
        );
    }

    /// Throws away the output that waits for this client.
    pub fn purge_output(&mut self) {
        self.output.cursor.skip_to_end();
        self.output.framing = None;
        self.output.counted_overrun = 0;
    }

    fn on_event(&mut self, event: &Event) {
        match event {
            Event::DeviceDown(_) if self.output.was_told_of_loss => {}
            Event::DeviceDown(cause) if self.waits_for_device() => {
                let text = format!("the device is down: {cause}; waiting for it");
                self.output.was_told_of_loss = true;
                self.refuse(&text, false);
            }
            Event::DeviceDown(cause) => {
                self.output.is_owed = true;
                self.end(format!("the device is down: {cause}"), true);
            }
            Event::DeviceUp(name) if std::mem::take(&mut self.output.was_told_of_loss) => {
                self.conversion.resync();
                self.tell(&format!("the device is back: {name}"));
            }
            Event::Overflow if self.output.has_resumed => {
                self.output.is_owed = !self.hears_notices();
                self.conversion.resync();
                self.refuse("output may have been lost during the restart", true);
            }
            _ if self.input.menu.is_some() => {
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
                let before = std::mem::replace(&mut self.output.known_settings, *settings);
                let matters = is_other(party) && before.change_to(*settings).alters_framing();
                matters.then(|| format!("the line was set to {settings} by {}", party.label))?
            }
            Event::Sequence(party, name) if *party.label != *self.seat.label() => {
                format!("{} runs the sequence {name}", party.label)
            }
            Event::Power(party, _) if *party.label != *self.seat.label() => event.to_string(),
            Event::LineErrors(_) => event.to_string(),
            _ => return None,
        })
    }
}
