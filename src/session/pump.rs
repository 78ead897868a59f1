//! Drives a session: moves bytes both ways, and keeps its timers, until it ends.

use std::future::poll_fn;
use std::io;
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::time::Instant;

use super::delivery::{self, Stall};
use super::kind::Kind;
use super::menu::TRANSPARENT_IDLE;
use super::parts::{Ending, Session};
use super::wire::Wire;
use crate::port::Busy;
use crate::registry::time_until;
use crate::sys::{self, Alarm};

/// Input is not read while this much waits for a client, since some of it asks for answers.
const MAX_BACKLOG: usize = 256 << 10;
/// Reads, and batches of output, before the other tasks get their turn.
const TURN: usize = 2;

/// Less output than this is a console's chatter, which must not keep a client transparent for ever.
const TRANSFER_OUTPUT: usize = 2 << 10;

/// A client that has half-closed is still given output, until this much silence.
const LINGER_QUIET: Duration = Duration::from_secs(2);
/// A person's client goes even if the device never falls silent.
const LINGER_LIMIT: Duration = Duration::from_secs(10);

/// While input is not read, this is how often we look whether the client is still there.
const CHECK_EVERY: Duration = Duration::from_millis(250);
/// A probe resets a closed connection, with the input still in it. So it is the last resort.
const PROBE_AFTER_CHECKS: u32 = 12;
const BRIEF_HOLD: Duration = Duration::from_millis(750);

struct Pump<'a, W> {
    session: &'a mut Session,
    wire: &'a mut W,
    alarm: Alarm,
    last_activity: Instant,
    /// When a file transfer last seemed alive, and how much output there has been since.
    transfer: (Instant, usize),
    input_ended: bool,
    /// When the last of its input reached the device, after it ended.
    drained: Option<Instant>,
    /// Writing has failed. What the client sent before that still counts.
    write_error: Option<io::Error>,
    blocked: Option<Blocked>,
    /// Present while output waits for the client.
    stall: Option<Stall>,
}

struct Blocked {
    next_check: Instant,
    /// The port's count of written bytes, and for how many checks it has stood still.
    written: u64,
    stalled_checks: u32,
}

impl Session {
    /// Runs until the client leaves or is sent away. The caller then closes the connection.
    pub async fn run(mut self: Box<Self>, wire: &mut impl Wire) -> Ending {
        if !self.output.is_greeted {
            self.send_greeting(wire);
        }
        self.note_place(wire);
        let mut pump = Pump {
            session: &mut self,
            wire,
            alarm: Alarm::default(),
            last_activity: Instant::now(),
            transfer: (Instant::now(), 0),
            input_ended: false,
            drained: None,
            write_error: None,
            blocked: None,
            stall: None,
        };
        let ending = poll_fn(|cx| pump.poll(cx)).await;
        let mut ending = match ending.or_else(|| self.ending.take()) {
            Some(ending) => ending,
            None => match self.keep(wire) {
                Ok(kept) => return Ending::handed_over(kept),
                Err(ending) => ending,
            },
        };
        // A script must not go on as if the device had all that it sent.
        let has_failed = self.kind == Kind::Pipe && self.input.has_lost_some;
        let has_departed = self.seat.has_departed();
        self.seat.leave(&ending.reason);
        self.input.is_transparent = false;
        self.release_frame(wire);
        self.restore_terminal(wire);
        if ending.is_fault {
            self.tell(&format!("disconnected: {}", ending.reason));
        } else if self.kind.is_person()
            && !has_departed
            && (self.hears_notices() || self.input.menu.is_some())
        {
            self.say("disconnected");
        }
        self.speak(wire);
        let (port, party) = (self.port().clone(), self.seat.party.clone());
        let patience = self
            .output
            .is_owed
            .then(|| delivery::closing_patience(port.settings()));
        let unread = match ending.is_fault && !self.output.is_owed {
            true => self
                .output
                .cursor
                .lag()
                .saturating_sub(self.output.counted_overrun),
            false => 0,
        };
        drop(self);
        ending.is_fault |= has_failed;
        port.counters.borrow_mut().skipped_bytes += unread;
        let undelivered = delivery::finish(wire, patience).await;
        port.counters.borrow_mut().skipped_bytes += undelivered as u64;
        if let Some(patience) = patience.filter(|_| undelivered > 0) {
            let reason = delivery::stall_reason(patience);
            let label = party.label;
            port.remark(format!(
                "{label} missed its last {undelivered} bytes: {reason}"
            ));
        }
        ending
    }
}

impl<W: Wire> Pump<'_, W> {
    /// Output goes first, so that a notice stands at its place in it. Mail comes before input,
    /// so that a client that was evicted or lost a right types no more. Timers come last, since
    /// they judge what the rest has moved.
    ///
    /// It ends with `None` if the client is to be handed over.
    fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Option<Ending>> {
        if self.session.seat.is_handed_over() {
            return Poll::Ready(None);
        }
        self.session.seat.register(cx);
        self.session.output.cursor.register(cx);
        self.poll_output(cx);
        self.session.read_mail();
        self.watch_login(cx);
        let has_read = self.poll_input(cx);
        self.session.poll_pending_commands(cx);
        self.session.poll_held_answers(cx, &mut self.alarm);
        self.watch_queue(cx);
        self.wire.poll_chores(cx, self.session);
        // Input may have asked for answers, or for more output.
        if has_read || self.wire.backlog() > 0 || self.session.has_more_to_show() {
            self.poll_output(cx);
        }
        self.watch_reader(cx);
        self.poll_timers(cx);
        let has_words = !self.session.voice.unsaid.is_empty() && self.wire.backlog() == 0;
        if has_words || (self.blocked.is_some() && self.may_read()) {
            cx.waker().wake_by_ref();
        }
        self.session
            .ending
            .take()
            .map_or(Poll::Pending, |ending| Poll::Ready(Some(ending)))
    }

    fn poll_output(&mut self, cx: &mut Context<'_>) {
        for _ in 0..TURN {
            self.session.speak(self.wire);
            let found = self.write_error.is_none()
                && (self.wire.backlog() > 0
                    || self.session.fill(self.wire)
                        | self.session.poll_frame(cx, &mut self.alarm, self.wire)
                        | self.session.poll_paint(cx, &mut self.alarm, self.wire));
            if found {
                self.session.note_place(self.wire);
            }
            match self.wire.poll_flush(cx) {
                Poll::Ready(Ok(())) if found && self.session.has_more_to_show() => continue,
                Poll::Ready(Err(error)) => drop(self.write_error.get_or_insert(error)),
                _ => {}
            }
            if self.write_error.is_some() {
                self.session.purge_output();
            }
            return self.session.count_overrun();
        }
        sys::give_way(cx);
    }

    fn watch_login(&mut self, cx: &mut Context<'_>) {
        match self.session.rights.end.map(time_until) {
            Some(Duration::ZERO) => {
                self.session.seat.discard_input();
                self.session.end("this login has expired", true);
            }
            Some(left) if self.alarm.has_come(cx, Instant::now() + left) => {
                cx.waker().wake_by_ref()
            }
            _ => {}
        }
    }

    fn may_read(&self) -> bool {
        self.session.seat.has_room() && self.wire.takes_input() && self.wire.backlog() < MAX_BACKLOG
    }

    /// Returns whether anything came.
    fn poll_input(&mut self, cx: &mut Context<'_>) -> bool {
        for turn in 0..TURN {
            if self.input_ended || self.session.ending.is_some() {
                return turn > 0;
            }
            if !self.may_read() {
                self.watch_blocked_client(cx);
                return true;
            }
            self.blocked = None;
            match self.wire.poll_receive(cx, self.session) {
                Poll::Pending => return turn > 0,
                Poll::Ready(Ok(true)) => {}
                Poll::Ready(Ok(false)) => {
                    self.input_ended = true;
                    self.last_activity = Instant::now();
                    self.depart();
                    return true;
                }
                Poll::Ready(Err(error)) => {
                    self.session.end(sys::cause(error), false);
                    return true;
                }
            }
        }
        sys::give_way(cx);
        true
    }

    fn depart(&mut self) {
        if !self.session.seat.has_departed() {
            let timeout = self
                .write_error
                .as_ref()
                .filter(|error| error.kind() == io::ErrorKind::TimedOut);
            self.session
                .seat
                .linger(&timeout.map_or("connection closed".into(), sys::cause));
            self.session.run_hook();
        }
    }

    /// Tells a client once what its input waits for, if that is someone else's and takes long.
    fn watch_queue(&mut self, cx: &mut Context<'_>) {
        let session = &mut *self.session;
        if session.seat.has_departed() && !session.input.pending_commands.is_empty() {
            // It only stays for the answer, so what it would wait long for is withdrawn.
            match session.port().busy_ahead_of(&session.seat) {
                Some(busy) if busy.owner() != session.seat.label() => {
                    session.input.pending_commands.clear()
                }
                _ => drop(self.alarm.has_come(cx, Instant::now() + CHECK_EVERY)),
            }
        }
        session.input.was_told_of_wait &= session.seat.has_queued_input();
        let is_news = session.seat.has_queued_input() && !session.input.was_told_of_wait;
        if !(is_news && session.hears_notices() && session.seat.shares_the_queue()) {
            return;
        }
        // A client with no command key may be a script, which a reset pulse should not disturb.
        let is_worth_it = |busy: &Busy| {
            let is_brief =
                matches!(busy, Busy::Sequence { .. }) && session.port().held_for() < BRIEF_HOLD;
            session.input.menu.is_some() || !is_brief
        };
        match session
            .port()
            .busy_ahead_of(&session.seat)
            .filter(is_worth_it)
        {
            Some(busy) => session.tell_of_wait("your input waits", &busy),
            None => drop(self.alarm.has_come(cx, Instant::now() + CHECK_EVERY)),
        }
    }

    /// Ends the session of a client that has stopped reading.
    fn watch_reader(&mut self, cx: &mut Context<'_>) {
        if self.wire.backlog() == 0 || self.session.output.moved > 0 {
            self.stall = None;
        }
        if self.wire.backlog() == 0 {
            return;
        }
        let stall = self.stall.get_or_insert_with(Stall::default);
        let Some(stalled) = stall.poll(cx, &mut self.alarm, self.wire) else {
            return;
        };
        let session = &mut *self.session;
        let port = session.port();
        let is_ending = port.absence().is_some() && !session.waits_for_device();
        let patience = match is_ending {
            true => delivery::closing_patience(port.settings()),
            false => delivery::PATIENCE,
        };
        if stalled >= patience {
            port.counters.borrow_mut().skipped_bytes += delivery::abandon(self.wire) as u64;
            session.end(delivery::stall_reason(patience), true);
        }
    }

    /// Frees the seat of a client whose input is not being read, if it has gone.
    /// One that has only closed keeps the seat while the device takes its input.
    fn watch_blocked_client(&mut self, cx: &mut Context<'_>) {
        let written = self.session.port().counters.borrow().bytes_to_device;
        let blocked = self.blocked.get_or_insert_with(|| Blocked {
            next_check: Instant::now() + CHECK_EVERY,
            written,
            stalled_checks: 0,
        });
        if !self.alarm.has_come(cx, blocked.next_check) {
            return;
        }
        let is_stalled = std::mem::replace(&mut blocked.written, written) == written;
        blocked.stalled_checks = if is_stalled {
            blocked.stalled_checks + 1
        } else {
            0
        };
        blocked.next_check = Instant::now() + CHECK_EVERY;
        let probe = is_stalled && blocked.stalled_checks.is_multiple_of(PROBE_AFTER_CHECKS);
        if self.wire.has_closed(self.session, probe) && (is_stalled || self.wire.is_reset()) {
            self.depart();
        }
        cx.waker().wake_by_ref();
    }

    fn poll_timers(&mut self, cx: &mut Context<'_>) {
        let session = &mut *self.session;
        let (has_typed, moved) = (
            std::mem::take(&mut session.input.has_typed),
            std::mem::take(&mut session.output.moved),
        );
        if has_typed || moved > 0 {
            self.last_activity = Instant::now();
            self.transfer.1 += moved;
            if has_typed || self.transfer.1 >= TRANSFER_OUTPUT {
                self.transfer = (self.last_activity, 0);
            }
        }
        let idle_timeout = session.rights.idle_timeout;
        if idle_timeout.is_none() && !session.input.is_transparent && !self.input_ended {
            return;
        }
        // A long paste is activity for as long as it is being written.
        let is_writing = session.seat.has_queued_input();
        let written = session.port().last_activity().filter(|_| is_writing);
        let written = written.and_then(|time| Instant::now().checked_sub(time.elapsed().ok()?));
        let [idle_since, transfer] = [self.last_activity, self.transfer.0]
            .map(|since| written.map_or(since, |at| at.max(since)));
        // A person needs the command key back, but a pipe has none.
        if session.input.is_transparent
            && session.kind.is_person()
            && self.alarm.has_come(cx, transfer + TRANSPARENT_IDLE)
        {
            session.leave_transparency();
        }
        if let Some(limit) =
            idle_timeout.filter(|&limit| self.alarm.has_come(cx, idle_since + limit))
        {
            session.end(
                format!("idle for {}", humantime::format_duration(limit)),
                true,
            );
        }
        if self.input_ended
            && self.session.ending.is_none()
            && (self.write_error.is_some() || (!is_writing && self.has_lingered(cx)))
        {
            self.session.output.is_owed = !self.session.kind.is_person();
            self.session.end("connection closed", false);
        }
    }

    fn has_lingered(&mut self, cx: &mut Context<'_>) -> bool {
        let drained = *self.drained.get_or_insert_with(Instant::now);
        let quiet = self.last_activity.max(drained) + LINGER_QUIET;
        match self.session.kind {
            Kind::Stream | Kind::Pipe => self.wire.backlog() == 0 && self.alarm.has_come(cx, quiet),
            _ => self.alarm.has_come(cx, quiet.min(drained + LINGER_LIMIT)),
        }
    }
}
