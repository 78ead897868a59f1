"""BREAK on real UART drivers, read from the guest's traces."""

import functools

import pytest

from support.client import BRK, IAC
from support.comport import LINESTATE, LINESTATE_MASK, ComPort
from support.guest.served import LATE_MS, UARTS, Served, port_table
from support.ssh import Key, ssh_argv
from support.wait import wait_until
from support.wiring import EVERY_BYTE, assert_wired

LINE_BREAK = 0x10


@pytest.fixture
def served(guest, guest_serve):
    return functools.partial(Served, guest, guest_serve)


def test_break_holds_the_line_for_the_clamped_length(guest, guest_serve, telnet):
    uarts = {kind: (guest.plugged(kind), guest.forward()) for kind in UARTS}
    tables = "".join(port_table(kind, uart, port) for kind, (uart, port) in uarts.items())
    daemon = guest_serve(tables)
    clients = [telnet(port) for _, port in uarts.values()]
    for count, (asked, held) in enumerate([(0, 500), (100, 500), (1200, 1200), (9000, 3000)], 1):
        daemon.reload(f"[defaults]\nbreak_ms = {asked}\n{tables}")
        for client in clients:
            client.command(BRK)
        for uart, _ in uarts.values():
            length = uart.wait_for_breaks(count)[-1]
            print(f"BREAK of {held} ms on {uart}: {length - held:+.1f} ms")
            assert held <= length < held + LATE_MS


@pytest.mark.parametrize("kind", UARTS)
def test_break_keeps_its_place_in_the_data_and_sigterm_ends_it(kind, guest, served, telnet):
    uart = guest.plugged(kind)
    console = served(uart)
    client = telnet(console.port)
    before = b"0123456789" * 60
    client.write(before + bytes([IAC, BRK]) + b"after")
    uart.expect(before + b"after")
    assert uart.wire() == [before, "break on", "break off", b"after"]

    uart.mark()
    guest.run(f"rackline --config {console.daemon.config} break console 3000 >/dev/null 2>&1 &")
    uart.wait_for_state({"break": True})
    console.daemon.stop()
    assert uart.wire() == ["break on", "break off"]


def test_openssh_sends_a_break_in_its_place(guest, served, folder, terminal):
    uart, key, port = guest.uart, Key(folder / "key"), guest.forward()
    served(
        uart,
        f'[server]\nssh = "0.0.0.0:{port}"\n'
        f'[users.oncall]\nssh_keys = "{key.public}"\nwrite = "*"\nbreak = "*"',
    )
    ssh = terminal(*ssh_argv(port, "oncall:console", key=key))
    ssh.read_until(b"[rackline: console")
    # ssh sends the request ahead of any data that it read together with the escape.
    ssh.write(b"hi\r")
    uart.expect(b"hi\r")
    ssh.write(b"~Byo")
    uart.expect(b"yo")
    assert uart.wire() == [b"hi\r", "break on", "break off", b"yo"]
    assert 500 <= uart.breaks()[0] < 500 + LATE_MS


@pytest.mark.parametrize(("scheme", "held"), [("telnet", 600), ("rfc2217", 900)])
def test_a_break_passes_through_a_cascade(scheme, held, guest, served, serve, free_port, telnet):
    uart, port = guest.uart, free_port()
    far = served(uart, "break_ms = 600", scheme)
    serve(
        f'[ports.front]\ndevice = "{scheme}://127.0.0.1:{far.port}"\n'
        f"telnet = {port}\nbreak_ms = 900\n"
    ).wait_for_state("front", "up")
    telnet(port).write(b"hi" + bytes([IAC, BRK]) + b"yo")
    uart.expect(b"hiyo")
    assert uart.wire() == [b"hi", "break on", "break off", b"yo"]
    assert held <= uart.breaks()[0] < held + LATE_MS


def test_a_break_from_the_device_is_logged_counted_and_passed_up_a_cascade(
    guest, served, serve, own
):
    uart = guest.uart
    console = served(uart, protocol="rfc2217")
    front = serve(f'[ports.front]\ndevice = "rfc2217://127.0.0.1:{console.port}"\n')
    front.wait_for_state("front", "up")
    asking, masked = own(ComPort(console.port)), own(ComPort(console.port))
    asking.ask(LINESTATE_MASK, LINE_BREAK)
    assert_wired(masked, uart, skip_output=True)
    asking.expect(b"pong")

    uart.send_break()
    assert asking.answer(LINESTATE) == LINE_BREAK
    # The kernel marks a BREAK as FF 00 00, and neither the mark nor these bytes may be mistaken.
    output = b"\xff\0\0" + EVERY_BYTE
    uart.write(output)
    for client in asking, masked:
        client.expect(output)
    assert not [each for each in masked.commands if each[2:3] == bytes([LINESTATE + 100])]
    assert console.status()["counters"]["breaks_received"] == 1
    front.wait_for_log("BREAK from the device")
    log = functools.partial(console.daemon.run, "log", "console")
    wait_until(lambda: "# break from the device" in log().stdout, "the record")
