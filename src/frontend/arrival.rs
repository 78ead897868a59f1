//! A connection to a port's listener that has not attached yet.

use std::rc::Rc;

use crate::auth::{Principal, Ticket};
use crate::error::Result;
use crate::port::Port;
use crate::service::Service;
use crate::session::{AttachOptions, Kind, Session, notice_line};

/// It is passed boxed, or an attached client's task would keep room for it at every step.
pub struct Arrival {
    pub service: Rc<Service>,
    pub port: Rc<Port>,
    pub who: Principal,
    /// Its place among the unfinished logins, if it has yet to give a password.
    pub login: Option<Ticket>,
}

impl Arrival {
    pub fn attach(self: Box<Self>, kind: Kind) -> Result<Box<Session>> {
        let options = AttachOptions::default();
        Session::begin(&self.service, &self.port, self.who, kind, options)
    }
}

pub fn refusal_line(reason: impl std::fmt::Display) -> String {
    notice_line(&format!("refused: {reason}")) + "\r\n"
}
