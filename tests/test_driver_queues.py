"""Input that waits for a slow line, on real drivers: all of it goes out, unless it is withdrawn."""

import socket

import pytest

from support.client import DM, IAC
from support.comport import PURGE, request
from support.guest.drivers import ACM, CP210X, on_every_driver
from support.guest.rig import side_by_side
from support.wait import wait_until

BYTES_A_SECOND = 960


@pytest.mark.parametrize(
    ("driver", "baud", "size"),
    [(CP210X, 2400, 5600), (ACM, 9600, 22000)],
    ids=["cp210x", "cdc_acm"],
)
@side_by_side
def test_a_paste_outlasts_its_client(rig, driver, baud, size):
    """Each is more than the kernel takes, which then frees no room for over 10 s."""
    chip, console, client = rig.wired(driver.chip, f"baud = {baud}", "raw")
    paste = (b"0123456789abcde" * size)[:size]
    client.write(paste)
    client.half_close()
    chip.expect(paste, timeout=90)
    assert console.wait_for_ledger()["input_dropped_bytes"] == 0


def synch(client, console):
    """QEMU's network passes urgent data on as plain data now and then."""

    def is_heard():
        client.socket.send(bytes([IAC, DM]), socket.MSG_OOB)
        return console.status()["counters"]["input_dropped_bytes"]

    wait_until(is_heard, "the Synch")


def purge(client, _):
    client.write(request(PURGE, 2))


def kick(_, console):
    console.daemon.run("kick", "console")


def urgent_break(_, console):
    console.daemon.run("break", "console")


@on_every_driver
@pytest.mark.parametrize("stop", [kick, synch, purge, urgent_break])
@side_by_side
def test_a_paste_can_be_stopped_within_a_quarter_of_a_second(rig, driver, stop):
    """The line is the clock: stopped, it shows how much was beyond recall."""
    chip, console, client = rig.wired(driver.chip, protocol="rfc2217")
    client.write(b"x" * 100_000)
    chip.expect(b"x" * 4 * BYTES_A_SECOND, timeout=60)
    wait_until(lambda: console.status()["counters"]["bytes_from_clients"] > 100_000, "the paste")
    chip.stick()
    sent = len(chip.drain(1))
    before = 4 * BYTES_A_SECOND + sent
    stopping = rig.in_background(stop, client, console)
    wait_until(lambda: console.status()["counters"]["input_dropped_bytes"], "the drop")
    chip.stick(False)
    stopping.exception()
    counters = console.wait_for_ledger()
    more = len(chip.drain(2))
    assert more <= chip.fifo_size + BYTES_A_SECOND / 4
    assert counters["bytes_to_device"] == len(b"ping") + before + more
