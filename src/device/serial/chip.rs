//! What Linux's serial drivers cannot do, and do not say. `docs/devices.md` has the same for users.

use crate::line::Flow;

/// What the line discipline holds before it stops the driver.
pub const LINE_BUFFER: usize = 4096 - 128;
/// A driver that cannot be stopped fills 640 KiB of buffers behind that, not all to the brim.
const DRIVER_BUFFER: usize = 512 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Chip {
    Pty,
    Uart,
    Ftdi,
    Cp210x,
    Ch341,
    Pl2303,
    Acm,
    OtherUsb,
}

impl Chip {
    /// By the name of its driver in sysfs.
    pub fn of(driver: &str, is_usb: bool) -> Self {
        match driver {
            "ftdi_sio" => Self::Ftdi,
            "cp210x" => Self::Cp210x,
            "ch341-uart" => Self::Ch341,
            "pl2303" => Self::Pl2303,
            "cdc_acm" => Self::Acm,
            _ if is_usb => Self::OtherUsb,
            _ => Self::Uart,
        }
    }

    /// What it can hold that `TIOCOUTQ` leaves out, as a first guess.
    pub fn fifo(self) -> usize {
        match self {
            Self::Pty => 0,
            Self::Uart => 16,
            Self::Cp210x => 640,
            _ => 256,
        }
    }

    /// A USB adapter takes output in blocks, and a pair of PTYs with socat between them in up to 14 KiB.
    pub fn step(self) -> usize {
        match self {
            Self::Pty => 16 << 10,
            _ => 512,
        }
    }

    /// Whether `tcdrain` waits for its FIFO.
    pub fn reports_fifo(self) -> bool {
        matches!(self, Self::Uart | Self::Ftdi | Self::Cp210x)
    }

    /// Whether it is a USB chip with a UART of its own. Behind cdc-acm there may be no line at all.
    pub fn is_bridge(self) -> bool {
        !matches!(self, Self::Pty | Self::Uart | Self::Acm)
    }

    /// Whether its driver stops taking output from the chip when nobody reads.
    pub fn throttles(self) -> bool {
        !matches!(self, Self::Ch341 | Self::Pl2303)
    }

    /// How much unread output means that more may have been lost.
    pub fn full_backlog(self) -> usize {
        match self {
            Self::Uart | Self::Ch341 | Self::Pl2303 => DRIVER_BUFFER,
            _ => LINE_BUFFER,
        }
    }

    /// The driver's name, if it accepts this flow control and then does nothing.
    pub fn ignoring(self, flow: Flow, kernel: (u32, u32)) -> Option<&'static str> {
        match (self, flow) {
            (_, Flow::None) => None,
            (Self::Ch341, Flow::RtsCts) if kernel >= (6, 14) => None,
            (Self::Ch341, _) => Some("ch341"),
            (Self::Acm, _) => Some("cdc-acm"),
            _ => None,
        }
    }
}
