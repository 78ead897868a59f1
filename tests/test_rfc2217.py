"""The RFC 2217 listener on a PTY. test_uart_rfc2217.py has what needs a real line."""

import pytest
import serial

from support import comport as cp
from support.client import AYT, COM_PORT, DO, NOP, SB
from support.comport import BAUD, CONTROL, PURGE, ComPort, request
from support.wait import TIMEOUT, wait_until
from support.wiring import EVERY_BYTE, assert_wired

CARRIER = 0xB0


class Board:
    """A daemon with one port, `board`, that has an RFC 2217 listener."""

    def __init__(self, daemon, port, own):
        self.daemon, self.port, self._own = daemon, port, own

    def connect(self):
        return self._own(ComPort(self.port))

    def pyserial(self, **settings):
        return self._own(serial.serial_for_url(cp.url(self.port), timeout=TIMEOUT, **settings))

    def has(self, **wanted):
        return wanted.items() <= self.daemon.status("board").items()

    def wait_for(self, **wanted):
        wait_until(lambda: self.has(**wanted), f"the port to have {wanted}")

    def count(self, name):
        return self.daemon.status("board")["counters"][name]

    def break_ms(self):
        return int(self.daemon.wait_for_log(r"BREAK .*: (\d+) ms")[1])


@pytest.fixture
def start(device, free_port, serve, own):
    def start(keys=""):
        port = free_port()
        config = f'[ports.board]\ndevice = "{device}"\nrfc2217 = {port}\n{keys}\n'
        return Board(serve(config), port, own)

    return start


def test_the_opening_asks_for_the_option(start, telnet):
    assert telnet(start().port, binary=None).wait_for_command(DO, COM_PORT)


def test_a_request_is_answered_before_any_negotiation(start, telnet):
    client = telnet(start().port, binary=None)
    client.write(request(BAUD, 19200))
    assert client.wait_for_command(SB, COM_PORT, 101)[3:] == (19200).to_bytes(4, "big")


def test_bytes_are_untouched_for_a_client_that_refuses_binary(device, start, telnet):
    client = telnet(start('banner = true\nenter = "lf"\ncommand_key = "^T"').port, binary=False)
    client.send(EVERY_BYTE)
    device.expect(EVERY_BYTE)
    device.write(EVERY_BYTE)
    client.expect(EVERY_BYTE)


def test_are_you_there_puts_no_text_in_the_stream(device, start):
    client = start().connect()
    client.command(AYT)
    client.wait_for_command(NOP)
    device.write(b"first")
    client.expect(b"first")


def test_the_signature_names_the_server_and_the_port(start):
    client = start().connect()
    client.subnegotiate(COM_PORT, b"\0the client's own")
    client.write(request(cp.SIGNATURE))
    words = client.wait_for_command(SB, COM_PORT, 100)[3:].split()
    assert (words[0], words[-1]) == (b"rackline", b"board")


def test_queries_give_the_configured_settings(start):
    client = start('baud = 4800\nformat = "7O2"\nflow = "xonxoff"\ndtr = false').connect()
    values = [client.ask(code, 0) for code in (BAUD, cp.DATASIZE, cp.PARITY, cp.STOPSIZE)]
    assert values == [4800, 7, 2, 2]
    queries = cp.FLOW_QUERY, cp.BREAK_QUERY, cp.DTR_QUERY, cp.RTS_QUERY, cp.INBOUND_QUERY
    answers = [client.ask(CONTROL, query) for query in queries]
    assert answers == [cp.FLOW_XONXOFF, cp.BREAK_OFF, cp.DTR_OFF, cp.RTS_ON, 15]


def test_each_setting_is_taken_and_reads_back(start):
    client = start().connect()
    for code, query, values in [
        (BAUD, 0, [300, 74880, 0xFFFF]),
        (cp.DATASIZE, 0, [5, 6, 7, 8]),
        (cp.PARITY, 0, [2, 3, 4, 5, 1]),
        (cp.STOPSIZE, 0, [2, 1]),
        (CONTROL, cp.FLOW_QUERY, [cp.FLOW_XONXOFF, cp.FLOW_RTSCTS, cp.FLOW_NONE]),
        (CONTROL, cp.DTR_QUERY, [cp.DTR_OFF, cp.DTR_ON]),
        (CONTROL, cp.RTS_QUERY, [cp.RTS_OFF, cp.RTS_ON]),
        (CONTROL, cp.BREAK_QUERY, [cp.BREAK_ON, cp.BREAK_OFF]),
    ]:
        for value in values:
            assert (client.ask(code, value), client.ask(code, query)) == (value, value)


def test_a_value_that_no_line_takes_is_answered_with_the_one_in_force(start):
    client = start().connect()
    assert client.ask(cp.DATASIZE, 9) == 8
    assert client.ask(cp.PARITY, 6) == 1
    assert client.ask(cp.STOPSIZE, 3) == 1
    assert client.ask(CONTROL, 17) == cp.FLOW_NONE


def test_malformed_requests_are_ignored(device, start):
    client = start().connect()
    for payload in b"", b"\x01\x25", b"\x02", b"\x05\x63", b"\x0c\x09", b"\x63x", b"\x65\0\0\1\0":
        client.subnegotiate(COM_PORT, payload)
    assert client.ask(BAUD, 0) == 9600
    assert_wired(client, device, skip_output=True)


def test_requests_in_one_packet_are_answered_in_order(start):
    client = start().connect()
    pulse = [cp.DTR_OFF, cp.RTS_OFF, cp.RTS_ON, cp.RTS_QUERY, cp.RTS_OFF]
    client.write(b"".join(request(CONTROL, value) for value in pulse))
    answers = [client.answer(CONTROL) for _ in pulse]
    assert answers == [cp.DTR_OFF, cp.RTS_OFF, cp.RTS_ON, cp.RTS_ON, cp.RTS_OFF]


def test_a_flood_of_requests_is_answered_in_full(start):
    client = start().connect()
    rates = range(1000, 4000)
    client.write(b"".join(request(BAUD, rate) for rate in rates))
    assert [client.answer(BAUD) for _ in rates] == list(rates)


@pytest.mark.parametrize("leave", ["close", "reset"])
def test_the_configured_settings_return_when_the_client_leaves(leave, start):
    board = start("baud = 4800")
    client = board.connect()
    for code, value in (BAUD, 57600), (cp.PARITY, 3), (CONTROL, cp.DTR_OFF):
        client.ask(code, value)
    assert board.has(baud=57600, format="8E1", dtr=False)
    getattr(client, leave)()
    board.wait_for(baud=4800, format="8N1", dtr=True)


def test_only_one_client_at_a_time_sets_the_line(start):
    board = start()
    first, second = board.connect(), board.connect()
    assert second.ask(BAUD, 9600) == 9600
    assert first.ask(BAUD, 19200) == 19200
    assert second.ask(BAUD, 38400) == 19200
    board.daemon.wait_for_log("another RFC 2217 client")
    first.close()
    board.wait_for(baud=9600)
    assert second.ask(BAUD, 38400) == 38400


def test_a_remaining_client_inherits_the_line(start):
    board = start()
    idle, first, second = board.connect(), board.connect(), board.connect()
    assert idle.ask(BAUD, 9600) == 9600
    assert first.ask(BAUD, 115200) == second.ask(BAUD, 115200) == 115200
    first.close()
    board.daemon.wait_for_clients("board", 2)
    assert idle.ask(BAUD, 300) == 115200
    board.daemon.wait_for_log('line_owner = "last"')
    assert second.ask(BAUD, 57600) == 57600
    second.close()
    board.wait_for(baud=9600)
    assert "departure" not in board.daemon.run("log", "board").stdout.split("57600")[0]


def test_with_line_owner_last_a_flasher_borrows_the_line_from_a_monitor(start):
    board = start('line_owner = "last"')
    monitor = board.pyserial(baudrate=74880)
    flasher = board.pyserial(baudrate=115200)
    flasher.baudrate = 460800
    assert board.has(baud=460800)
    flasher.close()
    board.wait_for(baud=74880)
    monitor.close()
    board.wait_for(baud=9600)


def test_the_admins_setting_lies_under_the_clients(start):
    board = start()
    client = board.connect()
    client.ask(BAUD, 19200)
    assert "until" in board.daemon.run("set", "board", "--baud", 2400).stdout
    assert client.ask(BAUD, 0) == 19200
    client.close()
    board.wait_for(baud=2400)


def test_a_waiting_clients_settings_outlast_a_replug(device, start):
    board = start('on_device_loss = "wait"')
    client = board.connect()
    client.ask(BAUD, 19200)
    device.unplug()
    board.wait_for(state="down")
    assert client.ask(BAUD, 0) == 19200
    assert client.ask(BAUD, 300) == 300
    device.plug()
    board.daemon.wait_for_log("device up: .* at 300")
    assert_wired(client, device, skip_output=True)


def test_a_read_only_client_changes_nothing(start):
    board = start("read_only = true")
    client = board.connect()
    assert client.ask(BAUD, 300) == 9600
    assert client.ask(CONTROL, cp.DTR_OFF) == cp.DTR_ON
    assert client.ask(CONTROL, cp.BREAK_ON) == cp.BREAK_OFF
    assert board.has(baud=9600, dtr=True)
    assert board.count("breaks_sent") == 0


def test_allow_break_false_answers_that_the_break_is_off(device, start):
    board = start("allow_break = false")
    client = board.connect()
    assert client.ask(CONTROL, cp.BREAK_ON) == cp.BREAK_OFF
    assert (board.count("breaks_sent"), board.count("breaks_refused")) == (0, 1)
    assert_wired(client, device, skip_output=True)


def test_a_break_ends_when_its_client_leaves_and_others_wait_for_it(device, start):
    board = start()
    breaker, typist = board.connect(), board.connect()
    assert breaker.ask(CONTROL, cp.BREAK_ON) == cp.BREAK_ON
    typist.send(b"after")
    typist.sync()
    device.assert_quiet(0.1)
    breaker.close()
    device.expect(b"after")
    assert board.break_ms() < 3000


def test_suspend_holds_output_until_resume(device, start):
    board = start()
    client = board.connect()
    client.write(request(cp.SUSPEND))
    client.sync()
    device.write(b"held")
    wait_until(lambda: board.count("bytes_from_device") == 4, "the output")
    client.assert_quiet(0.1)
    client.write(request(cp.RESUME))
    client.expect(b"held")


def test_a_purge_drops_the_waiting_output_of_that_client_alone(device, start):
    board = start()
    client, other = board.connect(), board.connect()
    client.write(request(cp.SUSPEND))
    client.sync()
    device.write(b"stale")
    other.expect(b"stale")
    assert client.ask(PURGE, 1) == 1
    client.write(request(cp.RESUME))
    device.write(b"fresh")
    client.expect(b"fresh")


@pytest.mark.parametrize("what", [2, 3])
def test_a_purge_drops_the_waiting_input_of_that_client_alone(what, device, start):
    board = start()
    breaker, client, other = board.connect(), board.connect(), board.connect()
    breaker.ask(CONTROL, cp.BREAK_ON)
    client.send(b"purged")
    other.send(b"kept")
    other.sync()
    assert client.ask(PURGE, what) == what
    client.send(b"later")
    breaker.ask(CONTROL, cp.BREAK_OFF)
    device.expect(b"keptlater")


def test_a_purge_does_not_hide_the_loss_of_the_device(device, start):
    board = start()
    client = board.connect()
    client.write(request(cp.SUSPEND))
    client.sync()
    device.unplug()
    board.wait_for(state="down")
    client.write(request(PURGE, 1) + request(cp.RESUME))
    assert client.read_to_end() == b""


def test_a_line_with_no_modem_signals_shows_a_carrier_under_the_mask(start):
    client = start().connect()
    assert client.answer(cp.MODEMSTATE) == CARRIER
    assert client.ask(cp.LINESTATE_MASK, 0xFF) == 0xFF
    assert client.ask(cp.MODEMSTATE_MASK, 0x10) == 0x10
    assert client.ask(cp.MODEMSTATE, None) == 0x10


def test_the_carrier_is_off_while_the_device_is_absent(device, start):
    client = start('on_device_loss = "wait"').connect()
    assert client.answer(cp.MODEMSTATE) == CARRIER
    device.unplug()
    assert client.answer(cp.MODEMSTATE) & CARRIER == 0
    device.plug()
    assert client.answer(cp.MODEMSTATE) & CARRIER == CARRIER


def test_pyserial_works_with_no_url_options(device, start):
    board = start()
    line = board.pyserial(baudrate=115200, bytesize=7, parity="E", stopbits=2, rtscts=True)
    assert board.has(baud=115200, format="7E2", flow="rtscts")
    assert (line.cts, line.dsr, line.cd, line.ri) == (True, True, True, False)
    line.write(EVERY_BYTE)
    device.expect(EVERY_BYTE)
    device.write(EVERY_BYTE)
    assert line.read(len(EVERY_BYTE)) == EVERY_BYTE
    line.send_break(0.01)
    line.dtr = line.rts = False
    line.reset_input_buffer()
    line.reset_output_buffer()
    assert board.has(dtr=False, rts=False)
    assert board.count("breaks_sent") == 1
    line.close()
    board.wait_for(baud=9600, format="8N1", flow="none", dtr=True, rts=True)


def test_kermit_sets_the_speed_talks_and_sends_a_break(device, start, terminal):
    board = start()
    script = "set speed 19200", "output ping", "input 20 pong", r"output \B", "show communications"
    kermit = terminal(*cp.kermit(board.port, *script))
    device.expect(b"ping")
    assert board.has(baud=19200)
    device.write(b"pong")
    kermit.read_match(rb"Signature +: rackline")
    assert kermit.wait_for_exit() == 0
    assert board.count("breaks_sent") == 1


def test_gensiot_sets_the_speed_talks_and_sends_a_break(device, start, terminal):
    board = start()
    gensiot = terminal(*cp.gensiot(board.port))
    wait_until(gensiot.is_raw, "gensiot to take its terminal")
    assert_wired(gensiot, device, skip_output=True)
    gensiot.write(b"\x1cs19200\r")
    board.wait_for(baud=19200)
    gensiot.write(b"\x1cb")
    assert board.break_ms() == 500
