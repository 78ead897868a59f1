//! Caps unfinished logins and slows failed ones, for each address by itself.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::future::Future;
use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::rc::{Rc, Weak};
use std::time::Duration;

use tokio::sync::{Mutex, MutexGuard, Notify};
use tokio::time::{Instant, sleep_until, timeout_at};

use super::password;
use crate::error::Error;

const PER_ADDRESS: usize = 64;
const IN_ALL: usize = 512;
const TIME_LIMIT: Duration = Duration::from_secs(60);
/// Key exchanges share one thread, so one address may start only 100 a second.
const SPACING: Duration = Duration::from_millis(10);

/// The wait after an address's first wrong password. It doubles with each of the next three.
const FIRST_PENALTY: Duration = Duration::from_secs(1);
const FORGIVEN_AFTER: Duration = Duration::from_secs(600);
const REMEMBERED_ADDRESSES: usize = 4096;

#[derive(Default)]
pub struct Gate {
    origins: RefCell<HashMap<IpAddr, Rc<Origin>>>,
    unfinished: Cell<usize>,
    /// One hash at a time: each takes a core and tens of megabytes.
    hashing: std::sync::Arc<Mutex<()>>,
}

/// What is known of one address.
struct Origin {
    /// Its unfinished logins, oldest first.
    tickets: RefCell<Vec<Weak<Notify>>>,
    next_start: Cell<Instant>,
    /// Held during a guess, so that an address has one place in the line for `hashing`.
    guessing: Mutex<()>,
    failures: Cell<u32>,
    next_guess: Cell<Instant>,
    forgiven: Notify,
}

/// The place of one unfinished login, which is given up by dropping this.
pub struct Ticket {
    gate: Rc<Gate>,
    origin: Rc<Origin>,
    ousted: Rc<Notify>,
    start: Instant,
}

/// Whoever has one IPv6 address usually has its whole /64.
fn origin_of(peer: SocketAddr) -> IpAddr {
    match peer.ip().to_canonical() {
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
        other => other,
    }
}

impl Gate {
    pub fn enter(self: &Rc<Self>, peer: SocketAddr) -> Result<Ticket, Error> {
        let now = Instant::now();
        let origin = self.origin(origin_of(peer), now);
        if origin.tickets.borrow().len() >= PER_ADDRESS {
            return Err(Error::busy(format!(
                "this address has {PER_ADDRESS} unfinished logins"
            )));
        }
        if self.unfinished.get() >= IN_ALL {
            self.oust_one();
        }
        let ousted = Rc::new(Notify::new());
        origin.tickets.borrow_mut().push(Rc::downgrade(&ousted));
        self.unfinished.update(|count| count + 1);
        let start = origin.next_start.get().max(now);
        let latest = now + SPACING * PER_ADDRESS as u32;
        origin.next_start.set(latest.min(start + SPACING));
        Ok(Ticket {
            gate: self.clone(),
            origin,
            ousted,
            start,
        })
    }

    fn origin(&self, address: IpAddr, now: Instant) -> Rc<Origin> {
        let mut origins = self.origins.borrow_mut();
        if origins.len() >= REMEMBERED_ADDRESSES {
            let in_use = |origin: &Rc<Origin>| Rc::strong_count(origin) > 1;
            origins.retain(|_, origin| in_use(origin) || origin.failures.get() > 0);
            if origins.len() >= REMEMBERED_ADDRESSES / 2 {
                origins.retain(|_, origin| in_use(origin));
            }
        }
        let fresh = || Origin {
            tickets: RefCell::default(),
            next_start: Cell::new(now),
            guessing: Mutex::new(()),
            failures: Cell::new(0),
            next_guess: Cell::new(now),
            forgiven: Notify::new(),
        };
        origins
            .entry(address)
            .or_insert_with(|| fresh().into())
            .clone()
    }

    /// Makes room at the cost of the address that has the most.
    fn oust_one(&self) {
        let origins = self.origins.borrow();
        let busiest = origins.values().max_by_key(|o| o.tickets.borrow().len());
        let mut tickets = busiest.map(|origin| origin.tickets.borrow_mut());
        if let Some(tickets) = tickets.as_mut().filter(|tickets| !tickets.is_empty()) {
            tickets
                .remove(0)
                .upgrade()
                .inspect(|ousted| ousted.notify_one());
        }
    }
}

impl Ticket {
    /// Runs a handshake or a login, unless it takes too long or its place is needed.
    pub async fn limit<T>(&self, work: impl Future<Output = T>) -> Result<T, Error> {
        let work = async {
            if self.start > Instant::now() {
                sleep_until(self.start).await;
            }
            work.await
        };
        tokio::select! {
            outcome = timeout_at(self.start + TIME_LIMIT, work) => {
                outcome.map_err(|_| Error::timed_out(format!("no login within {} s", TIME_LIMIT.as_secs())))
            }
            () = self.ousted.notified() => Err(Error::busy("too many unfinished logins")),
        }
    }

    /// Waits for this address's turn to guess. The guess counts as wrong unless it is forgiven,
    /// or a client could hang up instead of waiting.
    pub(super) async fn guess(&self) -> Guess<'_> {
        let origin = &*self.origin;
        let turn = origin.guessing.lock().await;
        while timeout_at(origin.next_guess.get(), origin.forgiven.notified())
            .await
            .is_ok()
        {}
        let now = Instant::now();
        let is_recent = now < origin.next_guess.get() + FORGIVEN_AFTER;
        let failures = if is_recent { origin.failures.get() } else { 0 };
        origin.failures.set(failures.saturating_add(1));
        let end = now + FIRST_PENALTY * (1 << failures.min(3));
        origin.next_guess.set(end);
        Guess {
            ticket: self,
            turn: Some(turn),
            end,
        }
    }
}

pub(super) struct Guess<'a> {
    ticket: &'a Ticket,
    turn: Option<MutexGuard<'a, ()>>,
    /// When its penalty is over.
    end: Instant,
}

impl Guess<'_> {
    pub async fn matches(&self, hash: String, guess: &str) -> bool {
        let core = self.ticket.gate.hashing.clone().lock_owned().await;
        let guess = guess.to_owned();
        let checking = tokio::task::spawn_blocking(move || {
            let _core = core;
            password::matches(&hash, &guess)
        });
        checking.await.unwrap_or(false)
    }

    /// Lets the address's next guess follow at its time, however long this one takes.
    pub fn step_aside(&mut self) {
        self.turn = None;
    }

    pub fn forgive(self) {
        let origin = &self.ticket.origin;
        origin
            .failures
            .update(|failures| failures.saturating_sub(1));
        if origin.next_guess.get() == self.end {
            origin.next_guess.set(Instant::now());
            origin.forgiven.notify_waiters();
        }
    }

    pub async fn pay(self) {
        sleep_until(self.end).await;
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        self.gate.unfinished.update(|count| count - 1);
        let own = Rc::downgrade(&self.ousted);
        let mut tickets = self.origin.tickets.borrow_mut();
        tickets.retain(|ticket| !ticket.ptr_eq(&own));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn from(host: u8) -> SocketAddr {
        ([10, 0, 0, host], 1).into()
    }

    #[tokio::test(start_paused = true)]
    async fn a_flood_from_many_addresses_costs_only_the_flooders() {
        let gate = Rc::new(Gate::default());
        let honest = gate.enter(from(100)).unwrap();
        let flood = (0..8).flat_map(|host| (0..100).map(move |_| from(host)));
        let flood: Vec<_> = flood.filter_map(|peer| gate.enter(peer).ok()).collect();
        assert!(flood.len() <= IN_ALL + PER_ADDRESS);
        let second = Duration::from_secs(1);
        let mut ousted = 0;
        for ticket in &flood {
            let outcome = ticket.limit(tokio::time::sleep(second / 1000)).await;
            ousted += usize::from(outcome.is_err());
        }
        assert_eq!(flood.len() + 1 - ousted, IN_ALL);
        assert!(honest.limit(tokio::time::sleep(second)).await.is_ok());
    }

    #[tokio::test(start_paused = true)]
    async fn right_passwords_that_are_checked_elsewhere_cost_the_next_one_no_penalty() {
        let gate = Rc::new(Gate::default());
        let log_in = || async {
            let ticket = gate.enter(from(1)).unwrap();
            let mut guess = ticket.guess().await;
            guess.step_aside();
            tokio::time::sleep(FIRST_PENALTY / 10).await;
            guess.forgive();
        };
        let start = Instant::now();
        tokio::join!(log_in(), log_in(), log_in());
        assert!(start.elapsed() < FIRST_PENALTY / 2);
    }

    #[tokio::test(start_paused = true)]
    async fn an_unfinished_login_ends_after_a_minute() {
        let ticket = Rc::new(Gate::default()).enter(from(1)).unwrap();
        let start = Instant::now();
        assert!(ticket.limit(std::future::pending::<()>()).await.is_err());
        assert_eq!(start.elapsed().as_secs(), 60);
    }
}
