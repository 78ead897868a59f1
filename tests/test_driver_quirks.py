"""What single chips and drivers do differently, and what rackline makes of it."""

from support.client import BRK, IAC
from support.console import notice
from support.guest.drivers import USB_DRIVERS, on
from support.guest.rig import side_by_side
from support.guest.usb.chips import (
    AcmWithoutBreak,
    Ch340WithoutBreak,
    Cp2102,
    NativeAcm,
    OldCp2102n,
    Pl2303,
)
from support.wait import wait_until
from support.wiring import assert_wired


def wait_for_console_log(console, text):
    def log():
        printed = console.daemon.run("log", "console").stdout
        return text in printed and printed

    return wait_until(log, f"{text!r} in the console log")


@side_by_side
def test_a_cp2102_comes_up_at_74880_and_shows_its_true_rate(rig):
    chip, console, _ = rig.wired(Cp2102, "baud = 74880")
    status = console.status()
    assert (status["baud"], status["actual_baud"], chip.state()["baud"]) == (74880, 76800, 76800)
    (warning,) = status["warnings"]
    assert "76800" in warning
    assert warning in console.daemon.log
    assert warning in console.daemon.run("status").stdout


@side_by_side
def test_an_old_cp2102n_comes_up_without_xonxoff_and_warns(rig):
    chip, console, _ = rig.wired(OldCp2102n, 'flow = "xonxoff"')
    assert chip.state()["flow"] == "none"
    (warning,) = console.status()["warnings"]
    assert "xonxoff" in warning


@side_by_side
def test_an_old_cp2102n_refuses_rtscts(rig):
    console = rig.serve(rig.plugged(OldCp2102n), 'flow = "rtscts"')
    console.daemon.wait_for_log("the driver refused flow = rtscts")


@side_by_side
def test_a_packet_that_pl2303_flags_as_break_is_one_break_and_a_marked_loss(rig):
    chip, console, client = rig.wired(Pl2303)
    chip.send_break(after=b"lost with it")
    chip.write(b"end\r\n")
    client.expect(b"end\r\n")
    assert console.status()["counters"]["breaks_received"] == 1
    log = wait_for_console_log(console, "end")
    assert log.count("# break from the device") == 1
    assert "# gap" in log


@side_by_side
def test_a_ch340_without_break_sends_one_slow_nul_and_goes_on(rig):
    chip, _, client = rig.wired(Ch340WithoutBreak)
    client.write(b"before" + bytes([IAC, BRK]) + b"after")
    chip.expect(b"before\0after")
    events = chip.events("data", "baud", "break")
    assert [event.value for event in events if event.kind != "data"] == [46, 9615]
    at = [event.value for event in events].index(46)
    assert [event.value for event in events[at : at + 3]] == [46, b"\0", 9615]


@side_by_side
def test_a_cdc_acm_device_without_break_says_that_none_was_sent(rig):
    chip, console, client = rig.wired(AcmWithoutBreak)
    client.command(BRK)
    notice(client, "no BREAK was sent")
    assert_wired(client, chip)
    assert chip.wire() == [b"ping"]
    assert console.status()["counters"]["breaks_sent"] == 0


@side_by_side
def test_a_cdc_acm_device_that_ignores_the_rate_is_not_held_to_it(rig):
    """At 300 baud these bytes would take an hour."""
    chip, _, client = rig.wired(NativeAcm, "baud = 300", "raw")
    data = bytes(range(256)) * 400
    client.write(data)
    chip.expect(data, timeout=90)


@on(*USB_DRIVERS)
@side_by_side
def test_a_new_tty_is_raw_before_the_chip_is_asked_anything_more(rig, driver):
    """Raising DTR is the last thing that `open` does. A tty that is not raw yet would echo."""
    chip, prompt = rig.unplugged(driver.chip), b"Hit any key to stop autoboot\r\n"
    said = []

    def print_once_open():
        if chip.state()["dtr"] and not said:
            said.append(True)
            chip.write(prompt)

    chip.plug(print_once_open)
    console = rig.serve(chip, "baud = 115200")
    wait_for_console_log(console, "| Hit any key to stop autoboot\n")
    assert chip.wire() == []


@on(*USB_DRIVERS)
@side_by_side
def test_what_a_board_prints_as_it_is_plugged_in_is_caught(rig, driver):
    chip = rig.unplugged(driver.chip)
    console = rig.serve(chip, "baud = 115200")
    client = rig.connect(console.port)
    assert console.status()["state"] == "down"
    # It fits in any chip's FIFO, where it waits for the driver.
    chip.plug(greeting=b"U-Boot SPL")
    client.read_until(b"U-Boot SPL")
    wait_for_console_log(console, "U-Boot SPL")
