//! Agrees on a cipher suite, and proves the password both ways (IPMI 2.0, sections 13.17 to 13.24).

use std::time::{Duration, Instant};

use super::command::{Command, Privilege};
use super::crypto::{Keys, Random, Suite, starts_with_code};
use super::exchange::{Exchange, Patience, Retry, Turn};
use super::packet::{self, OPEN_SESSION, Packet, RAKP_1, RAKP_3, SessionId};
use super::session::Session;

pub const LONGEST_PASSWORD: usize = 20;

const PATIENCE: Patience = Patience {
    tries: 5,
    wait: Duration::from_millis(1500),
};
/// A BMC may answer a repeated request with new values, and forget the earlier ones. This many are kept.
const ANSWERS_KEPT: usize = 8;
const LOOK_UP_BY_NAME: u8 = 0x10;

/// Status codes, from table 13-15.
const NO_ROOM: u8 = 0x01;
const UNKNOWN_SESSION: u8 = 0x02;
const INACTIVE_SESSION: u8 = 0x08;
const INVALID_ROLE: u8 = 0x09;
const FORBIDDEN_ROLE: u8 = 0x0a;
const NO_ROOM_IN_ROLE: u8 = 0x0b;
const INVALID_NAME: u8 = 0x0c;
const FORBIDDEN_NAME: u8 = 0x0d;
const WRONG_CODE: u8 = 0x0f;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    Silent,
    /// It answers, but not in RMCP+.
    NoRmcpPlus,
    /// Some BMCs treat an unknown user so.
    NameIgnored,
    /// It fell silent or forgot us halfway.
    Unfinished,
    Full,
    NoSuite,
    UnknownUser,
    NoPrivilege,
    WrongPassword,
    /// It knows the password, but has come to another session key.
    OtherKey,
    /// With this status code.
    Rejected(u8),
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Step {
    Greeting,
    Opening,
    Naming,
    Proving,
}

/// What follows from a challenge of the BMC.
#[derive(PartialEq, Eq)]
struct Challenge {
    bmc_id: SessionId,
    our_proof: Vec<u8>,
    session_key: Vec<u8>,
    its_proof: Vec<u8>,
}

pub struct Login {
    user: Vec<u8>,
    password: Vec<u8>,
    /// Those that are left. The first is being tried.
    suites: Vec<Suite>,
    privilege: Privilege,
    random: Random,
    our_id: SessionId,
    nonce: [u8; 16],
    /// Tells the answers for one suite and privilege from those for the one before.
    tag: u8,
    step: Step,
    /// `None` once there is an outcome.
    retry: Option<Retry>,
    bmc_ids: Vec<SessionId>,
    challenges: Vec<Challenge>,
    farewell: Option<Packet>,
    outcome: Option<Result<Session, Fault>>,
}

impl Login {
    pub fn new(
        user: &str,
        password: &[u8],
        cipher: Option<u8>,
        seed: [u8; 32],
        now: Instant,
    ) -> Self {
        let mut random = Random::new(seed);
        let [a, b, c, d, ..] = random.block();
        let mut login = Self {
            user: user.into(),
            password: password.into(),
            suites: Suite::choices(cipher),
            privilege: Privilege::Administrator,
            // An id of 0 stands for no session.
            our_id: [a | 1, b, c, d],
            nonce: random.block(),
            random,
            tag: 0,
            step: Step::Greeting,
            retry: Some(Retry::new(PATIENCE, now)),
            bmc_ids: Vec::new(),
            challenges: Vec::new(),
            farewell: None,
            outcome: None,
        };
        if login.suites.is_empty() {
            login.end(Err(Fault::NoSuite));
        }
        login
    }

    pub fn take_outcome(&mut self) -> Option<Result<Session, Fault>> {
        self.outcome.take()
    }

    fn end(&mut self, outcome: Result<Session, Fault>) {
        (self.retry, self.outcome) = (None, Some(outcome));
    }

    fn go_to(&mut self, step: Step, now: Instant) {
        (self.step, self.retry) = (step, Some(Retry::new(PATIENCE, now)));
    }

    fn reopen(&mut self, privilege: Privilege, now: Instant) {
        (self.privilege, self.tag) = (privilege, self.tag + 1);
        self.bmc_ids.clear();
        self.go_to(Step::Opening, now);
    }

    fn try_next_suite(&mut self, otherwise: Fault, now: Instant) {
        self.suites.remove(0);
        match self.suites.is_empty() {
            true => self.end(Err(otherwise)),
            false => self.reopen(Privilege::Administrator, now),
        }
    }

    fn role(&self) -> u8 {
        self.privilege as u8 | LOOK_UP_BY_NAME
    }

    fn request(&self) -> Option<Vec<u8>> {
        let start = [self.tag, 0, 0, 0];
        let (kind, payload) = match self.step {
            Step::Greeting => {
                return Some(packet::encode_legacy(&Command::LoginCapabilities.encode(0)));
            }
            Step::Opening => {
                // The privilege is named, since many BMCs mishandle "the highest there is".
                let mut payload = [[self.tag, self.privilege as u8, 0, 0], self.our_id].concat();
                for (purpose, algorithm) in (0..).zip(self.suites[0].algorithms) {
                    payload.extend([purpose, 0, 0, 8, algorithm, 0, 0, 0]);
                }
                (OPEN_SESSION, payload)
            }
            Step::Naming => {
                let (id, role) = (
                    self.bmc_ids.last()?,
                    [self.role(), 0, 0, self.user.len() as u8],
                );
                (
                    RAKP_1,
                    [&start[..], id, &self.nonce, &role, &self.user].concat(),
                )
            }
            Step::Proving => {
                let challenge = self.challenges.last()?;
                (
                    RAKP_3,
                    [&start[..], &challenge.bmc_id, &challenge.our_proof].concat(),
                )
            }
        };
        Some(Packet::outside_session(kind, payload).encode())
    }

    fn refused(&mut self, status: u8, now: Instant) {
        let fault = match (self.step, status) {
            (_, NO_ROOM | NO_ROOM_IN_ROLE) => Fault::Full,
            (Step::Opening | Step::Naming, INVALID_ROLE | FORBIDDEN_ROLE) => {
                return match (self.privilege.lower(), self.step) {
                    (Some(lower), _) => self.reopen(lower, now),
                    (None, Step::Opening) => self.try_next_suite(Fault::NoSuite, now),
                    (None, _) => self.try_next_suite(Fault::NoPrivilege, now),
                };
            }
            (Step::Opening, _) => return self.try_next_suite(Fault::NoSuite, now),
            (_, UNKNOWN_SESSION | INACTIVE_SESSION) => Fault::Unfinished,
            (_, INVALID_NAME | FORBIDDEN_NAME) => Fault::UnknownUser,
            _ => Fault::Rejected(status),
        };
        self.end(Err(fault));
    }

    fn opened(&mut self, answer: &[u8], now: Instant) -> Option<()> {
        let (&bmc_id, rest) = answer.split_first_chunk()?;
        let algorithm = |at: usize| Some(rest.get(8 * at + 4)? & 0x3f);
        let algorithms = [algorithm(0)?, algorithm(1)?, algorithm(2)?];
        // Some BMCs answer with the suite that they have, whichever was asked for.
        match self
            .suites
            .iter()
            .position(|suite| suite.algorithms == algorithms)
        {
            Some(at) if self.bmc_ids.len() < ANSWERS_KEPT && !self.bmc_ids.contains(&bmc_id) => {
                self.suites.drain(..at);
                self.bmc_ids.push(bmc_id);
                if self.step == Step::Opening {
                    self.go_to(Step::Naming, now);
                }
            }
            None if self.step == Step::Opening => self.try_next_suite(Fault::NoSuite, now),
            _ => {}
        }
        Some(())
    }

    fn challenged(&mut self, answer: &[u8], now: Instant) -> Option<()> {
        let (its_nonce, rest) = answer.split_at_checked(16)?;
        let (guid, code) = rest.split_at_checked(16)?;
        let (suite, our_id, nonce) = (self.suites[0], &self.our_id, &self.nonce);
        let who = [&[self.role(), self.user.len() as u8], &self.user[..]].concat();
        let sign = |parts: &[&[u8]]| suite.hmac(&self.password, parts);
        let is_signed = |id: &SessionId| {
            starts_with_code(code, &sign(&[our_id, id, nonce, its_nonce, guid, &who]))
        };
        let Some(bmc_id) = self.bmc_ids.iter().copied().find(is_signed) else {
            if self.step == Step::Naming {
                // This frees the BMC's place for the session.
                let payload = [[self.tag, WRONG_CODE, 0, 0], *self.bmc_ids.last()?].concat();
                self.farewell = Some(Packet::outside_session(RAKP_3, payload));
                self.end(Err(Fault::WrongPassword));
            }
            return None;
        };
        let session_key = sign(&[nonce, its_nonce, &who]);
        let mut its_proof = suite.hmac(&session_key, &[nonce, &bmc_id, guid]);
        its_proof.truncate(suite.code_length());
        let challenge = Challenge {
            bmc_id,
            our_proof: sign(&[its_nonce, our_id, &who]),
            session_key,
            its_proof,
        };
        if self.challenges.len() < ANSWERS_KEPT && !self.challenges.contains(&challenge) {
            self.challenges.push(challenge);
            self.go_to(Step::Proving, now);
        }
        Some(())
    }

    fn proved(&mut self, code: &[u8], now: Instant) {
        let mut challenges = self.challenges.iter();
        let met = challenges.find(|challenge| starts_with_code(code, &challenge.its_proof));
        let session = met.map(|met| {
            let keys = Keys::derive(self.suites[0], &met.session_key);
            let (ids, random) = ((self.our_id, met.bmc_id), self.random.clone());
            Session::new(keys, ids, self.privilege, random, now)
        });
        self.end(session.ok_or(Fault::OtherKey));
    }
}

impl Exchange for Login {
    fn receive(&mut self, datagram: &[u8], now: Instant) {
        if self.retry.is_none() || !packet::is_ipmi(datagram) {
            return;
        }
        // BMCs misstate their capabilities, so the greeting only shows that one is there.
        if self.step == Step::Greeting {
            return self.go_to(Step::Opening, now);
        }
        let Some(Packet { kind, payload, .. }) = Packet::decode(datagram) else {
            return;
        };
        let answered = match kind.wrapping_sub(1) {
            OPEN_SESSION => Step::Opening,
            RAKP_1 => Step::Naming,
            RAKP_3 => Step::Proving,
            _ => return,
        };
        match payload[..] {
            [tag, ..] if tag != self.tag => {}
            [_, status @ 1..=255, ..] if answered == self.step => self.refused(status, now),
            [_, 0, _, _, a, b, c, d, ref answer @ ..] if [a, b, c, d] == self.our_id => {
                match (answered, self.step) {
                    (Step::Opening, Step::Opening | Step::Naming) => _ = self.opened(answer, now),
                    (Step::Naming, Step::Naming | Step::Proving) => {
                        _ = self.challenged(answer, now)
                    }
                    (Step::Proving, Step::Proving) => self.proved(answer, now),
                    _ => {}
                }
            }
            _ => {}
        }
    }

    fn transmit(&mut self, now: Instant) -> Option<Vec<u8>> {
        while let Some(retry) = &mut self.retry {
            match (retry.turn(now), self.step) {
                (Turn::Wait, _) => return None,
                (Turn::Send, _) => return self.request(),
                (Turn::GiveUp, Step::Greeting) => self.end(Err(Fault::Silent)),
                // Some BMCs ignore a request for a suite that they do not know.
                (Turn::GiveUp, Step::Opening) => self.try_next_suite(Fault::NoRmcpPlus, now),
                (Turn::GiveUp, Step::Naming) => self.end(Err(Fault::NameIgnored)),
                (Turn::GiveUp, Step::Proving) => self.end(Err(Fault::Unfinished)),
            }
        }
        self.farewell.take().as_ref().map(Packet::encode)
    }

    fn deadline(&self) -> Option<Instant> {
        self.retry.as_ref().map(|retry| retry.due)
    }
}
