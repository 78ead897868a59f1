//! A session after its login: one command at a time, the SOL stream, and keepalives.

use std::time::{Duration, Instant};

use super::command::{Command, Privilege, Reply};
use super::crypto::{Keys, Random, Suite};
use super::exchange::{Exchange, Patience, Retry, Turn};
use super::packet::{self, COMMAND, Packet, SOL, SessionId};
use super::sol::Sol;

pub const PATIENT: Patience = Patience {
    tries: 10,
    wait: Duration::from_secs(1),
};
/// BMCs end a session after 30 to 60 s of silence.
const KEEPALIVE_AFTER: Duration = Duration::from_secs(10);
const SILENT: &str = "the BMC has stopped answering";

pub struct Session {
    keys: Keys,
    our_id: SessionId,
    bmc_id: SessionId,
    privilege: Privilege,
    random: Random,
    /// The numbers of the latest packet each way.
    sent: u32,
    received: Option<u32>,
    heard_at: Instant,
    sequence: u8,
    request: Option<(Command, Retry)>,
    /// The inner `None` stands for a request that was given up.
    reply: Option<Option<Reply>>,
    sol: Option<Sol>,
    /// Some BMCs always call SOL inactive, so that counts only from one that has called it active.
    was_called_active: bool,
    is_silent: bool,
}

impl Session {
    pub fn new(
        keys: Keys,
        (our_id, bmc_id): (SessionId, SessionId),
        privilege: Privilege,
        random: Random,
        now: Instant,
    ) -> Self {
        Self {
            keys,
            our_id,
            bmc_id,
            privilege,
            random,
            sent: 0,
            received: None,
            heard_at: now,
            sequence: 0,
            request: None,
            reply: None,
            sol: None,
            was_called_active: false,
            is_silent: false,
        }
    }

    pub fn suite(&self) -> Suite {
        self.keys.suite
    }

    /// The highest that the session may ask for.
    pub fn privilege(&self) -> Privilege {
        self.privilege
    }

    pub fn activation(&self) -> Command {
        let protection = packet::protection(&self.keys);
        Command::ActivateSol { protection }
    }

    pub fn closing(&self) -> Command {
        Command::CloseSession(self.bmc_id)
    }

    /// It takes the place of a request that is still open.
    pub fn ask(&mut self, command: Command, patience: Patience, now: Instant) {
        self.sequence = self.sequence.wrapping_add(1);
        (self.request, self.reply) = (Some((command, Retry::new(patience, now))), None);
    }

    /// `Some(None)` if the BMC did not answer.
    pub fn take_reply(&mut self) -> Option<Option<Reply>> {
        self.reply.take()
    }

    /// From here on, the session makes its own requests.
    pub fn start_sol(&mut self, payload_size: Option<u16>, now: Instant) {
        self.sol = Some(Sol::new(payload_size, now));
        self.ask(Command::SolStatus, PATIENT, now);
    }

    pub fn sol(&mut self) -> Option<&mut Sol> {
        self.sol.as_mut()
    }

    pub fn end_sol(&mut self) {
        self.sol = None;
    }

    /// Why SOL has ended, if it has.
    pub fn loss(&self) -> Option<&'static str> {
        self.sol
            .as_ref()?
            .loss()
            .or(self.is_silent.then_some(SILENT))
    }

    fn answered(&mut self, message: &[u8], now: Instant) {
        let request = self.request.as_ref();
        let Some(reply) = request.and_then(|(command, _)| command.reply(self.sequence, message))
        else {
            return;
        };
        (self.request, self.heard_at) = (None, now);
        // Some BMCs give SOL to another session, or end it, without a word.
        match (&mut self.sol, reply.is_sol_active()) {
            (None, _) => self.reply = Some(Some(reply)),
            (Some(_), Some(true)) => self.was_called_active = true,
            (Some(sol), Some(false)) if self.was_called_active => sol.deactivated(),
            (Some(_), _) => {}
        }
    }

    fn next_request(&mut self, now: Instant) -> Option<Vec<u8>> {
        if self.sol.is_some() && self.request.is_none() && now >= self.heard_at + KEEPALIVE_AFTER {
            self.ask(Command::SolStatus, PATIENT, now);
        }
        let (command, retry) = self.request.as_mut()?;
        match retry.turn(now) {
            Turn::Wait => {}
            Turn::Send => return Some(command.encode(self.sequence)),
            Turn::GiveUp => {
                (self.request, self.reply) = (None, Some(None));
                self.is_silent = now >= self.heard_at + KEEPALIVE_AFTER;
            }
        }
        None
    }
}

impl Exchange for Session {
    fn receive(&mut self, datagram: &[u8], now: Instant) {
        let packet = Packet::unseal(datagram, &self.keys);
        let Some(packet) = packet.filter(|packet| packet.session == self.our_id) else {
            return;
        };
        // SOL's own numbers have four bits, too few to tell a late packet from a new one. So one that
        // was overtaken counts as lost. The latest may come again, since a BMC may resend it as it was.
        let ahead = (self.received).map_or(1, |latest| packet.number.wrapping_sub(latest) as i32);
        match ahead {
            ..0 => return,
            0 => {}
            1.. => (self.received, self.heard_at) = (Some(packet.number), now),
        }
        match (packet.kind, &mut self.sol) {
            (COMMAND, _) => self.answered(&packet.payload, now),
            (SOL, Some(sol)) => sol.receive(&packet.payload, ahead == 0, now),
            _ => {}
        }
    }

    fn transmit(&mut self, now: Instant) -> Option<Vec<u8>> {
        if self.loss().is_some() {
            return None;
        }
        let (kind, payload) = match self.sol.as_mut().and_then(|sol| sol.transmit(now)) {
            Some(payload) => (SOL, payload),
            None => (COMMAND, self.next_request(now)?),
        };
        // 0 is for packets outside a session.
        self.sent = self.sent.checked_add(1).unwrap_or(1);
        let packet = Packet {
            kind,
            session: self.bmc_id,
            number: self.sent,
            payload,
        };
        Some(packet.seal(&self.keys, &mut self.random))
    }

    fn deadline(&self) -> Option<Instant> {
        let request = self.request.as_ref().map(|(_, retry)| retry.due);
        let Some(sol) = &self.sol else { return request };
        let next = request.unwrap_or(self.heard_at + KEEPALIVE_AFTER);
        let next = sol.deadline().map_or(next, |due| due.min(next));
        self.loss().is_none().then_some(next)
    }
}
