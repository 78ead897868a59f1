//! Option negotiation that cannot loop (RFC 1143).
//!
//! We never ask to turn an option off, so the RFC's WANTNO states and its queue cannot arise.

use serde::{Deserialize, Serialize};

use super::codes::{DO, DONT, IAC, WILL, WONT};
use super::names;

/// Who performs an option.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Side {
    Us,
    Them,
}

impl Side {
    fn verb(self, enable: bool) -> u8 {
        match (self, enable) {
            (Self::Us, true) => WILL,
            (Self::Us, false) => WONT,
            (Self::Them, true) => DO,
            (Self::Them, false) => DONT,
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
enum State {
    No,
    WantYes,
    Yes,
}

/// The options that we agree to. All others are refused, and need no state.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Options(Vec<(Side, u8, State)>);

impl Options {
    /// Agrees to an option if the peer asks for it.
    pub fn accept(&mut self, side: Side, option: u8) {
        self.0.push((side, option, State::No));
    }

    pub fn request(&mut self, side: Side, option: u8, out: &mut Vec<u8>) {
        self.0.push((side, option, State::WantYes));
        send(side.verb(true), option, out);
    }

    pub fn is_on(&self, side: Side, option: u8) -> bool {
        self.0.contains(&(side, option, State::Yes))
    }

    /// Answers the peer's verb. Returns the side and its new state, if this settled the option.
    pub fn receive(&mut self, verb: u8, option: u8, out: &mut Vec<u8>) -> Option<(Side, bool)> {
        tracing::debug!(
            "telnet: received {} {}",
            names::verb(verb),
            names::option(option)
        );
        let side = match verb {
            WILL | WONT => Side::Them,
            _ => Side::Us,
        };
        let enable = matches!(verb, WILL | DO);
        let known = self.0.iter_mut().find(|o| (o.0, o.1) == (side, option));
        let Some((_, _, state)) = known else {
            if enable {
                send(side.verb(false), option, out);
            }
            return None;
        };
        let wanted = if enable { State::Yes } else { State::No };
        match std::mem::replace(state, wanted) {
            old if old == wanted => return None,
            State::WantYes => {}
            _ => send(side.verb(enable), option, out),
        }
        Some((side, enable))
    }
}

fn send(verb: u8, option: u8, out: &mut Vec<u8>) {
    tracing::debug!(
        "telnet: sent {} {}",
        names::verb(verb),
        names::option(option)
    );
    out.extend([IAC, verb, option]);
}
