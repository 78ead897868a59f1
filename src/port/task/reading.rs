//! Moves a device's output into the ring.

use std::future::poll_fn;
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::time::Instant;

use crate::device::{Arrival, Device};
use crate::line::{Errors, Flow};
use crate::port::event::Event;
use crate::port::parts::Port;
use crate::sys::{self, Alarm};

/// After a read this large, the other ports are looked at before the next.
const FLOOD: usize = 1 << 10;
/// How long reading waits for a client that has fallen as far behind as it may.
const PATIENCE: Duration = Duration::from_millis(200);

const ERRORS_CHECKED_AFTER: Duration = Duration::from_secs(1);
const ERRORS_REPORTED_EVERY: Duration = Duration::from_secs(30);
/// A line at the wrong speed can look like hundreds of BREAKs a second.
const BREAKS_REPORTED_EVERY: Duration = Duration::from_millis(100);

/// Reads until the device is lost, and returns why.
pub async fn run(port: &Port, device: &dyn Device) -> String {
    let mut reading = Reading {
        port,
        device,
        congested: None,
        pause: Alarm::default(),
        was_ready: false,
        next_break: None,
        errors: device.take_errors().map(|_| ErrorWatch {
            due: None,
            alarm: Alarm::default(),
            next_report: Instant::now(),
            reported: port.counters.borrow().line_errors,
        }),
    };
    poll_fn(|cx| reading.poll(cx)).await
}

struct Reading<'a> {
    port: &'a Port,
    device: &'a dyn Device,
    /// While every client lags: the place of the fastest, and when it came there.
    congested: Option<(u64, Instant)>,
    pause: Alarm,
    was_ready: bool,
    next_break: Option<Instant>,
    errors: Option<ErrorWatch>,
}

/// The driver's error counts are read only after output, so that a quiet port sleeps.
struct ErrorWatch {
    due: Option<Instant>,
    alarm: Alarm,
    next_report: Instant,
    reported: Errors,
}

impl Reading<'_> {
    fn poll(&mut self, cx: &mut Context<'_>) -> Poll<String> {
        let (device, mut count) = (self.device, 0);
        let read = match self.must_pause(cx) {
            true => Poll::Pending,
            false => device.poll_read(cx, &mut |arrival| count += self.take(arrival)),
        };
        // One read for each turn. The next one mostly finds nothing, so the clients go first.
        match read {
            Poll::Pending => {}
            Poll::Ready(Err(ref error)) => return Poll::Ready(sys::cause(error)),
            Poll::Ready(Ok(())) if device.is_read_dry() => {}
            Poll::Ready(Ok(())) if count >= FLOOD || self.was_ready => sys::give_way(cx),
            Poll::Ready(Ok(())) => cx.waker().wake_by_ref(),
        }
        self.was_ready = read.is_ready();
        if let Some((_, false)) = self.port.advance_screen() {
            sys::give_way(cx);
        }
        if let Some(errors) = &mut self.errors {
            errors.poll(cx, self.port, self.was_ready);
        }
        Poll::Pending
    }

    fn must_pause(&mut self, cx: &mut Context<'_>) -> bool {
        let congestion = self.port.output.ring.borrow().congestion();
        let can_be_paused = |_: &_| self.device.capabilities().can_be_paused;
        let Some((fastest, lossless)) = congestion.filter(can_be_paused) else {
            self.congested = None;
            return false;
        };
        if lossless && self.port.settings().flow != Flow::None {
            return true;
        }
        self.congested.take_if(|(place, _)| *place != fastest);
        let (_, since) = *self.congested.get_or_insert((fastest, Instant::now()));
        !self.pause.has_come(cx, since + PATIENCE)
    }

    /// Returns how many bytes it was.
    fn take(&mut self, arrival: Arrival<'_>) -> usize {
        let port = self.port;
        match arrival {
            Arrival::Data([]) => {}
            Arrival::Data(bytes) => {
                port.output.push(bytes, &port.config.borrow());
                port.look_for_drawing(bytes);
                port.counters.borrow_mut().bytes_from_device += bytes.len() as u64;
                return bytes.len();
            }
            Arrival::Break => {
                port.counters.borrow_mut().breaks_received += 1;
                let now = Instant::now();
                if self.next_break.is_none_or(|next| now >= next) {
                    self.next_break = Some(now + BREAKS_REPORTED_EVERY);
                    port.inform("BREAK from the device");
                    port.emit(Event::DeviceBreak);
                }
            }
            Arrival::Overflow if port.can_overflow() => {
                port.warn(&Event::Overflow.to_string());
                port.emit(Event::Overflow);
                port.output.break_run();
            }
            Arrival::Overflow => port.remark(Event::Overflow.to_string()),
            Arrival::Gap(reason) => port.remark(format!("gap: {reason}")),
        }
        0
    }
}

impl ErrorWatch {
    fn poll(&mut self, cx: &mut Context<'_>, port: &Port, was_active: bool) {
        if was_active && self.due.is_none() {
            self.due = Some(self.next_report.max(Instant::now() + ERRORS_CHECKED_AFTER));
        }
        if self
            .due
            .take_if(|due| self.alarm.has_come(cx, *due))
            .is_none()
        {
            return;
        }
        let total = port.fresh_counters().line_errors;
        let new = total.since(std::mem::replace(&mut self.reported, total));
        if new != Errors::default() {
            self.next_report = Instant::now() + ERRORS_REPORTED_EVERY;
            let event = Event::LineErrors(new);
            port.warn(&event.to_string());
            port.emit(event);
        }
    }
}
