//! The serial ioctls that serialport lacks (ioctl_tty(2)).

use std::ffi::{c_char, c_int, c_uint, c_ulong, c_ushort, c_void};
use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};

use crate::line::{Errors, Modem, Rs485};

/// # Safety
/// `T` must be the type that `request` reads or writes.
unsafe fn ioctl<T>(tty: BorrowedFd<'_>, request: libc::Ioctl, value: &mut T) -> io::Result<()> {
    // SAFETY: the caller vouches for the type, and the reference for the memory.
    match unsafe { libc::ioctl(tty.as_raw_fd(), request, std::ptr::from_mut(value)) } {
        -1 => Err(io::Error::last_os_error()),
        _ => Ok(()),
    }
}

fn modem_bits(tty: BorrowedFd<'_>) -> io::Result<c_int> {
    let mut bits: c_int = 0;
    // SAFETY: TIOCMGET writes an int.
    unsafe { ioctl(tty, libc::TIOCMGET, &mut bits) }?;
    Ok(bits)
}

pub fn modem(tty: BorrowedFd<'_>) -> io::Result<Modem> {
    let bits = modem_bits(tty)?;
    Ok(Modem {
        cts: bits & libc::TIOCM_CTS != 0,
        dsr: bits & libc::TIOCM_DSR != 0,
        ri: bits & libc::TIOCM_RI != 0,
        cd: bits & libc::TIOCM_CD != 0,
    })
}

/// Moves DTR and RTS in one ioctl, since boards read a meaning into the states in between.
pub fn set_lines(tty: BorrowedFd<'_>, dtr: Option<bool>, rts: Option<bool>) -> io::Result<()> {
    let before = modem_bits(tty)?;
    let mut bits = before;
    for (level, bit) in [(dtr, libc::TIOCM_DTR), (rts, libc::TIOCM_RTS)] {
        match level {
            Some(true) => bits |= bit,
            Some(false) => bits &= !bit,
            None => {}
        }
    }
    if bits == before {
        return Ok(());
    }
    // SAFETY: TIOCMSET reads an int.
    unsafe { ioctl(tty, libc::TIOCMSET, &mut bits) }
}

/// The driver's error counts since it found the port. They are in memory, so this never blocks.
pub fn errors(tty: BorrowedFd<'_>) -> io::Result<Errors> {
    let mut counts: [c_uint; 20] = [0; 20];
    // SAFETY: TIOCGICOUNT writes a `struct serial_icounter_struct`, which is 20 ints.
    unsafe { ioctl(tty, libc::TIOCGICOUNT, &mut counts) }?;
    let [
        _,
        _,
        _,
        _,
        _,
        _,
        framing,
        overrun,
        parity,
        _,
        buffer_overrun,
        ..,
    ] = counts.map(u64::from);
    Ok(Errors {
        framing,
        parity,
        overrun: overrun + buffer_overrun,
    })
}

/// Whether a UART has sent its last bit. `tcdrain` gives up on that after twice the FIFO's time.
pub fn is_transmitter_empty(tty: BorrowedFd<'_>) -> io::Result<bool> {
    let mut status: c_uint = 0;
    // SAFETY: TIOCSERGETLSR writes an int.
    unsafe { ioctl(tty, libc::TIOCSERGETLSR, &mut status) }?;
    Ok(status & 1 != 0)
}

pub fn is_rs485(tty: BorrowedFd<'_>) -> bool {
    let mut raw: [u32; 8] = [0; 8];
    // SAFETY: TIOCGRS485 writes a `struct serial_rs485`, which is 8 words.
    unsafe { ioctl(tty, libc::TIOCGRS485, &mut raw) }.is_ok() && raw[0] & 1 != 0
}

pub fn set_rs485(tty: BorrowedFd<'_>, settings: Option<Rs485>) -> io::Result<()> {
    let mut raw: [u32; 8] = [0; 8];
    if let Some(rs485) = settings {
        let millis = |delay: std::time::Duration| delay.as_millis().try_into().unwrap_or(u32::MAX);
        raw[0] = 1
            | u32::from(rs485.rts_on_send) << 1
            | u32::from(rs485.rts_after_send) << 2
            | u32::from(rs485.rx_during_tx) << 4
            | u32::from(rs485.terminate_bus) << 5;
        raw[1] = millis(rs485.delay_before_send);
        raw[2] = millis(rs485.delay_after_send);
    }
    let asked = raw;
    // SAFETY: TIOCSRS485 reads and writes a `struct serial_rs485`, which is 8 words.
    unsafe { ioctl(tty, libc::TIOCSRS485, &mut raw) }?;
    // The kernel drops what the driver cannot do, and writes back what is left.
    if settings.is_some() && raw[..3] != asked[..3] {
        return Err(io::Error::other("the driver lacks some of these options"));
    }
    Ok(())
}

/// `struct serial_struct`.
#[repr(C)]
struct SerialInfo {
    kind: c_int,
    line: c_int,
    port: c_uint,
    irq: c_int,
    flags: c_int,
    xmit_fifo_size: c_int,
    custom_divisor: c_int,
    baud_base: c_int,
    close_delay: c_ushort,
    io_type: c_char,
    reserved: c_char,
    hub6: c_int,
    closing_wait: c_ushort,
    closing_wait2: c_ushort,
    iomem_base: *mut c_void,
    iomem_reg_shift: c_ushort,
    port_high: c_uint,
    iomap_base: c_ulong,
}

fn serial_info(tty: BorrowedFd<'_>) -> io::Result<SerialInfo> {
    // SAFETY: zero is valid for every field, and TIOCGSERIAL writes a `struct serial_struct`.
    unsafe {
        let mut info: SerialInfo = std::mem::zeroed();
        ioctl(tty, libc::TIOCGSERIAL, &mut info)?;
        Ok(info)
    }
}

/// FTDI adapters hold input for 16 ms unless asked not to.
pub fn ask_for_low_latency(tty: BorrowedFd<'_>) -> io::Result<()> {
    const ASYNC_LOW_LATENCY: c_int = 1 << 13;
    let mut info = serial_info(tty)?;
    if info.flags & ASYNC_LOW_LATENCY != 0 {
        return Ok(());
    }
    info.flags |= ASYNC_LOW_LATENCY;
    // SAFETY: TIOCSSERIAL reads a `struct serial_struct`.
    unsafe { ioctl(tty, libc::TIOCSSERIAL, &mut info) }
}

/// The rate that a PC's classic UART really runs at. It can only divide its clock by a whole
/// number, yet its driver reports whatever rate it was asked for.
pub fn classic_uart_rate(tty: BorrowedFd<'_>, asked: u32) -> Option<u32> {
    const PORT_8250_TO_16550A: std::ops::RangeInclusive<c_int> = 1..=4;
    let info = serial_info(tty).ok()?;
    let is_classic =
        PORT_8250_TO_16550A.contains(&info.kind) && info.io_type == 0 && info.port != 0;
    let base = u32::try_from(info.baud_base).ok().filter(|_| is_classic)?;
    base.checked_div((base + asked / 2).checked_div(asked)?)
}
