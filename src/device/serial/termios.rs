//! Puts line settings into a tty, and checks what its driver made of them.

use std::fmt::Display;
use std::os::fd::BorrowedFd;

use rustix::termios::{
    ControlModes as Control, InputModes as Input, LocalModes, OptionalActions, OutputModes,
    SpecialCodeIndex, Termios, tcgetattr, tcsetattr,
};

use super::chip::Chip;
use crate::device::interface::Caveats;
use crate::error::{Error, Result};
use crate::line::{Flow, Parity, Settings};
use crate::sys::{self, tty};

const FORMAT: Control = Control::CSIZE
    .union(Control::PARENB)
    .union(Control::PARODD)
    .union(Control::CMSPAR)
    .union(Control::CSTOPB);

/// Sets everything in one call, so that the line passes through no mixed state.
pub fn configure(tty: BorrowedFd<'_>, settings: Settings, chip: Chip) -> Result<Caveats> {
    let refused = |error| refusal(format_args!("{settings}: {}", sys::cause(error)));
    let mut wanted = tcgetattr(tty).map_err(refused)?;
    fill(&mut wanted, settings, chip == Chip::Pty);
    wanted.set_speed(settings.baud).map_err(refused)?;
    // Zero means "as the output". Programs that set only that rate, such as stty, rely on it.
    wanted
        .control_modes
        .remove(Control::from_bits_retain(libc::CIBAUD));
    tcsetattr(tty, OptionalActions::Now, &wanted).map_err(refused)?;
    // A PTY keeps no parity or size, and has no wire for them to matter on.
    if chip == Chip::Pty {
        return Ok(Caveats::default());
    }
    let got = tcgetattr(tty).map_err(refused)?;
    let baud = got.output_speed();
    let mut caveats = check(
        settings,
        tty::classic_uart_rate(tty, baud).unwrap_or(baud),
        got.control_modes ^ wanted.control_modes,
    )?;
    // These are no refusals, since such a line carries a console well enough.
    let is_cleared = (got.input_modes ^ wanted.input_modes).intersects(Input::IXON | Input::IXOFF);
    let ignoring = match chip.ignoring(settings.flow, sys::process::kernel_version()) {
        Some(driver) => Some(format!("the {driver} driver")),
        None => is_cleared.then(|| "this adapter".into()),
    };
    caveats.warnings.extend(ignoring.map(|who| {
        let flow = settings.flow;
        format!("{who} ignores flow = {flow}, so the line has no flow control")
    }));
    Ok(caveats)
}

fn refusal(what: impl Display) -> Error {
    Error::invalid(format_args!("the driver refused {what}"))
}

fn fill(termios: &mut Termios, settings: Settings, is_pty: bool) {
    termios.output_modes = OutputModes::empty();
    termios.local_modes = LocalModes::empty();
    termios.special_codes[SpecialCodeIndex::VMIN] = 1;
    termios.special_codes[SpecialCodeIndex::VTIME] = 0;
    termios.special_codes[SpecialCodeIndex::VSTART] = 0x11;
    termios.special_codes[SpecialCodeIndex::VSTOP] = 0x13;

    let input = &mut termios.input_modes;
    *input = Input::empty();
    // Without INPCK, some drivers deliver a damaged FF unmarked and undoubled.
    input.set(Input::PARMRK | Input::INPCK, !is_pty);
    input.set(Input::IXON | Input::IXOFF, settings.flow == Flow::XonXoff);

    // No HUPCL, so that closing moves no modem line; CLOCAL, so that three wires are enough.
    let control = &mut termios.control_modes;
    control.remove(FORMAT | Control::HUPCL);
    control.insert(Control::CREAD | Control::CLOCAL);
    control.set(Control::CRTSCTS, settings.flow == Flow::RtsCts);
    control.set(Control::CSTOPB, settings.format.stop_bits == 2);
    control.insert(match settings.format.data_bits {
        5 => Control::CS5,
        6 => Control::CS6,
        7 => Control::CS7,
        _ => Control::CS8,
    });
    control.insert(match settings.format.parity {
        Parity::None => Control::empty(),
        Parity::Even => Control::PARENB,
        Parity::Odd => Control::PARENB | Control::PARODD,
        Parity::Space => Control::PARENB | Control::CMSPAR,
        Parity::Mark => Control::PARENB | Control::CMSPAR | Control::PARODD,
    });
}

/// `tcsetattr` succeeds if any part of it was taken, so only reading back shows a refusal.
fn check(settings: Settings, baud: u32, differing: Control) -> Result<Caveats> {
    let caveats = Caveats::of_rate(settings.baud, baud)
        .ok_or_else(|| refusal(format_args!("baud = {}: it chose {baud}", settings.baud)))?;
    if differing.intersects(FORMAT) {
        return Err(refusal(format_args!("format = {}", settings.format)));
    }
    if differing.contains(Control::CRTSCTS) {
        return Err(refusal(format_args!("flow = {}", settings.flow)));
    }
    Ok(caveats)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_refusal_names_the_setting() {
        let check = |baud, differing| {
            check(Settings::default(), baud, differing).map_err(|e| e.to_string())
        };
        assert_eq!(
            check(9615, Control::empty()).unwrap().actual_baud,
            Some(9615)
        );
        assert!(
            check(4800, Control::empty())
                .unwrap_err()
                .ends_with("9600: it chose 4800")
        );
        assert!(check(9600, Control::CMSPAR).unwrap_err().contains("format"));
        assert!(check(9600, Control::CRTSCTS).unwrap_err().contains("flow"));
    }
}
