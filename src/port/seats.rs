//! Who is attached to a port, and who of them has the keyboard.

use std::rc::Rc;

use super::client::Client;

#[derive(Default)]
pub struct Seats {
    /// In order of arrival.
    pub taken: Vec<Taken>,
    /// Clients that have no more to send, and stay a moment for the answer. They hold no seat.
    pub lingering: Vec<Rc<Client>>,
    /// The client that types when the port is not shared.
    pub keyboard: Option<u64>,
    /// The client that has the port to itself for a file transfer.
    pub transparent: Option<u64>,
    /// The oldest client that could type at the last `take_turnout`.
    pub known_writer: Option<Rc<Client>>,
}

pub struct Taken {
    pub client: Rc<Client>,
    /// Whether its rights let it type. The sharing modes govern only such clients.
    pub writer: bool,
    /// Whether its arrival passed the throttle, so that its leaving is an event too.
    pub was_announced: bool,
}

impl Seats {
    pub fn find(&self, id: u64) -> Option<&Taken> {
        self.taken.iter().find(|seat| seat.client.id() == id)
    }

    pub fn writers(&self) -> impl Iterator<Item = &Rc<Client>> {
        let writers = self.taken.iter().filter(|seat| seat.writer);
        writers.map(|seat| &seat.client)
    }
}
