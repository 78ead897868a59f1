//! Acts on what the port has to tell a client, and on a reload.

use super::parts::Session;
use crate::auth::{self, Right};
use crate::port::{Mail, Severity};
use crate::service::permits;

impl Session {
    pub(super) fn read_mail(&mut self) {
        if self.input.is_transparent && !self.seat.is_transparent() {
            self.leave_transparency();
        }
        while let Some(mail) = self.seat.take_mail() {
            match mail {
                Mail::Evicted(reason) => self.end(reason, true),
                Mail::Notice(text) => self.tell(&text),
                Mail::News(text) if self.input.menu.is_some() => self.tell(&text),
                Mail::News(_) => {}
                Mail::Reconfigured => self.reconfigure(),
                Mail::InputDropped(text, severity) => {
                    self.refuse_input(&text, self.is_fatal(severity))
                }
                Mail::BreakRefused(text, severity) => {
                    self.input.has_lost_some = true;
                    self.refuse(&text, self.is_fatal(severity));
                }
            }
        }
    }

    fn is_fatal(&self, severity: Severity) -> bool {
        severity == Severity::Fatal && !(self.waits_for_device() && self.port().absence().is_some())
    }

    fn reconfigure(&mut self) {
        let (registry, seat) = (self.registry().clone(), self.seat.clone());
        let (config, read_only) = (seat.port().config(), self.rights.read_only);
        let may = |right| permits(&registry, seat.port(), &seat.who, read_only, right);
        if let Err(reason) = may(Right::Read) {
            seat.discard_input();
            return self.end(format!("after a reload, {reason}"), true);
        }
        if let Some(access) = auth::access(&config, &seat.who) {
            self.rights.access = access.clone();
        }
        self.configure();
        let may_write = may(Right::Write);
        if may_write.is_ok() != self.rights.may_write.is_ok() {
            seat.set_writer(may_write.is_ok());
            match &may_write {
                Ok(()) => self.tell("after a reload, you may type"),
                Err(reason) => {
                    seat.discard_input();
                    self.refuse(&format!("after a reload, you only watch: {reason}"), true);
                }
            }
            self.run_hook();
        }
        if std::mem::replace(&mut self.rights.sharing, config.sharing) != config.sharing
            && let (Ok(()), Err(reason)) = (&may_write, seat.keyboard())
        {
            self.tell(&format!("after a reload, you only watch: {reason}"));
        }
        self.rights.may_write = may_write;
        self.rights.idle_timeout = config.idle_timeout;
        self.rights.end = seat.who.end(&registry.config());
    }
}
