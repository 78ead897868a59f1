//! The logins of browsers. Each is a random cookie, which lasts until its time is up, a logout,
//! a stop, or a config that takes away what the user logged in with.

use std::cell::RefCell;
use std::rc::Rc;
use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};
use subtle::ConstantTimeEq;
use tokio::sync::watch;

use crate::auth::{KeptPrincipal, Principal, token};
use crate::error::Result;
use crate::registry::Registry;
use crate::sys::Task;

pub const LIFETIME: Duration = Duration::from_secs(12 * 3600);
const PER_USER: usize = 32;
const IN_ALL: usize = 2048;

/// Oldest first.
#[derive(Default)]
pub struct Cookies(Rc<RefCell<Vec<Cookie>>>);

struct Cookie {
    secret: String,
    who: Principal,
    /// Its receivers learn of the end when this is dropped.
    life: watch::Sender<()>,
    _warden: Task,
}

#[derive(Serialize, Deserialize)]
pub struct KeptCookie {
    secret: String,
    who: KeptPrincipal,
}

impl Cookies {
    /// Returns the cookie's value.
    pub fn issue(&self, registry: &Rc<Registry>, mut who: Principal) -> Result<String> {
        let secret = token::secret()?;
        let end = SystemTime::now() + LIFETIME;
        who.expires = Some(who.expires.map_or(end, |own| own.min(end)));
        self.add(registry, secret.clone(), who);
        Ok(secret)
    }

    pub fn keep(&self) -> Vec<KeptCookie> {
        let keep = |cookie: &Cookie| {
            Some(KeptCookie {
                secret: cookie.secret.clone(),
                who: cookie.who.keep()?,
            })
        };
        self.0.borrow().iter().filter_map(keep).collect()
    }

    pub fn take_over(&self, registry: &Rc<Registry>, kept: Vec<KeptCookie>) {
        for KeptCookie { secret, who } in kept {
            if let Some(who) = who
                .revive(None)
                .filter(|who| who.is_valid(&registry.config()))
            {
                self.add(registry, secret, who);
            }
        }
    }

    fn add(&self, registry: &Rc<Registry>, secret: String, who: Principal) {
        // A user who is taken away and put back must not find old cookies alive.
        let (all, registry) = (Rc::downgrade(&self.0), registry.clone());
        let (own, holder) = (secret.clone(), who.clone());
        let warden = Task::spawn(async move {
            registry.revocation(&holder).await;
            all.upgrade().inspect(|all| Self(Rc::clone(all)).end(&own));
        });

        let mut all = self.0.borrow_mut();
        let own = Vec::from_iter((0..all.len()).filter(|&at| all[at].who.name == who.name));
        if own.len() >= PER_USER {
            all.remove(own[0]);
        } else if all.len() >= IN_ALL {
            all.remove(0);
        }
        all.push(Cookie {
            secret,
            who,
            life: watch::Sender::new(()),
            _warden: warden,
        });
    }

    pub fn find(&self, secret: &str) -> Option<(Principal, watch::Receiver<()>)> {
        let all = self.0.borrow();
        let cookie = all.iter().find(|cookie| cookie.has(secret))?;
        Some((cookie.who.clone(), cookie.life.subscribe()))
    }

    pub fn end(&self, secret: &str) {
        self.0.borrow_mut().retain(|cookie| !cookie.has(secret));
    }
}

impl Cookie {
    fn has(&self, secret: &str) -> bool {
        self.secret.as_bytes().ct_eq(secret.as_bytes()).into()
    }
}
