//! Tells a client of the modem signals and the line's errors, as far as its masks ask.

use std::rc::Rc;
use std::task::{Context, Poll};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::time::sleep;

use crate::line::{Errors, Modem};
use crate::port::{Event, Port};
use crate::proto::rfc2217::{self, Message, Origin};
use crate::sys::LocalFuture;

/// `TIOCMIWAIT` would take a thread for each client, and many drivers lack it.
const POLL_EVERY: Duration = Duration::from_millis(100);

/// Clients refuse to talk without a carrier, so a line with no modem signals shows one.
const NO_SIGNALS: Modem = Modem {
    cts: true,
    dsr: true,
    ri: false,
    cd: true,
};

pub struct Signals {
    is_started: bool,
    /// The next look at the device. There is none while it has no signals to look at.
    reading: Option<LocalFuture<'static, Option<Modem>>>,
    must_look: bool,
    modem: Option<Modem>,
    /// Whether `modem` was read from the device that is open now.
    is_known: bool,
    errors: Errors,
    modem_mask: u8,
    line_mask: u8,
}

impl Default for Signals {
    /// With the masks that RFC 2217 starts with.
    fn default() -> Self {
        Self {
            is_started: false,
            reading: None,
            must_look: false,
            modem: None,
            is_known: false,
            errors: Errors::default(),
            modem_mask: 0xff,
            line_mask: 0,
        }
    }
}

#[derive(Serialize, Deserialize)]
pub struct KeptSignals {
    is_started: bool,
    modem: Option<Modem>,
    modem_mask: u8,
    line_mask: u8,
}

impl Signals {
    pub fn keep(&self) -> KeptSignals {
        KeptSignals {
            is_started: self.is_started,
            modem: self.modem,
            modem_mask: self.modem_mask,
            line_mask: self.line_mask,
        }
    }

    pub fn revive(kept: KeptSignals, port: &Port) -> Self {
        Self {
            is_started: kept.is_started,
            modem: kept.modem,
            modem_mask: kept.modem_mask,
            line_mask: kept.line_mask,
            // A look before the device is open would show the client signals that are not there.
            must_look: kept.is_started && kept.modem.is_none(),
            errors: port.fresh_counters().line_errors,
            ..Self::default()
        }
    }

    /// The client has shown that it knows the option.
    pub fn start(&mut self, port: &Port) {
        if !std::mem::replace(&mut self.is_started, true) {
            self.errors = port.fresh_counters().line_errors;
            self.must_look = true;
        }
    }

    /// `None` for a message that is not about signals.
    pub fn answer(&mut self, message: &Message) -> Option<Message> {
        match *message {
            Message::LineMask(mask) => self.line_mask = mask,
            Message::ModemMask(mask) => self.modem_mask = mask,
            Message::LineState(_) => return Some(Message::LineState(0)),
            Message::ModemState(_) => {
                let modem = self.modem.unwrap_or(NO_SIGNALS);
                return Some(Message::ModemState(
                    rfc2217::modem_state(modem, modem) & self.modem_mask,
                ));
            }
            _ => return None,
        }
        Some(message.clone())
    }

    pub fn on_event(&mut self, event: &Event, out: &mut Vec<u8>) {
        match event {
            Event::DeviceBreak => self.notify_line(rfc2217::LINE_BREAK, out),
            Event::DeviceUp(_) | Event::DeviceDown(_) => self.must_look = self.is_started,
            _ => {}
        }
    }

    pub fn poll(&mut self, cx: &mut Context<'_>, port: &Rc<Port>, out: &mut Vec<u8>) {
        if std::mem::take(&mut self.must_look) {
            self.reading = Some(look(port.clone(), Duration::ZERO));
        }
        while let Some(Poll::Ready(found)) = self.reading.as_mut().map(|r| r.as_mut().poll(cx)) {
            // A look can fail, and another server may not have told us its signals yet.
            let has_lines = port.capabilities().has_modem_lines;
            self.reading = has_lines.then(|| look(port.clone(), POLL_EVERY));
            let now = found.unwrap_or(match (port.absence(), self.modem) {
                (Some(_), _) => Modem::default(),
                (None, Some(last)) if has_lines && self.is_known => last,
                (None, _) => NO_SIGNALS,
            });
            self.is_known = has_lines && (self.is_known || found.is_some());
            let before = self.modem.replace(now);
            let state = rfc2217::modem_state(now, before.unwrap_or(now)) & self.modem_mask;
            // The first goes out even if it is empty: pyserial fails until it has had one.
            if before.is_none() || (before != Some(now) && state != 0) {
                Message::ModemState(state).encode(Origin::Server, out);
            }
            let total = port.fresh_counters().line_errors;
            let new = total.since(std::mem::replace(&mut self.errors, total));
            let bits = [
                (new.overrun, rfc2217::LINE_OVERRUN),
                (new.parity, rfc2217::LINE_PARITY),
                (new.framing, rfc2217::LINE_FRAMING),
            ];
            self.notify_line(
                bits.iter()
                    .filter(|(count, _)| *count > 0)
                    .map(|(_, bit)| bit)
                    .sum(),
                out,
            );
        }
    }

    fn notify_line(&self, state: u8, out: &mut Vec<u8>) {
        if state & self.line_mask != 0 {
            Message::LineState(state & self.line_mask).encode(Origin::Server, out);
        }
    }
}

fn look(port: Rc<Port>, after: Duration) -> LocalFuture<'static, Option<Modem>> {
    Box::pin(async move {
        if !after.is_zero() {
            sleep(after).await;
        }
        port.modem().await
    })
}
