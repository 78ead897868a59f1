//! Whoever makes a request, and the ways in which it can be reached meanwhile.

use std::rc::Rc;

use tokio::sync::mpsc::{self, UnboundedReceiver, UnboundedSender};

use crate::auth::Principal;
use crate::error::Error;
use crate::port::{Port, Seat};

#[derive(Clone)]
pub struct Caller {
    pub who: Principal,
    /// Its place on the port, if the request comes from the command key.
    pub seat: Option<Rc<Seat>>,
    /// It has given up every right but `read`.
    pub read_only: bool,
    notices: Option<UnboundedSender<String>>,
}

impl Caller {
    /// Also returns what the caller is told while it waits. A request says little, so that stays short.
    pub fn new(who: Principal) -> (Self, UnboundedReceiver<String>) {
        let (notices, told) = mpsc::unbounded_channel();
        let caller = Self {
            who,
            seat: None,
            read_only: false,
            notices: Some(notices),
        };
        (caller, told)
    }

    pub fn seated(seat: &Rc<Seat>, read_only: bool) -> Self {
        Self {
            who: seat.who.clone(),
            seat: Some(seat.clone()),
            read_only,
            notices: None,
        }
    }

    /// Names the port that an error is about. A client on the port knows which it is.
    pub(super) fn placed(&self, error: Error, port: &Port) -> Error {
        match self.seat {
            Some(_) => error,
            None => error.context(&port.name),
        }
    }

    pub(super) fn tell(&self, text: String) {
        match (&self.notices, &self.seat) {
            (Some(notices), _) => drop(notices.send(text)),
            (None, Some(seat)) => seat.post(crate::port::Mail::Notice(text)),
            (None, None) => {}
        }
    }
}
