"""BREAK, line settings and modem lines on real UART drivers, read from the guest's traces."""

import pytest

from support.client import BRK, IAC

# Emulation on a busy host delays the end of a BREAK. It never shortens one.
LATE_MS = 1500


@pytest.fixture(params=["16550", "ftdi"])
def uart(request, guest):
    return guest.uart if request.param == "16550" else guest.adapters[0].plug()


def port_table(name, uart, port, keys=""):
    return f'[ports.{name}]\ndevice = "{uart}"\ntelnet = "0.0.0.0:{port}"\n{keys}\n'


@pytest.fixture
def console(guest, guest_serve, telnet):
    """Serve a UART with these keys; return the daemon and a way to connect to it."""

    def start(uart, keys=""):
        port = guest.forward()
        daemon = guest_serve(port_table("console", uart, port, keys))
        daemon.wait_for_state("console", "up")
        return daemon, lambda: telnet(port)

    return start


def assert_wired(client, uart):
    client.send(b"ping")
    uart.expect(b"ping")
    uart.write(b"pong")
    client.read_until(b"pong")


@pytest.mark.parametrize(("asked", "held"), [(0, 500), (100, 500), (1200, 1200), (9000, 3000)])
def test_break_holds_the_line_for_the_clamped_length(uart, console, asked, held):
    _, connect = console(uart, f"break_ms = {asked}")
    connect().command(BRK)
    (length,) = uart.wait_for_breaks(1)
    print(f"BREAK of {held} ms on {uart}: {length - held:+.1f} ms")
    assert held <= length < held + LATE_MS


def test_data_and_break_keep_their_order(uart, console):
    _, connect = console(uart)
    before = b"0123456789" * 60
    connect().write(before + bytes([IAC, BRK]) + b"after")
    uart.expect(before + b"after")
    assert uart.wire() == [before, "break on", "break off", b"after"]


def test_sigterm_in_the_middle_of_a_break_releases_the_line(uart, console):
    daemon, connect = console(uart, "break_ms = 3000")
    connect().command(BRK)
    uart.wait_for_state({"break": True})
    daemon.stop()
    assert uart.wire() == ["break on", "break off"]


@pytest.mark.parametrize(
    ("baud", "form", "flow"),
    [
        (300, "8N1", "none"),
        (1200, "8O2", "none"),
        (9600, "7E1", "rtscts"),
        (14400, "7M1", "none"),
        (115200, "8S2", "rtscts"),
    ],
)
def test_the_line_is_set_as_configured(uart, console, baud, form, flow):
    console(uart, f'baud = {baud}\nformat = "{form}"\nflow = "{flow}"')
    state = uart.state()
    assert (state["format"], state["flow"]) == (form, flow)
    # An FTDI divides 3 MHz in steps of an eighth.
    assert state["baud"] == pytest.approx(baud, rel=0.002)


@pytest.mark.parametrize("form", ["5N1", "6E1"])
def test_a_16550_takes_short_characters(guest, console, form):
    console(guest.uart, f'format = "{form}"')
    assert guest.uart.state()["format"] == form


def test_a_format_that_the_driver_refuses_keeps_the_port_down(guest, guest_serve):
    adapter = guest.adapters[0].plug()
    daemon = guest_serve(port_table("console", adapter, guest.forward(), 'format = "6N1"'))
    daemon.wait_for_log("6N1")
    assert daemon.status("console")["state"] == "down"


@pytest.mark.parametrize("baud", [74880, 250000, 1500000])
def test_an_adapter_takes_odd_rates(guest, console, baud):
    adapter = guest.adapters[0].plug()
    console(adapter, f"baud = {baud}")
    assert adapter.state()["baud"] == pytest.approx(baud, rel=0.002)


def test_xonxoff_is_set_on_an_adapter(guest, console):
    adapter = guest.adapters[0].plug()
    console(adapter, 'flow = "xonxoff"')
    assert adapter.state()["flow"] == "xonxoff"


def test_xoff_holds_a_16550_until_xon(guest, console):
    uart = guest.uart
    _, connect = console(uart, 'flow = "xonxoff"')
    client = connect()
    uart.write(b"\x13stopped")
    client.expect(b"stopped")
    client.send(b"held")
    uart.assert_quiet()
    uart.write(b"\x11")
    uart.expect(b"held")


def test_coming_and_going_moves_neither_dtr_nor_rts(uart, console):
    daemon, connect = console(uart)
    uart.wait_for_state({"dtr": True, "rts": True})
    uart.mark()
    for _ in range(2):
        client = connect()
        assert_wired(client, uart)
        client.close()
        daemon.wait_for_clients("console", 0)
    assert uart.events("dtr", "rts") == []


def test_a_telnet_connection_goes_on_after_a_replug(guest, console):
    adapter = guest.adapters[0].plug()
    _, connect = console(adapter)
    client = connect()
    assert_wired(client, adapter)
    adapter.unplug()
    client.read_match(rb"\[rackline: .*\]")
    adapter.plug()
    client.read_match(rb"\[rackline: .*\]")
    assert_wired(client, adapter)


def test_clients_follow_their_adapters_when_the_names_swap(guest, guest_serve, telnet):
    first, second = (adapter.plug() for adapter in guest.adapters)
    names = first.path, second.path
    ports = guest.forward(), guest.forward()
    daemon = guest_serve(port_table("a", first, ports[0]) + port_table("b", second, ports[1]))
    for name in "ab":
        daemon.wait_for_state(name, "up")
    clients = [telnet(port) for port in ports]

    first.unplug()
    second.unplug()
    for name in "ab":
        daemon.wait_for_state(name, "down")
    second.plug()
    first.plug()
    assert (second.path, first.path) == names

    for name, client, adapter in zip("ab", clients, guest.adapters, strict=True):
        daemon.wait_for_state(name, "up")
        assert_wired(client, adapter)
