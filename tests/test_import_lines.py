"""The modem lines and the line's format on a real UART: under ser2net, and under its import."""

import contextlib

import pytest

from support.client import BRK, IAC
from support.ser2net import GuestSer2net, connection
from support.wait import wait_until


@pytest.fixture
def before_and_after(guest, guest_serve, rackline):
    """What `visit(ports)` returns with each server, given one connection for each of `lines`."""

    def compare(visit, lines, protocol="tcp"):
        ports = [guest.forward() for _ in lines]
        yaml = "".join(
            connection(f"c{port}", f"{protocol},0.0.0.0,{port}", f"serialdev,{guest.uart},{line}")
            for port, line in zip(ports, lines, strict=True)
        )
        with contextlib.closing(GuestSer2net(guest, yaml, *ports)):
            guest.uart.mark()
            before = visit(ports)
        guest.reset()
        guest_serve(rackline("import", "-", input=yaml).stdout)
        return before, visit(ports)

    return compare


@pytest.fixture
def attach(guest, tcp):
    def connect(port):
        client = tcp(port)
        client.write(b"!")
        guest.uart.read_until(b"!")
        return client

    return connect


def wait_until_closed(guest):
    script = f"ls -l /proc/[0-9]*/fd 2>/dev/null | grep -q {guest.uart}"
    wait_until(lambda: guest.run(script, check=False).returncode, "the device to be closed")


def dtr_moves(guest):
    return [event.value for event in guest.uart.events("dtr")]


def test_each_connection_has_its_format_and_resets_the_board(before_and_after, attach, guest):
    # Without `local`, the chip watches the modem lines, which its trace shows as RTS/CTS.
    lines = {
        "9600,ODD,local": (9600, "8O1", "none"),
        "300 7DATABITS EVEN 2STOPBITS LOCAL": (300, "7E2", "none"),
        "19200m71,rtscts,local,hangup-when-done": (19200, "7M1", "rtscts"),
        "115200s81,local,hangup-when-done=false": (115200, "8S1", "none"),
    }

    def visit(ports):
        seen = []
        for port in ports:
            client = attach(port)
            state = guest.uart.state()
            client.close()
            wait_until_closed(guest)
            guest.uart.wait_for_state({"dtr": False})
            seen.append((state["baud"], state["format"], state["flow"]))
        return seen, dtr_moves(guest)

    before, after = before_and_after(visit, lines)
    assert before == after == (list(lines.values()), [True, False] * len(lines))


@pytest.mark.parametrize(
    ("line", "levels"),
    [("9600", (True, True)), ("9600,dtr=off", (False, True)), ("9600,rts=off", (True, False))],
)
def test_dtr_and_rts_have_the_same_levels_for_a_client(
    before_and_after, attach, guest, line, levels
):
    def visit(ports):
        client = attach(*ports)
        state = guest.uart.state()
        client.close()
        wait_until_closed(guest)
        guest.uart.wait_for_state({"dtr": False})
        return state["dtr"], state["rts"]

    assert before_and_after(visit, [line]) == (levels, levels)


def test_a_telnet_brk_is_one_break(before_and_after, attach, guest):
    def visit(ports):
        client = attach(*ports)
        client.write(bytes([IAC, BRK]))
        guest.uart.wait_for_breaks(1)
        client.close()
        wait_until_closed(guest)
        return guest.uart.wire()

    before, after = before_and_after(visit, ["9600"], protocol="telnet,tcp")
    assert before == after == [b"!", "break on", "break off"]
