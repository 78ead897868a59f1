"""BREAK from telnet clients. A PTY shows one only as a pause; test_uart.py looks at the wire."""

import time

import pytest

from support.client import BRK, IAC
from support.one_port import port_table
from support.wiring import assert_wired

BREAK = bytes([IAC, BRK])
SENT = "audit: BREAK port=sw1 "


@pytest.fixture
def console(serve, device, free_port, telnet):
    """Serve the device with these keys; return the daemon and a way to connect to it."""

    def start(keys=""):
        port = free_port()
        return serve(port_table(device, port, keys)), lambda: telnet(port)

    return start


def breaks(daemon):
    counters = daemon.status("sw1")["counters"]
    return counters["breaks_sent"], counters["breaks_refused"]


@pytest.mark.parametrize(
    ("keys", "held"),
    [("", 500), ("break_ms = 0", 500), ("break_ms = 100", 500), ("break_ms = 900", 900)],
)
def test_later_bytes_wait_for_the_break_and_it_is_logged(console, device, keys, held):
    daemon, connect = console(keys)
    client, start = connect(), time.monotonic()
    client.write(b"hi" + BREAK + b"yo")
    device.expect(b"hiyo")
    assert time.monotonic() - start >= held / 1000
    address = "{}:{}".format(*client.socket.getsockname())
    daemon.wait_for_log(f"{SENT}user=- address={address} via=telnet: {held} ms")
    assert breaks(daemon) == (1, 0)


def test_output_and_other_ports_flow_during_a_break(serve, new_device, free_port, telnet):
    held, other, held_port, other_port = new_device(), new_device(), free_port(), free_port()
    daemon = serve(
        port_table(held, held_port, "break_ms = 60000") + port_table(other, other_port, name="sw2")
    )
    client, neighbour = telnet(held_port), telnet(other_port)
    client.write(b"hi" + BREAK + b"yo")
    held.expect(b"hi")
    daemon.wait_for_log(f"{SENT}.*: 3000 ms")
    held.write(b"still talking")
    client.expect(b"still talking")
    assert_wired(neighbour, other)
    held.assert_quiet(0.05)
    held.expect(b"yo")


def test_breaks_with_a_key_after_each_are_all_sent(console, device):
    daemon, connect = console()
    connect().write(BREAK + b"s" + BREAK + b"u" + BREAK + b"b")
    device.expect(b"sub")
    assert breaks(daemon) == (3, 0)


def test_a_break_is_sent_though_its_client_has_closed(console, device):
    daemon, connect = console()
    client = connect()
    client.write(BREAK + b"b")
    client.close()
    device.expect(b"b")
    assert breaks(daemon) == (1, 0)


@pytest.mark.parametrize("between", [b"", b"\n"], ids=["back-to-back", "with-data-between"])
def test_a_flood_of_breaks_does_not_hold_the_line(console, device, between):
    daemon, connect = console()
    flooder, other = connect(), connect()
    flooder.write((BREAK + between) * 1000)
    flooder.sync()
    flooder.close()
    other.send(b"my turn")
    device.read_until(b"my turn")
    assert breaks(daemon)[0] >= 1


def test_breaks_of_many_clients_that_wait_together_become_one(console, device):
    daemon, connect = console()
    clients = [connect() for _ in range(12)]
    for client in clients:
        client.write(BREAK)
    for client in clients:
        client.sync()
    clients[0].send(b"done")
    device.expect(b"done")
    assert 1 <= breaks(daemon)[0] <= 4


@pytest.mark.parametrize(
    ("keys", "reason"), [("allow_break = false", "allow_break"), ("read_only = true", "read-only")]
)
def test_a_refused_break_is_explained_and_logged(console, device, keys, reason):
    daemon, connect = console(keys)
    client = connect()
    client.write(BREAK)
    notice = client.read_until(b"]\r\n").decode()
    assert notice.startswith("[rackline: no BREAK was sent: ") and reason in notice
    daemon.wait_for_log(f"audit: refused port=sw1 .*BREAK: .*{reason}")
    assert breaks(daemon) == (0, 1)
    device.write(b"still here")
    client.expect(b"still here")


def test_a_client_with_no_notices_is_closed_before_the_key_after_a_refused_break(console, device):
    _, connect = console("allow_break = false\nnotices = false")
    client = connect()
    client.write(b"hi" + BREAK + b"b")
    assert client.read_to_end() == b""
    device.expect(b"hi")
    assert_wired(connect(), device)


def test_a_break_for_a_lost_device_is_refused_and_not_saved_up(console, device):
    daemon, connect = console()
    client = connect()
    device.unplug()
    client.read_until(b"waiting for it]")
    client.write(BREAK)
    client.read_until(b"[rackline: no BREAK was sent: the device is down")
    device.plug()
    client.read_match(rb"the device is back: .*\]\r\n")
    assert_wired(client, device)
    assert breaks(daemon) == (0, 1)


def test_a_port_recovers_from_an_unplug_in_the_middle_of_a_break(console, device):
    daemon, connect = console("break_ms = 3000")
    client = connect()
    client.write(BREAK + b"stale")
    daemon.wait_for_log(SENT)
    device.unplug()
    client.read_until(b"waiting for it]")
    device.plug()
    client.read_match(rb"the device is back: .*\]\r\n")
    assert_wired(client, device)
