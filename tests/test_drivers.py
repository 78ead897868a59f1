"""One table of checks on six real drivers, with chips that move at the line's rate."""

import pytest

from support.client import BRK, IAC
from support.comport import BAUD, request
from support.console import notice
from support.guest.drivers import CP210X, UART, USB_DRIVERS, on, on_every_driver
from support.guest.rig import side_by_side
from support.guest.served import port_table
from support.guest.usb.chips import Ft232r
from support.wait import wait_until
from support.wiring import EVERY_BYTE, assert_wired

# More than any chip's FIFO holds.
PASTE = b"0123456789" * 80
XON, XOFF = b"\x11", b"\x13"


@on_every_driver
@side_by_side
def test_every_byte_passes_both_ways_at_once_and_is_counted(rig, driver):
    chip, console, client = rig.wired(driver.chip, protocol="raw")
    data = EVERY_BYTE * 5
    client.write(data)
    chip.write(data)
    chip.expect(data)
    client.expect(data)
    total = len(b"ping" + data)
    console.wait_for_counters(bytes_from_device=total, bytes_to_device=total, input_dropped_bytes=0)


@on_every_driver
@side_by_side
def test_a_break_and_a_new_rate_wait_for_the_bytes_before_them(rig, driver):
    chip, _, client = rig.wired(driver.chip, protocol="rfc2217")
    client.write(PASTE + bytes([IAC, BRK]) + PASTE + request(BAUD, 57600) + b"fast")
    chip.expect(PASTE + PASTE + b"fast")
    assert chip.wire() == [PASTE, "break on", "break off", PASTE + b"fast"]
    assert chip.breaks()[0] >= 500
    events = chip.events("data", "baud")
    change = [event.kind for event in events].index("baud")
    assert b"".join(event.value for event in events[change + 1 :]) == b"fast"


@on_every_driver
@side_by_side
def test_rates_and_formats_reach_the_chip_or_are_refused(rig, driver):
    chip, console, client = rig.wired(driver.chip, 'baud = 300\nformat = "7E2"')
    assert (chip.state()["baud"], chip.state()["format"]) == (300, "7E2")

    result = console.daemon.run("set", "console", "--baud", 74880, check=False)
    status = console.status()
    if driver.near_74880 is None:
        assert "refused baud = 74880: it chose 57600" in result.stderr
        assert chip.state()["baud"] == status["baud"] == 300
    else:
        assert result.returncode == 0, result.stderr
        assert (chip.state()["baud"], status["baud"]) == (driver.near_74880, 74880)
        # Only the CP2102 is more than 1% off.
        assert len(status["warnings"]) == (driver is CP210X)

    fastest = 115200 if driver is UART else 921600
    console.daemon.run("set", "console", "--baud", fastest, "--format", "8O1")
    assert chip.state()["baud"] == pytest.approx(fastest, rel=0.002)
    assert chip.state()["format"] == "8O1"
    assert_wired(client, chip)
    assert console.status()["warnings"] == []


@on_every_driver
@pytest.mark.parametrize("flow", ["rtscts", "xonxoff"])
@side_by_side
def test_flow_control_holds_the_line_or_a_warning_says_that_it_cannot(rig, driver, flow):
    chip, console, client = rig.wired(driver.chip, f'flow = "{flow}"')

    def hold(on):
        if flow == "xonxoff":
            chip.write((XOFF if on else XON) + b"said")
            client.expect(b"said")
        else:
            chip.signal(cts=not on)

    if (driver, flow) == (UART, "rtscts"):
        # QEMU's CTS never falls. All that shows is that the driver has begun to watch it.
        assert chip.state()["flow"] == "rtscts"
        client.send(PASTE)
    else:
        hold(True)
        client.send(PASTE)
        if driver.has_flow_control:
            chip.assert_quiet(1)
            hold(False)
    chip.expect(PASTE)
    warnings = console.status()["warnings"]
    if driver.has_flow_control:
        assert warnings == []
    else:
        assert [flow in warning for warning in warnings] == [True]
        assert warnings[0] in console.daemon.log


@on_every_driver
@side_by_side
def test_modem_lines_are_moved_and_read(rig, driver):
    chip, console, _ = rig.wired(driver.chip)
    assert (chip.state()["dtr"], chip.state()["rts"]) == (True, True)
    console.daemon.run("set", "console", "--dtr", "off")
    console.daemon.run("set", "console", "--dtr", "on", "--rts", "off")
    assert list(chip.line_moves().values()) == [(False, True), (True, False)]

    def wait_for_signals(levels):
        wanted = {name: level or name not in driver.signals for name, level in levels.items()}
        wait_until(lambda: console.status()["modem"] == wanted, wanted)

    if driver is UART:
        # QEMU's far end moves no signal, but in the chip's test mode DTR is DSR and RTS is CTS.
        chip.loop_back(True)
        try:
            console.daemon.run("set", "console", "--dtr", "off", "--rts", "on")
            modem = console.status()["modem"]
        finally:
            chip.loop_back(False)
        assert (modem["dsr"], modem["cts"]) == (False, True)
        return
    for raised in ("cts", "cd"), ("dsr", "cd"), ("ri",):
        levels = {name: name in raised for name in ("cts", "dsr", "cd", "ri")}
        chip.signal(**levels)
        wait_for_signals(levels)


@on_every_driver
@side_by_side
def test_the_far_ends_break_and_framing_errors_are_counted_if_the_driver_tells(rig, driver):
    chip, console, client = rig.wired(driver.chip)
    chip.send_break()
    # QEMU's 16550 cannot have a framing error.
    damaged = b"" if driver is UART else b"a\xffc"
    if damaged:
        chip.garble(damaged)
    chip.write(b"end")
    if driver.reports_errors:
        client.expect(damaged + b"end")
        errors = {"framing": len(damaged), "parity": 0, "overrun": 0}
        console.wait_for_counters(breaks_received=1, line_errors=errors)
        if damaged:
            console.daemon.wait_for_log("line errors: 3 framing")
    else:
        client.expect(b"\0" + damaged + b"end")
        errors = {"framing": 0, "parity": 0, "overrun": 0}
        console.wait_for_counters(breaks_received=0, line_errors=errors)


@on_every_driver
@side_by_side
def test_a_replug_in_the_middle_of_a_paste_keeps_the_client_and_the_settings(rig, driver):
    chip, console, client = rig.wired(driver.chip, 'baud = 2400\nformat = "8E1"')
    client.send(PASTE * 10)
    chip.expect(PASTE[:10])
    chip.unplug()
    notice(client, "down")
    chip.plug()
    notice(client, "back")
    chip.drain()
    assert_wired(client, chip, skip_output=True)
    assert (chip.state()["baud"], chip.state()["format"]) == (pytest.approx(2400, 0.01), "8E1")
    counters = console.wait_for_ledger()
    assert counters["device_losses"] == 1
    assert counters["input_dropped_bytes"] > 0


@on_every_driver
@pytest.mark.parametrize("held", [PASTE[:5], PASTE], ids=["in_the_chip", "in_the_driver_too"])
@side_by_side
def test_a_break_behind_stuck_bytes_is_refused_and_never_sent(rig, driver, held):
    chip, console, client = rig.wired(driver.chip)
    chip.stick()
    client.write(held + bytes([IAC, BRK]))
    if driver.sees_fifo or len(held) > chip.fifo_size:
        if len(held) > chip.fifo_size:
            # The BREAK waits for its turn as long as its client does, so an urgent one is tried.
            result = console.daemon.run("break", "console", check=False)
            assert result.returncode == 1, result
        else:
            notice(client, "no BREAK was sent")
        breaks = []
    else:
        # Nothing can know that the chip still holds these bytes.
        chip.wait_for_breaks(1)
        breaks = ["break on", "break off"]
    chip.stick(False)
    chip.expect(held[:5])
    client.send(b"end")
    chip.read_until(b"end")
    assert [each for each in chip.wire() if isinstance(each, str)] == breaks
    console.wait_for_counters(breaks_sent=len(breaks) // 2)


@on(*USB_DRIVERS)
@side_by_side
def test_a_wedged_chip_holds_up_no_other_port_and_gets_no_late_break(rig, driver):
    """The 16550 has no row here: its driver writes to registers, and waits for no answer."""
    other, other_port = rig.plugged(Ft232r), rig.guest.forward()
    keys = f'flow = "rtscts"\n{port_table("other", other.match, other_port, "baud = 115200")}'
    chip, console, client = rig.wired(driver.chip, keys)
    bystander = rig.connect(other_port)
    assert_wired(bystander, other, skip_output=True)

    chip.write(b"." * 3000)
    chip.wedge()
    setting = rig.in_background(console.daemon.run, "set", "console", "--baud", 19200, check=False)
    wait_until(lambda: any(chip.ignored_requests()), "the driver to ask")
    for _ in range(5):
        client.send(b"x")
        assert_wired(bystander, other)
    # The others give up too soon for a freeze to be told from a busy host.
    if driver.patience >= 5:
        assert chip.ignored_requests() == (1, 0)
    setting.result()

    result = console.daemon.run("break", "console", check=False)
    assert result.returncode == 1, result
    chip.wedge(False)
    console.wait_for_state("up")
    assert_wired(client, chip, skip_input=True, skip_output=True)
    assert "break on" not in chip.wire()
