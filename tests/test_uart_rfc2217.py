"""RFC 2217 clients on real UART drivers, read from the guest's traces."""

import pytest
import serial
from esptool.reset import ClassicReset, HardReset

from support import comport as cp
from support.comport import BAUD, CONTROL, ComPort, request
from support.guest.served import LATE_MS, UARTS, Served
from support.wait import TIMEOUT, wait_until
from support.wiring import EVERY_BYTE, assert_wired

AT_REST = {"baud": 9600, "format": "8N1", "flow": "none", "dtr": True, "rts": True, "break": False}
CTS, DSR, CTS_MOVED, DSR_MOVED = 0x10, 0x20, 0x01, 0x02


@pytest.fixture
def served(guest, guest_serve):
    return lambda uart, keys="": Served(guest, guest_serve, uart, keys, "rfc2217")


@pytest.fixture
def pyserial(own):
    return lambda port, **keys: own(serial.serial_for_url(cp.url(port), timeout=TIMEOUT, **keys))


@pytest.mark.parametrize("kind", UARTS)
def test_pyserial_sets_the_line_and_its_leaving_restores_it(kind, guest, served, pyserial):
    uart = guest.plugged(kind)
    port = served(uart).port
    uart.mark()
    line = pyserial(port, baudrate=4800, parity="O", stopbits=2)
    assert uart.state() == AT_REST | {"baud": 4800, "format": "8O2"}
    line.write(EVERY_BYTE)
    line.send_break(0.05)
    line.write(b"after")
    uart.expect(EVERY_BYTE + b"after")
    assert uart.wire() == [EVERY_BYTE, "break on", "break off", b"after"]
    uart.write(EVERY_BYTE)
    assert line.read(len(EVERY_BYTE)) == EVERY_BYTE

    line.dtr = False
    line.rts = False
    line.break_condition = True
    line.close()
    uart.wait_for_state(AT_REST)
    assert list(uart.line_moves().values()) == [(False, True), (False, False), (True, True)]


def test_kermit_and_gensiot_talk_and_send_breaks(guest, served, terminal):
    uart = guest.uart
    port = served(uart).port
    script = "set speed 19200", "output ping", "input 20 pong", r"output \Bafter"
    kermit = terminal(*cp.kermit(port, *script, "input 20 bye"))
    uart.expect(b"ping")
    assert uart.state()["baud"] == 19200
    uart.write(b"pong")
    uart.expect(b"after")
    uart.write(b"bye")
    assert kermit.wait_for_exit() == 0
    assert uart.wire() == [b"ping", "break on", "break off", b"after"]
    uart.wait_for_state(AT_REST)

    uart.mark()
    gensiot = terminal(*cp.gensiot(port))
    wait_until(gensiot.is_raw, "gensiot to take its terminal")
    assert_wired(gensiot, uart, skip_output=True)
    gensiot.write(b"\x1cs4800\r")
    uart.wait_for_state({"baud": 4800})
    gensiot.write(b"\x1cb")
    assert 500 <= uart.wait_for_breaks(1)[0] < 500 + LATE_MS


@pytest.mark.parametrize("kind", UARTS)
def test_a_clients_break_may_be_short_but_not_endless(kind, guest, served, own):
    uart = guest.plugged(kind)
    client = own(ComPort(served(uart).port))
    frame = request(CONTROL, cp.BREAK_ON) + request(CONTROL, cp.BREAK_OFF) + b"\x55"
    client.write(frame * 5)
    uart.expect(b"\x55" * 5)
    assert uart.wire() == ["break on", "break off", b"\x55"] * 5
    assert min(uart.breaks()) < 500
    assert [client.answer(CONTROL) for _ in range(10)] == [cp.BREAK_ON, cp.BREAK_OFF] * 5

    assert client.ask(CONTROL, cp.BREAK_ON) == cp.BREAK_ON
    assert 3000 <= uart.wait_for_breaks(6)[-1] < 3000 + LATE_MS
    assert client.ask(CONTROL, cp.BREAK_QUERY) == cp.BREAK_OFF


def test_changes_in_one_packet_reach_the_chip_in_order_unless_refused(guest, served, own):
    uart = guest.uart
    client = own(ComPort(served(uart, "rts = false").port))
    uart.mark()
    pulse = [cp.DTR_OFF, cp.RTS_ON, cp.RTS_OFF]
    client.write(b"".join(request(CONTROL, value) for value in pulse))
    assert [client.answer(CONTROL) for _ in pulse] == pulse
    assert list(uart.line_moves().values()) == [(False, False), (False, True), (False, False)]

    uart.mark()
    slow = b"s" * 200
    client.write(slow + request(BAUD, 57600) + b"fast")
    uart.expect(slow + b"fast")
    assert [event.kind for event in uart.events("data", "baud")].index("baud") == len(slow)
    assert client.answer(BAUD) == 57600
    assert client.ask(BAUD, 74880) == 57600
    assert client.ask(BAUD, 1_000_000) == 57600
    assert uart.state()["baud"] == 57600


def test_modem_signals_are_pushed_as_the_mask_asks(guest, served, own):
    console = served(guest.uart)
    guest.uart.loop_back(True)
    try:
        client = own(ComPort(console.port))
        assert client.answer(cp.MODEMSTATE) & (CTS | DSR) == CTS | DSR
        client.ask(CONTROL, cp.DTR_OFF)
        assert client.answer(cp.MODEMSTATE) & 0x3F == CTS | DSR_MOVED
        client.ask(cp.MODEMSTATE_MASK, CTS_MOVED)
        client.ask(CONTROL, cp.DTR_ON)
        client.ask(CONTROL, cp.RTS_OFF)
        assert client.answer(cp.MODEMSTATE) == CTS_MOVED
        modem = console.status()["modem"]
        assert (modem["cts"], modem["dsr"]) == (False, True)
    finally:
        guest.uart.loop_back(False)


def test_on_reset_runs_in_place_of_esptools_way_into_the_bootloader(guest, served, pyserial):
    uart = guest.plugged("ftdi")
    console = served(
        uart,
        'on_reset = "boot"\n[sequences.boot]\n'
        'steps = [{ dtr = false, rts = true }, { wait = "100ms" },'
        ' { dtr = true, rts = false }, { wait = "50ms" }, { dtr = false }]',
    )
    line = pyserial(console.port)
    uart.mark()
    ClassicReset(line)()
    line.write(b"sync")
    uart.expect(b"sync")
    # Left to itself, esptool would pass through (True, True), in which the board starts.
    assert list(uart.line_moves().values()) == [(False, True), (True, False), (False, False)]

    uart.mark()
    HardReset(line)()
    line.write(b"done")
    uart.expect(b"done")
    assert list(uart.line_moves().values()) == [(False, True), (False, False)]
