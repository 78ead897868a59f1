"""The table of drivers: what each can do. docs/devices.md says the same in words."""

from typing import NamedTuple

import pytest

from support.guest.slow_uart import SlowUart
from support.guest.usb.chips import Acm, Ch340, Cp2102, Ft232r, Pl2303


class Driver(NamedTuple):
    name: str
    chip: type
    # Whether it can tell that the chip's own FIFO is empty.
    sees_fifo: bool
    # Whether it honours RTS/CTS and XON/XOFF. The others accept both, and ignore them.
    has_flow_control: bool
    # Whether it tells of the far end's BREAKs and framing errors.
    reports_errors: bool
    # The signals that it reads. It shows any other as raised.
    signals: str
    # How many seconds it waits for the chip to take a rate. The 16550 is not asked: it is written.
    patience: float | None
    # The line's true rate when 74880 is asked for, or None if that is too far off to be used.
    near_74880: int | None


ALL_FOUR = "cts dsr cd ri"
UART = Driver("8250", SlowUart, True, True, True, ALL_FOUR, None, None)
FTDI = Driver("ftdi_sio", Ft232r, True, True, True, ALL_FOUR, 1, 74766)
CP210X = Driver("cp210x", Cp2102, True, True, True, ALL_FOUR, 5, 76800)
CH341 = Driver("ch341", Ch340, False, False, False, ALL_FOUR, 1, 75000)
PL2303 = Driver("pl2303", Pl2303, False, True, True, ALL_FOUR, 0.1, 75000)
ACM = Driver("cdc_acm", Acm, False, False, True, "dsr cd ri", 5, 74880)

USB_DRIVERS = [FTDI, CP210X, CH341, PL2303, ACM]


def on(*drivers):
    return pytest.mark.parametrize("driver", drivers, ids=lambda driver: driver.name)


on_every_driver = on(UART, *USB_DRIVERS)
