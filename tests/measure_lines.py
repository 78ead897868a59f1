"""Measures the figures of docs/devices.md. It is run by hand, on an idle host:

target/tools/venv/bin/python tests/measure_lines.py
"""

import contextlib
import os
import statistics
import tempfile
import time
from pathlib import Path

from support.bare_pty import BarePty
from support.daemon import Daemon
from support.guest.drivers import USB_DRIVERS
from support.guest.machine import Guest
from support.guest.rig import Rig
from support.guest.usb.hub import Hub
from support.paths import RACKLINE

SECONDS = 8


def share_of_the_line(chip, size):
    """From the first byte on the wire to the last, against a line that never rests."""
    chip.read_exactly(size, timeout=20 * SECONDS)
    events = chip.events("data")
    sent = size - len(events[-1].value)
    return sent * 10 / chip.state()["baud"] / (events[-1].time - events[0].time)


def paste(hub, driver, baud):
    size = baud // 10 * SECONDS
    with contextlib.ExitStack() as stack:
        chip, _, client = Rig(hub, stack).wired(driver.chip, f"baud = {baud}", "raw")
        client.write_in_background(b"x" * size, 20 * SECONDS)
        return share_of_the_line(chip, size)


def plain_write(hub, driver, baud):
    """What the guest and the model of the chip can do with no rackline."""
    size = baud // 10 * SECONDS
    with contextlib.ExitStack() as stack:
        chip = Rig(hub, stack).plugged(driver.chip)
        script = f"exec 3<>{chip.path}; stty raw {baud} <&3; head -c {size} /dev/zero >&3"
        hub.guest.run(f"({script}) >/dev/null 2>&1 &")
        return share_of_the_line(chip, size)


def time_to_stop(hub, driver, seconds_in):
    """How long the line goes on at 9600 baud, after a purge this far into a paste."""
    with contextlib.ExitStack() as stack:
        chip, _, client = Rig(hub, stack).wired(driver.chip, protocol="rfc2217")
        client.write(b"x" * 30_000)
        chip.read_exactly(int(960 * seconds_in))
        asked = time.time()
        client.write(bytes([255, 250, 44, 12, 2, 255, 240]))
        chip.drain(2)
        return (chip.events("data")[-1].time - asked) * 1000


def opening_times(absent):
    """From a PTY's link being made until its first byte is read, among this many absent ones."""
    with tempfile.TemporaryDirectory() as folder:
        table = '[ports.p{0}]\ndevice = "{1}/{2}-{0}"\nlog = "off"\n'
        name = Path(folder).name
        config = "".join(table.format(number, folder, name) for number in range(absent))
        with contextlib.closing(Daemon(Path(folder) / "daemon", config).start()):
            for number in range(20):
                time.sleep(0.1)
                start = time.monotonic()
                with contextlib.closing(BarePty(Path(folder) / f"{name}-{number}")) as board:
                    os.write(board.fd, b"x")
                    time.sleep(0.0005)
                    while not board.is_all_read() and time.monotonic() < start + 10:
                        time.sleep(0.0002)
                    yield (time.monotonic() - start) * 1000


def main():
    with contextlib.redirect_stdout(None):
        times = list(opening_times(480))
    print(f"opening: median {statistics.median(times):.1f} ms, most {max(times):.1f} ms")
    with Guest.boot(systemd=False) as guest:
        guest.put("/usr/local/bin/rackline", RACKLINE)
        hub = Hub(guest)
        for driver in USB_DRIVERS:
            shares = (f"{paste(hub, driver, baud):.1%} at {baud}" for baud in (115200, 921600))
            stops = (f"{time_to_stop(hub, driver, at):.0f} ms at {at} s" for at in (0.2, 3))
            print(f"{driver.name}: fills {', '.join(shares)}; stops in {', '.join(stops)}")
            print(f"  a plain write fills {plain_write(hub, driver, 921600):.1%} at 921600")


if __name__ == "__main__":
    main()
