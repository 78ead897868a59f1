"""Line settings and modem lines on real UART drivers, read from the guest's traces."""

import functools

import pytest

from support.guest.served import LATE_MS, UARTS, Served, port_table
from support.wiring import assert_wired


@pytest.fixture
def served(guest, guest_serve):
    return functools.partial(Served, guest, guest_serve)


def line(uart):
    state = uart.state()
    # An FTDI divides 3 MHz in steps of an eighth.
    return pytest.approx(state["baud"], rel=0.002), state["format"], state["flow"]


@pytest.mark.parametrize(
    ("kind", "own_settings"),
    [
        ("16550", [(2400, "5N1", "none"), (57600, "6E1", "none")]),
        ("ftdi", [(74880, "8N1", "xonxoff"), (250000, "8N2", "none"), (1500000, "8N1", "none")]),
    ],
)
def test_the_line_is_set_as_configured_at_opening_and_on_reload(
    kind, own_settings, guest, guest_serve
):
    uart, port, daemon = guest.plugged(kind), guest.forward(), None
    for baud, form, flow in [
        (14400, "7M1", "rtscts"),
        (300, "8N1", "none"),
        (1200, "8O2", "none"),
        (9600, "7E1", "rtscts"),
        (115200, "8S2", "none"),
        *own_settings,
    ]:
        keys = f'baud = {baud}\nformat = "{form}"\nflow = "{flow}"'
        config = port_table("console", uart, port, keys)
        if daemon:
            daemon.reload(config)
            daemon.wait_for_state("console", "up")
        else:
            daemon = guest_serve(config)
        assert line(uart) == (baud, form, flow)


@pytest.mark.parametrize(
    ("kind", "keys", "error"),
    [
        ("ftdi", 'format = "6N1"', "refused format = 6N1"),
        ("16550", "baud = 74880", "refused baud = 74880: it chose 57600"),
        ("16550", "rs485 = true", "refused rs485"),
    ],
)
def test_a_setting_that_the_driver_refuses_keeps_the_port_down(kind, keys, error, guest, served):
    status = served(guest.plugged(kind), keys).status()
    assert status["state"] == "down"
    assert error in status["error"]


@pytest.mark.parametrize(
    ("kind", "refused"), [("16550", ("--baud", "250000")), ("ftdi", ("--format", "6N1"))]
)
def test_set_changes_the_live_line_unless_the_driver_refuses(kind, refused, guest, served, telnet):
    uart = guest.plugged(kind)
    console = served(uart)
    client = telnet(console.port)
    uart.mark()
    console.daemon.run("set", "console", "--baud", 19200, "--format", "7E2")
    assert line(uart) == (19200, "7E2", "none")

    result = console.daemon.run("set", "console", *refused, "--dtr", "off", check=False)
    assert result.returncode == 1
    assert refused[1] in result.stderr
    assert line(uart) == (19200, "7E2", "none")
    assert_wired(client, uart, skip_output=True)
    assert uart.line_moves() == {}

    console.daemon.run("set", "console", "--dtr", "off", "--rts", "off")
    assert list(uart.line_moves().values()) == [(False, False)]


def test_xoff_holds_a_16550_until_xon(guest, served, telnet):
    uart = guest.uart
    client = telnet(served(uart, 'flow = "xonxoff"').port)
    uart.write(b"\x13stopped")
    client.expect(b"stopped")
    client.send(b"held")
    uart.assert_quiet()
    uart.write(b"\x11")
    uart.expect(b"held")


@pytest.mark.parametrize(
    ("kind", "keys", "levels"),
    [
        ("16550", "", (True, True)),
        ("16550", "dtr = false", (False, True)),
        ("ftdi", "", (True, True)),
        ("ftdi", "rts = false", (True, False)),
    ],
)
def test_dtr_and_rts_keep_their_levels_through_clients_and_a_stop(
    kind, keys, levels, guest, served, telnet
):
    uart = guest.plugged(kind)
    console = served(uart, keys)
    assert (uart.state()["dtr"], uart.state()["rts"]) == levels
    uart.mark()
    for _ in range(2):
        client = telnet(console.port)
        assert_wired(client, uart, skip_output=True)
        client.close()
        console.wait_for_clients(0)
    console.daemon.stop()
    assert uart.line_moves() == {}


@pytest.mark.parametrize("kind", UARTS)
def test_a_sequence_moves_dtr_and_rts_in_one_step(kind, guest, served):
    uart = guest.plugged(kind)
    console = served(
        uart,
        '[sequences.boot]\nsteps = [{ dtr = false, rts = true }, { wait = "100ms" },'
        ' { dtr = true, rts = false }, { wait = "50ms" }, { dtr = false }]',
    )
    uart.mark()
    console.daemon.run("run", "console", "boot")
    moves = uart.line_moves()
    assert list(moves.values()) == [(False, True), (True, False), (False, False)]
    first, second, third = moves
    assert 100 <= second - first < 100 + LATE_MS
    assert 50 <= third - second < 50 + LATE_MS


def test_on_demand_leaves_the_chip_alone_until_a_client_comes(guest, served, telnet):
    uart = guest.uart
    console = served(uart, 'open = "on-demand"\nbaud = 38400')
    assert console.status()["state"] == "idle"
    assert uart.events() == []
    for _ in range(2):
        client = telnet(console.port)
        assert_wired(client, uart, skip_output=True)
        client.reset()
        console.wait_for_state("idle")
    assert uart.state()["baud"] == 38400
    assert list(uart.line_moves().values()) == [(True, True)]


def test_waiting_for_picocom_leaves_its_modem_lines_alone(guest, served):
    uart = guest.uart
    picocom = f"sleep 120 | picocom --lower-dtr --lower-rts --baud 4800 {uart}"
    group = guest.run(f"setsid sh -c '{picocom}' >/dev/null 2>&1 & echo $!").stdout.strip()
    try:
        uart.wait_for_state({"baud": 4800, "dtr": False, "rts": False})
        uart.mark()
        console = served(uart)
        assert "picocom" in console.status()["error"]
        assert uart.events() == []
    finally:
        guest.run(f"kill -KILL -{group}")
    console.wait_for_state("up")


def test_stty_can_set_a_released_line(guest, served):
    served(guest.uart, "baud = 300").daemon.run("release", "console")
    guest.run(f"stty -F {guest.uart} 19200")
    assert guest.uart.state()["baud"] == 19200


def test_an_overrun_is_counted_and_logged(guest, served):
    console = served(guest.uart)
    guest.uart.loop_back(True)
    try:
        # With its interrupts masked, the chip sends itself more than its FIFO holds.
        guest.run(
            "python3 -S -c 'import os\n"
            'chip = os.open("/dev/port", os.O_RDWR)\n'
            "mask = os.pread(chip, 1, 0x2F9)\n"
            "os.pwrite(chip, bytes(1), 0x2F9)\n"
            'for _ in range(32): os.pwrite(chip, b"x", 0x2F8)\n'
            "os.pwrite(chip, mask, 0x2F9)'"
        )
        console.daemon.wait_for_log("line errors: 0 framing, 0 parity, 1 overrun")
    finally:
        guest.uart.loop_back(False)
    assert console.status()["counters"]["line_errors"] == {"framing": 0, "parity": 0, "overrun": 1}
