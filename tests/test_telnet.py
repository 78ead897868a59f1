"""The telnet protocol, byte for byte, between a scripted client and a PTY."""

import random
import socket
import struct
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.client import (
    AO,
    AUTHENTICATION,
    AYT,
    BINARY,
    COM_PORT,
    DM,
    DO,
    DONT,
    EC,
    ECHO,
    EL,
    GA,
    IAC,
    IP,
    NAWS,
    NOP,
    SB,
    SE,
    SGA,
    WILL,
    WONT,
    escape,
)
from support.one_port import port_table
from support.process import run
from support.wiring import assert_wired

OPENING = [(WILL, ECHO), (WILL, SGA), (DO, SGA), (WILL, BINARY), (DO, BINARY), (DO, NAWS)]
EVERY_BYTE = bytes(range(256)) + b"\r\0\r\n\r\r\xff\xff\xff\xf3\r."


@pytest.fixture
def port(free_port):
    return free_port()


@pytest.fixture
def daemon(serve, device, port):
    return serve(port_table(device, port))


@pytest.fixture
def connect(daemon, port, telnet):
    return lambda **options: telnet(port, **options)


def answers(client, *commands):
    """What the server says to these commands, and to nothing earlier."""
    client.sync()
    client.commands.clear()
    for command in commands:
        client.command(*command)
    client.sync()
    return [tuple(command) for command in client.commands]


def send_synch(client, before=b"", urgent=DM):
    """One segment, with the urgent pointer on DM as PuTTY has it, or on IAC as BSD telnet does."""
    mark = bytes([IAC, DM])
    cut = mark.index(urgent) + 1
    client.socket.sendall(before + mark[:cut], socket.MSG_OOB)
    client.write(mark[cut:])


def test_the_opening_offers_character_mode_and_binary(daemon, device, port, tcp):
    client = tcp(port)
    client.expect(b"".join(bytes([IAC, *command]) for command in OPENING))
    assert_wired(client, device)


def test_agreement_is_not_answered_however_often_it_comes(connect):
    agreement = [(DO if verb == WILL else WILL, option) for verb, option in OPENING]
    assert answers(connect(binary=None), *agreement * 3) == []


def test_refusal_is_not_answered_and_the_client_is_served(connect, device):
    client = connect(binary=None)
    refusal = [(DONT if verb == WILL else WONT, option) for verb, option in OPENING]
    assert answers(client, *refusal * 3) == []
    assert_wired(client, device)


def test_a_change_of_mind_is_acknowledged_once(connect):
    changes = [(DONT, ECHO), (DONT, ECHO), (DO, ECHO), (DO, ECHO)]
    assert answers(connect(), *changes) == [(WONT, ECHO), (WILL, ECHO)]


def test_every_other_option_is_refused(connect, device):
    client = connect()
    for option in 0x2F, AUTHENTICATION, COM_PORT, 6, 24, 34, 255:
        asked = [(verb, option) for verb in (DO, WILL, DONT, WONT)]
        assert answers(client, *asked) == [(WONT, option), (DONT, option)]
    assert answers(client, (WILL, ECHO), (DO, NAWS)) == [(DONT, ECHO), (WONT, NAWS)]
    assert_wired(client, device)


def test_the_window_size_shows_in_status(connect, daemon):
    client = connect()
    client.command(WILL, NAWS)
    client.subnegotiate(NAWS, struct.pack(">HH", 255, 50))
    client.sync()
    assert daemon.status("sw1")["clients"][0]["window"] == {"cols": 255, "rows": 50}


@pytest.mark.parametrize("size", [10, 1 << 20])
def test_a_subnegotiation_never_reaches_the_device(connect, device, size):
    client = connect()
    client.subnegotiate(AUTHENTICATION, random.Random(1).randbytes(size))
    assert_wired(client, device)


def test_binary_passes_every_byte_both_ways(connect, device):
    client = connect()
    client.send(EVERY_BYTE)
    device.expect(EVERY_BYTE)
    device.write(EVERY_BYTE)
    client.expect(EVERY_BYTE)


@pytest.mark.parametrize(
    ("agreed", "refused", "to_device", "to_client"),
    [(WILL, DONT, b"a\r\0b\r\nc", b"a\r\0b\r\nc"), (DO, WONT, b"a\rb\rc", b"a\rb\r\nc")],
    ids=["to-the-device", "to-the-client"],
)
def test_binary_is_settled_for_each_direction(
    connect, device, agreed, refused, to_device, to_client
):
    client = connect(binary=None)
    assert answers(client, (agreed, BINARY), (refused, BINARY)) == []
    client.send(b"a\r\0b\r\nc")
    device.expect(to_device)
    device.write(b"a\rb\r\nc")
    client.expect(to_client)


@pytest.mark.parametrize("binary", [False, None], ids=["refused", "unanswered"])
def test_without_binary_enter_is_one_cr(connect, device, binary):
    connect(binary=binary).send(b"a\r\0b\r\nc\rd\r\n\r\n\ne\0\xff.")
    device.expect(b"a\rb\rc\rd\r\r\ne\0\xff.")


@pytest.mark.parametrize("padding", [b"\0", b"\n"])
def test_cr_goes_at_once_and_its_padding_is_dropped_later(connect, device, padding):
    client = connect(binary=False)
    client.send(b"\r")
    device.expect(b"\r")
    client.send(padding + b".")
    device.expect(b".")


def test_a_bare_cr_from_the_device_gets_its_nul_with_the_next_byte(connect, device):
    client = connect(binary=False)
    for printed, shown in (b"1%\r", b"1%\r"), (b"2%\r", b"\x002%\r"), (b"\n\xff", b"\n\xff"):
        device.write(printed)
        client.expect(shown)


def test_commands_cut_into_single_bytes_mean_the_same(connect, device):
    client, other = connect(binary=False), connect()
    for byte in b"a\r\n" + bytes([IAC, IAC, IAC, IP, IAC, SB, 24, IAC, IAC, IAC, SE]) + b"z":
        client.write(bytes([byte]))
        # A round trip of another client lets the server read this byte alone.
        other.sync()
    device.expect(b"a\r\xff\x03z")


def test_ip_ec_and_el_become_keys_and_the_rest_nothing(connect, device):
    client = connect()
    for code in IP, NOP, EC, GA, AO, DM, SE, 0x41, EL:
        client.write(bytes([IAC, code]) + b".")
    device.expect(b"\x03..\x08......\x15.")


def test_ayt_is_answered_to_the_asker_alone_on_a_line_of_its_own(connect, device):
    asker, other = connect(), connect()
    device.write(b"sw1> ")
    for client in asker, other:
        client.expect(b"sw1> ")
    asker.command(AYT)
    asker.expect(b"\r\n[rackline: yes; sw1 is up]\r\n")
    assert_wired(other, device)


@pytest.mark.parametrize("urgent", [IAC, DM], ids=["urgent-iac", "urgent-dm"])
def test_synch_drops_earlier_data_but_not_ip_or_later_data(connect, device, urgent):
    client = connect()
    for _ in range(3):
        send_synch(client, b"junk" + bytes([IAC, EC, IAC, IP]) + b"junk", urgent)
        client.send(b"after")
        device.expect(b"\x03after")


def test_synch_cuts_a_slow_paste_short(serve, device, port, telnet):
    serve(port_table(device, port, 'char_delay = "100ms"'))
    client = telnet(port)
    client.send(b"x" * 1000)
    device.expect(b"x")
    send_synch(client, bytes([IAC, IP]))
    client.send(b"!")
    assert device.read_until(b"!").lstrip(b"x") == b"\x03!"


def test_a_client_that_half_closes_gets_the_answer_and_is_then_closed(connect, daemon, device):
    client = connect(binary=None)
    client.send(b"reload\r")
    client.half_close()
    device.expect(b"reload\r")
    device.write(b"Proceed?")
    assert client.read_to_end() == b"Proceed?"
    assert daemon.status("sw1")["clients"] == []


def test_all_of_a_long_input_arrives_after_a_half_close(connect, device):
    client, data = connect(), random.Random(2).randbytes(1 << 20)
    sending = client.write_in_background(escape(data))
    sending.add_done_callback(lambda _: client.half_close())
    device.expect(data)
    sending.result()


def test_a_script_that_writes_and_closes_unread_is_obeyed(daemon, device, port):
    run("bash", "-c", rf"printf 'reload\r' > /dev/tcp/127.0.0.1/{port}")
    device.expect(b"reload\r")


def test_a_seat_is_freed_when_its_client_closes_behind_a_stalled_device(connect, daemon):
    client = connect()
    with pytest.raises(AssertionError, match="stalled"):
        client.write(b"x" * (64 << 20), timeout=0.3)
    client.close()
    daemon.wait_for_clients("sw1", 0)


def test_48_clients_that_connect_at_once_are_all_served(serve, device, port, telnet):
    serve(port_table(device, port, "max_clients = 48"))
    with ThreadPoolExecutor(48) as pool:
        clients = list(pool.map(telnet, [port] * 48))
    device.write(b"hello")
    for number, client in enumerate(clients):
        client.expect(b"hello")
        client.send(bytes([number]))
    assert sorted(device.read_exactly(48)) == list(range(48))


def test_a_client_past_max_clients_is_told_why(serve, device, port, telnet):
    serve(port_table(device, port, "max_clients = 1"))
    first = telnet(port)
    refusal = telnet(port, binary=None).read_to_end()
    assert refusal == b"[rackline: refused: sw1 is full: max_clients is 1]\r\n"
    assert_wired(first, device)


@pytest.mark.parametrize("typed", [b"G", b"GET /status\r"])
def test_typing_that_starts_like_http_reaches_the_device(connect, device, typed):
    connect(binary=None).send(typed)
    device.expect(typed)


def test_a_telnet_client_on_a_raw_listener_is_passed_through_and_logged(
    serve, device, port, free_port, tcp
):
    raw = free_port()
    daemon = serve(port_table(device, port, f"raw = {raw}"))
    negotiation = bytes([IAC, DO, SGA, IAC, WILL, NAWS]) + b"\r\0"
    tcp(raw).write(negotiation)
    device.expect(negotiation)
    daemon.wait_for_log("sw1: .* should use a telnet listener")
