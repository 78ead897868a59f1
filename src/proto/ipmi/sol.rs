//! The byte stream of serial-over-LAN: one packet in flight each way (IPMI 2.0, sections 15.9 to 15.11).

use std::time::{Duration, Instant};

const HEADER: usize = 4;
/// The size to use when a BMC states an impossible one.
const MODEST_PAYLOAD: u16 = 64;
const MOST_UNSENT: usize = 512;

/// Bits of a packet's fourth byte. The first is ours to send, and the others are the BMC's.
const SEND_BREAK: u8 = 0x10;
const NACK: u8 = 0x40;
const UNAVAILABLE: u8 = 0x20;
const DEACTIVATING: u8 = 0x10;
const OVERRUN: u8 = 0x08;
const BREAK_SEEN: u8 = 0x04;

/// The bounds of the wait for an answer, which follows the round trip and doubles with each try.
const WAITS: (Duration, Duration) = (Duration::from_millis(200), Duration::from_secs(2));
const ANSWER_LIMIT: Duration = Duration::from_secs(20);
/// Not every BMC answers the empty packet that opens the stream.
const OPENING_LIMIT: Duration = Duration::from_secs(1);
/// The bounds of the wait for a full BMC, whose word that it has room again may be lost or never sent.
const PAUSES: (Duration, Duration) = (Duration::from_millis(20), Duration::from_secs(1));

#[derive(Debug, PartialEq, Eq)]
pub enum Output {
    Data(Vec<u8>),
    Break,
    Gap(&'static str),
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Load {
    /// A BMC may remember the last number of the session before, and take our first packet for
    /// a repeat of that. So the first one is empty.
    Opening,
    Break,
    /// This many bytes from the start of `unsent`.
    Data(usize),
}

struct Flight {
    load: Load,
    since: Instant,
    tries: u32,
    due: Instant,
}

#[derive(Default)]
struct Incoming {
    /// The last packet's number, and how much of its data has been delivered.
    last: Option<(u8, usize)>,
    ack: Option<[u8; HEADER]>,
    is_overrun: bool,
    output: Vec<Output>,
}

pub struct Sol {
    incoming: Incoming,
    /// The most data in one packet.
    piece: usize,
    unsent: Vec<u8>,
    /// The number of our latest packet.
    number: u8,
    flight: Option<Flight>,
    /// While the BMC has no room: when to try again, and how much of the latest packet it took and left.
    paused: Option<(Instant, usize, usize)>,
    pause: Duration,
    round_trip: Duration,
    wants_break: bool,
    break_outcome: Option<bool>,
    loss: Option<&'static str>,
}

fn successor(number: u8) -> u8 {
    number % 15 + 1
}

impl Incoming {
    fn receive(&mut self, number: u8, status: u8, data: &[u8]) {
        let delivered = match self.last {
            Some((last, delivered)) if last == number => Some(delivered),
            Some((last, _)) if number != 0 && number != successor(last) => {
                self.output
                    .push(Output::Gap("the BMC gave up sending some output"));
                None
            }
            _ => None,
        };
        let was_overrun = std::mem::replace(&mut self.is_overrun, status & OVERRUN != 0);
        if delivered.is_none() && self.is_overrun && !was_overrun {
            self.output.push(Output::Gap("the BMC's buffer ran over"));
        }
        if delivered.is_none() && status & BREAK_SEEN != 0 {
            self.output.push(Output::Break);
        }
        if number == 0 {
            return;
        }
        // A repeated packet may have grown meanwhile.
        let delivered = delivered.unwrap_or(0);
        if let Some(new @ [_, ..]) = data.get(delivered..) {
            self.output.push(Output::Data(new.to_vec()));
        }
        self.last = Some((number, delivered.max(data.len())));
        self.ack = Some([0, number, data.len() as u8, 0]);
    }
}

impl Sol {
    pub fn new(payload_size: Option<u16>, now: Instant) -> Self {
        let size = payload_size.filter(|size| (5..=2048).contains(size));
        let mut sol = Self {
            incoming: Incoming::default(),
            piece: usize::from(size.unwrap_or(MODEST_PAYLOAD).min(255)) - HEADER,
            unsent: Vec::new(),
            number: 0,
            flight: None,
            paused: None,
            pause: PAUSES.0,
            round_trip: WAITS.0 / 2,
            wants_break: false,
            break_outcome: None,
            loss: None,
        };
        sol.launch(Load::Opening, now);
        sol
    }

    /// Returns how many bytes it had room for.
    pub fn write(&mut self, bytes: &[u8]) -> usize {
        let count = bytes.len().min(MOST_UNSENT - self.unsent.len());
        self.unsent.extend_from_slice(&bytes[..count]);
        count
    }

    /// How many written bytes the BMC has not accepted yet.
    pub fn unsent(&self) -> usize {
        self.unsent.len()
    }

    /// Drops the bytes that are not in flight, and returns how many they were.
    pub fn discard(&mut self) -> usize {
        let kept = match self.flight.as_ref().map(|flight| flight.load) {
            Some(Load::Data(count)) => count,
            _ => 0,
        };
        self.paused = None;
        self.unsent.drain(kept..).count()
    }

    /// The BREAK goes ahead of the bytes that are not in flight yet.
    pub fn send_break(&mut self) {
        (self.wants_break, self.break_outcome) = (true, None);
    }

    /// Whether the BMC took the BREAK, once it has answered.
    pub fn take_break_outcome(&mut self) -> Option<bool> {
        self.break_outcome.take()
    }

    pub fn take_output(&mut self) -> Vec<Output> {
        std::mem::take(&mut self.incoming.output)
    }

    pub fn loss(&self) -> Option<&'static str> {
        self.loss
    }

    pub fn deactivated(&mut self) {
        self.loss = Some("the BMC ended serial-over-LAN (did another client take it?)");
    }

    /// Payloads must come in the order in which they were sent. `is_copy` marks the last one again.
    pub fn receive(&mut self, payload: &[u8], is_copy: bool, now: Instant) {
        let &[number, acked, count, status, ref data @ ..] = payload else {
            return;
        };
        if number & 15 != 0 || !is_copy {
            self.incoming.receive(number & 15, status, data);
        }
        if status & DEACTIVATING != 0 {
            self.deactivated();
        } else if acked & 15 == self.number {
            self.answered(count.into(), status, now);
        }
    }

    fn answered(&mut self, count: usize, status: u8, now: Instant) {
        let is_nack = status & NACK != 0;
        let Some(flight) = self.flight.take() else {
            if let Some((_, taken, left)) = self.paused.take_if(|_| !is_nack) {
                // It may have found room for a repeat of the packet.
                self.unsent.drain(..count.saturating_sub(taken).min(left));
            }
            return;
        };
        if flight.tries == 1 {
            self.round_trip = (self.round_trip * 3 + (now - flight.since)) / 4;
        }
        match flight.load {
            Load::Opening => {}
            // A NACK alone only says that no bytes were taken, and there were none.
            Load::Break => self.break_outcome = Some(!is_nack || status & UNAVAILABLE == 0),
            Load::Data(sent) => {
                let taken = count.min(sent);
                self.unsent.drain(..taken);
                self.pause = match taken {
                    0 => PAUSES.1.min(self.pause * 2),
                    _ => PAUSES.0,
                };
                if is_nack || taken == 0 {
                    self.paused = Some((now + self.pause, taken, sent - taken));
                }
            }
        }
    }

    fn launch(&mut self, load: Load, now: Instant) {
        (self.number, self.paused) = (successor(self.number), None);
        self.flight = Some(Flight {
            load,
            since: now,
            tries: 0,
            due: now,
        });
    }

    /// Runs the timers, and gives the next payload to send.
    pub fn transmit(&mut self, now: Instant) -> Option<Vec<u8>> {
        if let Some(ack) = self.incoming.ack.take() {
            return Some(ack.to_vec());
        }
        self.paused.take_if(|(until, ..)| now >= *until);
        self.flight
            .take_if(|flight| flight.load == Load::Opening && now >= flight.since + OPENING_LIMIT);
        if self.flight.is_none() {
            if std::mem::take(&mut self.wants_break) {
                self.launch(Load::Break, now);
            } else if self.paused.is_none() && !self.unsent.is_empty() {
                self.launch(Load::Data(self.unsent.len().min(self.piece)), now);
            }
        }
        let flight = self.flight.as_mut().filter(|flight| now >= flight.due)?;
        if now >= flight.since + ANSWER_LIMIT {
            self.loss = Some("the BMC has not acknowledged input for 20 s");
            return None;
        }
        let wait = WAITS.0.max(self.round_trip * 3) * (1 << flight.tries.min(4));
        (flight.tries, flight.due) = (flight.tries + 1, now + wait.min(WAITS.1));
        let (operation, data) = match flight.load {
            Load::Opening => (0, &[][..]),
            Load::Break => (SEND_BREAK, &[][..]),
            Load::Data(count) => (0, &self.unsent[..count]),
        };
        Some([&[self.number, 0, 0, operation], data].concat())
    }

    pub fn deadline(&self) -> Option<Instant> {
        let due = self.flight.as_ref().map(|flight| flight.due);
        due.or(self.paused.map(|(until, ..)| until))
    }
}
