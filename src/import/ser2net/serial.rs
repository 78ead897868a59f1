//! ser2net's spellings of a serial line's settings.

use std::time::Duration;

use crate::import::plan::Port;
use crate::line::{Flow, Format, Parity, Rs485, Settings};

pub const PARITIES: [&str; 5] = ["none", "even", "odd", "mark", "space"];

/// `None` means that `value` is not one for `name`.
pub fn set(port: &mut Port, name: &str, value: &str) -> Option<()> {
    let value = value.to_ascii_lowercase();
    let line = &mut port.settings;
    let [mut parity, mut data, mut stop] = letters(line.format);
    match name {
        "rs485" if value == "off" => port.rs485 = None,
        "rs485" => port.rs485 = Some(rs485(&value)?),
        "parity" if PARITIES.contains(&value.as_str()) => parity = value.chars().next()?,
        "databits" => data = value.parse().ok()?,
        "stopbits" => stop = value.parse().ok()?,
        "speed" => {
            // `9600n81`, where the tail may be cut short.
            let tail = value.trim_start_matches(|c: char| c.is_ascii_digit());
            line.baud = value
                .strip_suffix(tail)?
                .parse()
                .ok()
                .filter(|&baud| baud > 0)?;
            let mut tail = tail.chars();
            for letter in [&mut parity, &mut data, &mut stop] {
                *letter = tail.next().unwrap_or(*letter);
            }
            if tail.next().is_some() {
                return None;
            }
        }
        _ => return None,
    }
    line.format = format!("{data}{parity}{stop}").parse().ok()?;
    Some(())
}

pub fn set_flow(port: &mut Port, xonxoff: bool, rtscts: bool) {
    port.settings.flow = match (rtscts, xonxoff) {
        (true, _) => Flow::RtsCts,
        (false, true) => Flow::XonXoff,
        (false, false) => Flow::None,
    };
    if rtscts && xonxoff {
        let note =
            "`xonxoff` is not carried over: a port has one kind of flow control, here `rtscts`";
        port.differs(note);
    }
}

/// As in `9600N81`.
pub fn describe(line: Settings, connector: &str) -> String {
    let mut text = format!("{}{}", line.baud, String::from_iter(letters(line.format)));
    text += match line.flow {
        Flow::None => "",
        Flow::XonXoff => ",XONXOFF",
        Flow::RtsCts => ",RTSCTS",
    };
    let options = Vec::from_iter(
        connector
            .split(',')
            .map(|word| word.trim().to_ascii_lowercase()),
    );
    for (option, shown) in [
        ("local", ",CLOCAL"),
        ("hangup-when-done", ",HANGUP_WHEN_DONE"),
    ] {
        if options.iter().any(|word| word == option) {
            text += shown;
        }
    }
    text
}

/// Parity, data bits and stop bits, in ser2net's order.
fn letters(format: Format) -> [char; 3] {
    let parity = match format.parity {
        Parity::None => 'N',
        Parity::Odd => 'O',
        Parity::Even => 'E',
        Parity::Mark => 'M',
        Parity::Space => 'S',
    };
    [
        parity,
        char::from(b'0' + format.data_bits),
        char::from(b'0' + format.stop_bits),
    ]
}

/// `BEFORE:AFTER[:FLAG]...`, with the delays in milliseconds.
fn rs485(value: &str) -> Option<Rs485> {
    let mut parts = value.split(':');
    let mut delay = || parts.next()?.parse().ok().map(Duration::from_millis);
    let mut rs485 = Rs485 {
        delay_before_send: delay()?,
        delay_after_send: delay()?,
        ..Rs485::default()
    };
    let mut on_send = false;
    for part in parts {
        match part {
            "rts_on_send" => on_send = true,
            "rts_after_send" => rs485.rts_after_send = true,
            "rx_during_tx" => rs485.rx_during_tx = true,
            "terminate_bus" => rs485.terminate_bus = true,
            _ => return None,
        }
    }
    // With neither level named, the kernel raises RTS while sending.
    rs485.rts_on_send = on_send || !rs485.rts_after_send;
    Some(rs485)
}
