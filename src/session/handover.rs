//! A session across a restart.

use std::rc::Rc;

use super::kept::KeptSession;
use super::parts::{Ending, Session};
use super::wire::Wire;
use crate::auth::Right;
use crate::port::Seat;
use crate::service::{Service, permits};

impl Session {
    /// Gives the wire all that the session holds for it. It fails if the session has to end instead.
    pub(super) fn keep(&mut self, wire: &mut impl Wire) -> Result<KeptSession, Ending> {
        let was_transparent = std::mem::take(&mut self.input.is_transparent);
        self.read_mail();
        // The next run does not learn of events, so the client would go on over a hole.
        if self.output.cursor.has_loss_ahead() {
            self.end("the server is stopping", true);
        }
        if let Some(ending) = self.ending.take() {
            return Err(ending);
        }
        let is_chatty =
            self.input.menu.is_some() && !was_transparent && !self.is_on_a_drawn_screen();
        if is_chatty {
            self.tell("the server is stopping; if it restarts, this connection goes on");
        }
        self.speak(wire);
        self.release_frame(wire);
        Ok(KeptSession {
            id: self.seat.id(),
            hears_notices: self.hears_notices(),
            kind: self.kind,
            read_only: self.rights.read_only,
            could_write: self.rights.may_write.is_ok(),
            place: self.output.cursor.place(),
            is_after_cr: self.input.is_after_cr,
            is_mid_line: self.voice.mid_line,
            has_lost_input: self.input.has_lost_some,
            was_told_of_loss: self.output.was_told_of_loss,
            was_told_of_stop: is_chatty,
        })
    }

    /// In place of `begin`. The port has checked that the client may still read.
    pub fn take_over(service: &Rc<Service>, seat: Seat, kept: &KeptSession) -> Box<Self> {
        let may_write = permits(
            &service.registry,
            seat.port(),
            &seat.who,
            kept.read_only,
            Right::Write,
        );
        seat.set_writer(may_write.is_ok());
        let mut own = Box::new(Self::on(
            service,
            seat,
            kept.kind,
            kept.read_only,
            may_write,
        ));
        own.configure();
        own.output.cursor.resume_at(kept.place);
        own.output.has_resumed = true;
        own.output.is_greeted = true;
        own.output.was_told_of_loss = kept.was_told_of_loss;
        own.input.is_transparent = own.seat.is_transparent();
        own.input.is_after_cr = kept.is_after_cr;
        own.input.has_lost_some = kept.has_lost_input;
        own.voice.mid_line = kept.is_mid_line;
        match (kept.could_write, own.rights.may_write.clone()) {
            (true, Err(reason)) => {
                own.refuse(&format!("after a restart, you only watch: {reason}"), true)
            }
            (false, Ok(())) => own.tell("after a restart, you may type"),
            _ if kept.was_told_of_stop => own.tell("the server is back"),
            _ => {}
        }
        own
    }
}
