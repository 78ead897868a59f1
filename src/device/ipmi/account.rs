//! Logs in to a BMC, but never so often with a refused password that the account is locked.

use std::cell::{Cell, RefCell};
use std::time::Duration;

use ring::rand::{SystemRandom, generate};
use tokio::sync::Mutex;
use tokio::time::{Instant, sleep};

use super::link::{Link, now};
use crate::config::Bmc;
use crate::device::opening::{Failure, Obstacle};
use crate::proto::ipmi::login::{Fault, LONGEST_PASSWORD, Login};
use crate::proto::ipmi::session::Session;
use crate::small_file;
use crate::sys::dial::Dialer;
use crate::sys::{self, Work};

const READ_LIMIT: Duration = Duration::from_secs(5);
/// How often the file is looked at while its password is held back.
const LOOK_EVERY: Duration = Duration::from_secs(2);
/// A repeated packet can spoil a login. Only this many rejections in a row count as a refusal.
const REJECTIONS: u32 = 3;

pub struct Account {
    bmc: Bmc,
    dialer: Dialer,
    /// One login at a time, so that each knows how the one before ended.
    turn: Mutex<()>,
    refusal: RefCell<Option<Refusal>>,
    rejections: Cell<u32>,
}

/// A password that is held back.
struct Refusal {
    password: Vec<u8>,
    message: String,
    until: Instant,
    /// How often it was refused before.
    earlier: u32,
}

impl Account {
    pub fn new(bmc: Bmc) -> Self {
        Self {
            dialer: Dialer::new(&bmc.host, bmc.port),
            bmc,
            turn: Mutex::new(()),
            refusal: RefCell::new(None),
            rejections: Cell::new(0),
        }
    }

    pub async fn log_in(&self) -> Result<Link<Session>, Failure> {
        let _turn = self.turn.lock().await;
        let password = self.password().await?;
        if let Some(message) = self.held_back(&password) {
            return Err(Obstacle::Denied.with(message));
        }
        let mut link = match self.try_each_address(&password).await {
            Err(failure) if failure.obstacle == Obstacle::Denied => {
                return Err(self.hold_back(password, &failure.message));
            }
            outcome => outcome?,
        };
        self.refusal.take();
        self.rejections.set(0);
        tracing::debug!("logged in with cipher suite {}", link.exchange.suite().id);
        let raised = link.raise_privilege().await;
        raised.map_err(|error| Obstacle::Unreachable.with(error))?;
        Ok(link)
    }

    /// Ends when a password that was held back may be tried again, or the file has another.
    pub async fn reprieve(&self) {
        if (self.refusal.borrow().as_ref()).is_none_or(|refusal| refusal.until <= Instant::now()) {
            return std::future::pending().await;
        }
        loop {
            sleep(LOOK_EVERY).await;
            let password = self.password().await;
            if password.is_ok_and(|password| self.held_back(&password).is_none()) {
                return;
            }
        }
    }

    fn held_back(&self, password: &[u8]) -> Option<String> {
        let refusal = self.refusal.borrow();
        let refusal = refusal.as_ref()?;
        (refusal.password == password && Instant::now() < refusal.until)
            .then(|| refusal.message.clone())
    }

    fn hold_back(&self, password: Vec<u8>, cause: &str) -> Failure {
        let before = self
            .refusal
            .take()
            .filter(|before| before.password == password);
        let earlier = before.map_or(0, |before| before.earlier.saturating_add(1));
        let pause = Obstacle::Denied.pause(earlier).unwrap_or_default();
        let message = format!(
            "{cause}; so that the account is not locked, the next try is after {} minutes, \
             or when the password file changes",
            pause.as_secs() / 60
        );
        self.refusal.replace(Some(Refusal {
            password,
            message: message.clone(),
            until: Instant::now() + pause,
            earlier,
        }));
        Obstacle::Denied.with(message)
    }

    async fn password(&self) -> Result<Vec<u8>, Failure> {
        let path = self.bmc.password_file.clone();
        let unusable = |cause: String| {
            let path = self.bmc.password_file.display();
            Obstacle::Refused.with(format_args!("cannot use the password in {path}: {cause}"))
        };
        let read = move || small_file::read_regular(&path, 1 << 10).map_err(sys::cause);
        let read = sys::off_thread(Work::Open, READ_LIMIT, read).await;
        let mut password = read.map_err(String::from).flatten().map_err(unusable)?;
        if password.pop_if(|last| *last == b'\n').is_some() {
            password.pop_if(|last| *last == b'\r');
        }
        if password.len() > LONGEST_PASSWORD {
            return Err(unusable(format!(
                "IPMI allows at most {LONGEST_PASSWORD} bytes"
            )));
        }
        Ok(password)
    }

    async fn try_each_address(&self, password: &[u8]) -> Result<Link<Session>, Failure> {
        let unreachable = |cause| Obstacle::Unreachable.with(cause);
        let mut failure = unreachable("its name has no address".into());
        for address in self.dialer.look_up().await.map_err(unreachable)? {
            let seed = generate(&SystemRandom::new());
            let seed =
                seed.map_err(|_| Obstacle::Refused.with("the system gives no random numbers"))?;
            let login = Login::new(
                &self.bmc.user,
                password,
                self.bmc.cipher,
                seed.expose(),
                now(),
            );
            let attempt = async {
                let mut link = Link::connect(address, login).await?;
                let outcome = link.until(Login::take_outcome).await?;
                std::io::Result::Ok(outcome.map(|session| link.go_on_with(session)))
            };
            failure = match attempt.await {
                Ok(Ok(link)) => return Ok(link),
                Ok(Err(fault)) => self.explain(fault),
                Err(error) => unreachable(sys::cause(error)),
            };
            if failure.obstacle != Obstacle::Unreachable {
                break;
            }
        }
        Err(failure)
    }

    fn explain(&self, fault: Fault) -> Failure {
        use Obstacle::{Denied, Refused, Unreachable};
        let user = &self.bmc.user;
        let rejected = || {
            self.rejections.update(|count| count.saturating_add(1));
            if self.rejections.get() < REJECTIONS {
                Refused
            } else {
                Denied
            }
        };
        match fault {
            Fault::Silent => Unreachable.with("no answer (is IPMI over LAN enabled on the BMC?)"),
            Fault::NoRmcpPlus => Refused.with("the BMC does not answer in IPMI 2.0"),
            Fault::Unfinished => Refused.with("the BMC did not finish the login"),
            Fault::NameIgnored => Refused.with(format_args!(
                "the BMC did not answer the login (does it have the user {user:?}?)"
            )),
            Fault::Full => Refused.with("the BMC has no room for another session"),
            Fault::NoSuite => Refused.with(match self.bmc.cipher {
                Some(id) => format!("the BMC does not accept cipher suite {id}"),
                None => "the BMC accepts neither cipher suite 17 nor 3".into(),
            }),
            Fault::UnknownUser => Denied.with(format_args!("the BMC refused the user {user:?}")),
            Fault::NoPrivilege => Denied.with(format_args!(
                "the BMC refused the user {user:?}, who has no privilege on its network channel"
            )),
            Fault::WrongPassword => {
                Denied.with(format_args!("the BMC refused the password of {user:?}"))
            }
            Fault::OtherKey => rejected()
                .with("the BMC has a key of its own (Kg), which rackline does not support"),
            Fault::Rejected(status) => rejected().with(format_args!(
                "the BMC rejected the login of {user:?} (RMCP+ status {status:#04x})"
            )),
        }
    }
}
