//! Tells the journal of a client that seems to have come to the wrong listener.

use std::rc::Rc;

use crate::config::{Protocol, Sharing};
use crate::port::Client;
use crate::proto::telnet::IAC;
use crate::session::Session;

/// `, such as ADDRESS`, if the port has a listener of this kind.
fn example(session: &Session, protocol: Protocol) -> Option<String> {
    let config = session.port().config();
    let found = config.listeners.iter().find(|l| l.protocol == protocol)?;
    Some(format!(", such as {}", found.address))
}

/// Looks at the first bytes that a raw client sends.
pub fn check_raw_opening(session: &Session, bytes: &[u8]) {
    let (port, label) = (session.port(), session.seat().label());
    let is_text = |text: &[u8]| text.iter().all(|byte| (b' '..=b'~').contains(byte));
    match (bytes, example(session, Protocol::Telnet)) {
        // WILL, WONT, DO or DONT.
        ([IAC, 251..=254, _, ..], meant) => port.warn(&format!(
            "{label} looks like a telnet client on a raw listener, so its negotiation \
             reaches the device; it should use a telnet listener{}",
            meant.unwrap_or_default()
        )),
        // Away from port 23, stock telnet does not negotiate first. It shows only by its Enter.
        ([text @ .., b'\r', b'\n' | 0], Some(meant)) if is_text(text) => port.inform(&format!(
            "{label} ends its line as a telnet client does, on a raw listener; a person should use a telnet listener{meant}"
        )),
        _ => {}
    }
    let has_rival = |other: &Rc<Client>| {
        other.id() != session.seat().id()
            && other.who.via == session.seat().who.via
            && port.may_type(other)
    };
    if port.config().sharing == Sharing::Shared
        && port.may_type(session.seat())
        && port.clients().iter().any(has_rival)
    {
        port.warn(&format!(
            "{label} is a second raw client that writes, and each gets the other's answers too; \
             for a protocol such as Modbus, set sharing = \"exclusive\""
        ));
    }
}

/// For a client that has offered COM-PORT on a telnet listener.
pub fn note_com_port_offer(session: &Session) {
    let meant = example(session, Protocol::Rfc2217);
    session.port().inform(&format!(
        "{} offers RFC 2217 on a telnet listener, where it cannot set the line; for that it should use an rfc2217 listener{}",
        session.seat().label(),
        meant.unwrap_or_default()
    ));
}
