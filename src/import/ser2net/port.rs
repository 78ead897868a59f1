//! Turns a connection that has all its options into a port, and names what is left to differ.

use ipnet::IpNet;

use super::accepter::Accepter;
use super::connection::Connection;
use super::serial;
use super::strings::{Names, expand};
use crate::config::{Protocol, Text};
use crate::import::address::{Address, LOOPBACK};
use crate::import::plan::{Access, Listener, Port, Seats, Sequence, Step};
use crate::import::source::Files;
use crate::line::Settings;

pub fn finish(
    mut connection: Connection,
    mut accepter: Accepter,
    names: &Names,
    files: &mut Files,
) -> Result<Port, String> {
    let protocol = match (accepter.telnet, connection.rfc2217) {
        (false, _) => Protocol::Raw,
        (true, false) => Protocol::Telnet,
        (true, true) => Protocol::Rfc2217,
    };
    connection.access.read_only |= connection.is_device_read_only;
    connection.access.break_on_synch &= accepter.telnet;
    connection.port.log = connection.log();
    line(&mut connection);
    seats(&mut connection, protocol);
    let greeting = strings(&mut connection, protocol, names, files)?;
    accepter.add_peers(&mut connection);
    check_allow(&mut connection, &accepter);

    if !connection.withheld {
        for address in accepter.addresses {
            let listener = listener(&mut connection, protocol, address, greeting.clone());
            connection.port.listeners.push(listener);
        }
    }
    connection.port.access = connection.access;
    Ok(connection.port)
}

fn line(connection: &mut Connection) {
    let port = &mut connection.port;
    if port.device.has_line() {
        serial::set_flow(port, connection.xonxoff, connection.rtscts);
    } else {
        port.settings = Settings::default();
    }
    if !port.device.is_serial() {
        (port.rs485, port.habits.hangup) = (None, port.device.is_program());
        return;
    }
    if !connection.ignores_carrier {
        port.differs("with no `local`, ser2net closed a client when the carrier (DCD) fell; rackline keeps it");
    }
}

fn seats(connection: &mut Connection, protocol: Protocol) {
    let port = &mut connection.port;
    port.seats = match (connection.max_connections, connection.kicks) {
        // The other modes count only clients that may type.
        (1, kicks) if connection.access.read_only => {
            port.habits.takes_over_when_full = kicks;
            Seats::Shared(1)
        }
        (1, false) => Seats::Exclusive,
        (1, true) => Seats::Takeover,
        (count, kicks) => {
            port.habits.takes_over_when_full = kicks;
            port.habits.last_owns_line = protocol == Protocol::Rfc2217;
            port.differs("a client that reads too slowly no longer holds up the others; it loses output or is closed");
            if kicks {
                port.differs("with `kickolduser`, a newcomer to a full port replaces the oldest client; ser2net chose the one in its last seat");
            }
            Seats::Shared(count)
        }
    };
}

/// Fills in the keys that come from strings. Returns the banner, if it has to be a greeting.
fn strings(
    connection: &mut Connection,
    protocol: Protocol,
    names: &Names,
    files: &mut Files,
) -> Result<Option<Text>, String> {
    let (port, access) = (&mut connection.port, &mut connection.access);
    let (mut greeting, mut until) = (None, None);
    for setting in &connection.strings {
        let expanded = expand(setting, names, port, files)?;
        if setting.name == "banner" {
            match expanded.greeting(port) {
                // `banner` puts a CR before an LF that has none.
                Text::Characters(text)
                    if protocol == Protocol::Telnet
                        && expanded.is_fixed()
                        && !text.replace("\r\n", "").contains('\n') =>
                {
                    access.banner = Some(text.to_string());
                }
                text => greeting = Some(text),
            }
            continue;
        }
        let bytes = Some(expanded.bytes(port)).filter(|bytes| !bytes.is_empty());
        let sequence = |bytes| Sequence {
            name: setting.name.clone(),
            steps: vec![Step::Send(bytes)],
        };
        match setting.name.as_str() {
            "closeon" => access.close_on = bytes,
            "sendon" => until = bytes,
            _ if access.read_only => port
                .notes
                .push(setting.dropped("a sequence runs only for a client that may type")),
            "openstr" => access.on_connect = bytes.map(sequence),
            _ => access.on_disconnect = bytes.map(sequence),
        }
    }
    access.gather = connection.chardelay.gather(until, port);
    Ok(greeting)
}

fn check_allow(connection: &mut Connection, accepter: &Accepter) {
    let place = connection.port.place.clone();
    let allow = &mut connection.access.allow;
    let is_socket = matches!(accepter.addresses.first(), Some(Address::Unix(_)));
    if allow.take_if(|allow| allow.is_empty()).is_some() {
        connection.withhold(&place, "no address in its `remaddr` could be carried over");
    } else if allow.is_some() && is_socket {
        connection.withhold(
            &place,
            "`allow` cannot guard a Unix socket as `remaddr` did",
        );
    }
}

fn listener(
    connection: &mut Connection,
    protocol: Protocol,
    address: Address,
    greeting: Option<Text>,
) -> Listener {
    let mut listener = Listener {
        protocol: match address {
            Address::Udp(_) => Protocol::Udp,
            Address::Outbound(_) => Protocol::Outbound,
            Address::Tcp(_) | Address::Unix(_) => protocol,
        },
        address,
        settings: connection.port.settings,
        greeting,
        udp_seconds: None,
        access: connection.access.clone(),
    };
    let port = &mut connection.port;
    match listener.address {
        Address::Tcp(_) => port.differs(
            "/etc/hosts.allow and /etc/hosts.deny are not read; if they guard ser2net, copy their rules into `allow`",
        ),
        Address::Unix(_) => port.differs(
            "the socket has mode 0660 and rackline's user and group, who must be able to write to its folder",
        ),
        Address::Udp(address) => {
            listener.udp_seconds = port.idle_seconds;
            if port.idle_seconds.is_none() {
                port.differs("a UDP sender loses its seat 5 minutes after its last datagram; `udp_timeout` sets that time");
            }
            if !address.ip().is_loopback() {
                open_to_all(&mut listener.access, port);
            }
        }
        Address::Outbound(_) => {}
    }
    match listener.protocol {
        Protocol::Raw => port.habits.tells_refusal = true,
        Protocol::Telnet | Protocol::Rfc2217 => telnet(port, listener.protocol),
        _ => return listener,
    }
    port.differs("a client that is refused or closed is told why in rackline's words, which a script may not expect");
    listener
}

/// The config takes UDP beyond loopback only with `allow`.
fn open_to_all(access: &mut Access, port: &mut Port) {
    if access.allow.is_none() {
        let all = LOOPBACK.map(|address| IpNet::new(address, 0).map(|net| net.trunc()));
        access.allow = Some(all.into_iter().flatten().collect());
        port.differs("as in ser2net, `allow` lets every UDP sender in; narrow it, since a forged sender aims the device's output at any host");
    }
}

fn telnet(port: &mut Port, protocol: Protocol) {
    port.habits.exact_newlines = true;
    port.habits.closes_on_device_loss |= protocol == Protocol::Telnet;
    port.differs("`newlines = \"exact\"` passes a telnet client's CR LF and CR NUL on, as ser2net did; remove it if Enter gives two prompts");
    if port.device.is_serial() {
        port.differs("a telnet BREAK lasts 500 ms, where ser2net's lasted about 250 ms");
    }
}
