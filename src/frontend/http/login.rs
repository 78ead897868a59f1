//! A request's user, and the end of the login for a response that goes on and on.

use std::future::pending;
use std::rc::Rc;

use tokio::sync::watch;

use super::screening::Remote;
use crate::auth::Principal;
use crate::error::Error;
use crate::registry::Registry;

#[derive(Clone)]
pub struct Login {
    pub who: Principal,
    pub registry: Rc<Registry>,
    pub remote: Remote,
    /// It closes when the cookie ends, if the login has one.
    pub cookie: Option<watch::Receiver<()>>,
}

impl Login {
    /// Resolves once the login no longer counts, with the reason.
    pub async fn ended(self) -> Error {
        let logout = async {
            match self.cookie.clone() {
                Some(mut life) => drop(life.changed().await),
                None => pending().await,
            }
        };
        tokio::select! {
            biased;
            error = self.registry.revocation(&self.who) => error,
            () = logout => Error::denied("this login has ended"),
            error = self.shut_out() => error.context("after a reload"),
        }
    }

    async fn shut_out(&self) -> Error {
        loop {
            let change = self.registry.changes.notified();
            let verdict = match &self.registry.config().server.web {
                Some(web) => self.remote.check(web),
                None => Err(Error::denied("this listener was removed")),
            };
            match verdict {
                Ok(()) => change.await,
                Err(error) => return error,
            }
        }
    }
}
