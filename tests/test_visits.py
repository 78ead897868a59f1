"""What happens as clients come and go: a listener's own line, hooks, the hangup, and refusals."""

import socket

import pytest
import serial

from support.client import COM_PORT, DM, IAC, NAWS, SB, SE, WILL
from support.comport import BAUD, ComPort, url
from support.one_port import port_table
from support.recorded_line import RecordedLine
from support.users import answer_login, user
from support.wait import wait_until

HOOKS = """
on_connect = "hello"
on_disconnect = "bye"
[sequences.hello]
steps = [{ send = "hello " }]
[sequences.bye]
steps = [{ send = [0x62, 0xff] }]
"""


@pytest.fixture
def line(own, free_port):
    return own(RecordedLine(free_port()))


@pytest.fixture
def port(free_port):
    return free_port()


def test_one_device_stands_behind_listeners_at_different_speeds(device, free_port, serve, tcp):
    usual, slow = free_port(), free_port()
    table = f"{{ listen = {slow}, baud = 300, format = '7E1' }}"
    daemon = serve(f'[ports.p]\ndevice = "{device}"\ntell_refusal = true\nraw = [{usual}, {table}]')

    def settings():
        status = daemon.status("p")
        return status["baud"], status["format"], status["configured"]

    first = tcp(slow)
    first.write(b"a")
    device.expect(b"a")
    assert settings() == (300, "7E1", {})
    assert b"in use at 300 7E1" in tcp(usual).read_to_end()
    tcp(slow).reset()

    first.reset()
    daemon.wait_for_log("leave", 2)
    second = tcp(usual)
    second.write(b"b")
    device.expect(b"b")
    assert settings() == (9600, "8N1", {})
    daemon.run("kick", "p")
    tcp(slow).write(b"c")
    device.expect(b"c")
    daemon.run("kick", "p")
    wait_until(lambda: settings()[0] == 9600, "the port's own line to come back")


def test_hooks_run_for_the_first_and_the_last_typist_around_their_input(
    device, port, free_port, serve, tcp
):
    watching = free_port()
    listeners = f"raw = [{port}, {{ listen = {watching}, read_only = true }}]"
    daemon = serve(f'[ports.p]\ndevice = "{device}"\n{listeners}{HOOKS}')
    tcp(watching)
    daemon.wait_for_clients("p", 1)
    for _ in range(2):
        first = tcp(port)
        first.write(b"one ")
        device.expect(b"hello one ")
        second = tcp(port)
        daemon.wait_for_clients("p", 3)
        first.close()
        daemon.wait_for_clients("p", 2)
        second.write(b"two ")
        second.close()
        device.expect(b"two b\xff")
        daemon.run("kick", "p", "127.0.0.1")
        tcp(watching)
        daemon.wait_for_clients("p", 1)
    device.assert_quiet()


def test_a_hook_that_does_more_than_type_needs_the_clients_rights(line, port, serve, telnet):
    keys = 'login = true\non_connect = "reset"\n[sequences.reset]\nsteps = [{ break = true }]\n'
    users = user("typist", "write") + user("lead", "write", "control")
    daemon = serve(port_table(line, port, keys + users))
    answer_login(telnet(port), "typist").write(b"a")
    line.expect(b"a")
    daemon.wait_for_log("on_connect: this user lacks the control right")
    daemon.run("kick", "sw1")
    answer_login(telnet(port), "lead").write(b"b")
    line.expect("break on", "break off", b"b")


def test_hangup_drops_dtr_between_any_two_connections(line, port, serve, tcp):
    serve(f'[ports.p]\ndevice = "{line}"\nraw = {port}\nhangup = true{HOOKS}')
    down, up = ("dtr off", "rts off"), ("dtr on", "rts on")
    line.expect(*down)
    for _ in range(2):
        client = tcp(port)
        client.write(b"x")
        line.expect(*up, b"hello x")
        client.close()
        line.expect(b"b\xff")
        following = tcp(port)
        line.expect(*down, *up, b"hello ")
        following.reset()
        line.expect(b"b\xff", *down)


def test_a_takeover_ends_one_visit_and_begins_the_next(line, port, serve, tcp):
    serve(f'[ports.p]\ndevice = "{line}"\nraw = {port}\nhangup = true\nsharing = "takeover"{HOOKS}')
    for before in b"", b"b\xff":
        tcp(port)
        line.expect(before, "dtr off", "rts off", "dtr on", "rts on", b"hello ")


def test_a_greeting_goes_first_and_close_on_ends_the_connection_at_its_text(
    device, port, serve, tcp
):
    table = f'{{ listen = {port}, greeting = "{{client}} {{line}} {{x}}:", close_on = "BYE" }}'
    serve(f'[ports.p]\ndevice = "{device}"\nraw = {table}')
    client = tcp(port)
    client.expect(b"127.0.0.1 9600 8N1 {x}:")
    device.write(b"BY BY")
    client.expect(b"BY BY")
    device.write(b"E and more")
    assert client.read_to_end() == b"E"


def test_a_newcomer_past_the_limit_can_take_the_oldest_seat(device, port, serve, telnet):
    serve(port_table(device, port, 'max_clients = 2\nwhen_full = "takeover"'))
    oldest, older, _ = telnet(port), telnet(port), telnet(port)
    assert b"taken over by" in oldest.read_to_end()
    device.write(b"still here")
    older.expect(b"still here")


@pytest.mark.parametrize("keys", ['sharing = "exclusive"', 'allow = ["127.0.0.1"]'])
@pytest.mark.parametrize("is_told", [False, True])
def test_a_refused_raw_client_is_told_only_if_the_config_says_so(
    keys, is_told, device, port, serve, tcp
):
    told = f"tell_refusal = {str(is_told).lower()}"
    daemon = serve(f'[ports.p]\ndevice = "{device}"\nraw = {port}\n{keys}\n{told}')
    tcp(port)
    daemon.wait_for_clients("p", 1)
    assert tcp(port, source="127.0.0.2").read_to_end()[:19] == b"[rackline: refused:" * is_told


def test_a_person_is_told_why_an_rfc2217_port_refuses_and_a_program_is_not(
    device, port, own, serve, telnet, terminal
):
    serve(f'[ports.p]\ndevice = "{device}"\nrfc2217 = {port}\nsharing = "exclusive"')
    own(ComPort(port))
    person = terminal("telnet", "127.0.0.1", port)
    person.read_until(b"p is in use by rfc2217")
    program = telnet(port, binary=None)
    program.command(WILL, COM_PORT)
    assert program.read_to_end() == b""


def test_exact_newlines_pass_both_ways_without_binary(device, port, serve, telnet):
    serve(port_table(device, port, 'newlines = "exact"'))
    client, text = telnet(port, binary=False), b"a\r\nb\r\0c\rd\n"
    client.write(text)
    device.expect(text)
    device.write(text)
    client.expect(text)


def test_a_synch_can_send_a_break(line, port, serve, telnet):
    serve(port_table(line, port, "break_on_synch = true"))
    client = telnet(port)
    client.socket.send(bytes([IAC, DM]), socket.MSG_OOB)
    client.write(b"s")
    line.expect("break on", "break off", b"s")


@pytest.mark.parametrize(
    ("size", "window"), [([0, 80, 0, 255], (80, 255)), ([0, 255, 0, 24], (255, 24))]
)
def test_typing_goes_on_after_a_window_size_that_is_not_escaped(
    size, window, device, port, serve, telnet
):
    daemon = serve(port_table(device, port))
    telnet(port).write(bytes([IAC, SB, NAWS, *size, IAC, SE]) + b"typed")
    device.expect(b"typed")
    assert tuple(daemon.status("sw1")["clients"][0]["window"].values()) == window


def test_the_journal_names_the_listener_that_was_meant(device, free_port, serve, tcp, telnet):
    raw, plain, rfc2217 = free_port(), free_port(), free_port()
    daemon = serve(port_table(device, plain, f"raw = {raw}\nrfc2217 = {rfc2217}"))
    tcp(raw).write(b"show version\r\n")
    daemon.wait_for_log(f"should use a telnet listener, such as 127.0.0.1:{plain}")
    tcp(raw).write(b"\x01\x03")
    daemon.wait_for_log('second raw client that writes.*sharing = "exclusive"')
    telnet(plain).command(WILL, COM_PORT)
    daemon.wait_for_log(f"should use an rfc2217 listener, such as 127.0.0.1:{rfc2217}")


def test_settings_for_an_absent_device_are_applied_when_it_comes(device, port, own, serve):
    device.unplug()
    daemon = serve(f'[ports.p]\ndevice = "{device}"\nrfc2217 = {port}\non_device_loss = "wait"')
    tool = own(serial.serial_for_url(url(port), baudrate=57600))
    device.plug()
    daemon.wait_for_log("device up: .* at 57600 8N1")
    tool.write(b"x")
    device.expect(b"x")


def test_a_device_with_no_settings_takes_a_tools_but_not_the_admins(
    device, port, free_port, own, serve
):
    far = free_port()
    serve(port_table(device, far))
    daemon = serve(f'[ports.p]\ndevice = "telnet://127.0.0.1:{far}"\nrfc2217 = {port}')
    daemon.wait_for_state("p", "up")
    assert "cannot carry line settings" in daemon.run("set", "p", "--baud", 300, check=False).stderr
    own(serial.serial_for_url(url(port), baudrate=115200, parity="E")).write(b"x")
    device.expect(b"x")


def test_a_far_server_that_leaves_a_request_unanswered_comes_up_with_a_warning(
    line, monkeypatch, port, own, serve
):
    answer = serial.rfc2217.PortManager.rfc2217_send_subnegotiation

    def all_but_control(manager, option, value=b""):
        if option != serial.rfc2217.SERVER_SET_CONTROL:
            answer(manager, option, value)

    monkeypatch.setattr(serial.rfc2217.PortManager, "rfc2217_send_subnegotiation", all_but_control)
    daemon = serve(f'[ports.p]\ndevice = "{line}"\nrfc2217 = {port}')
    daemon.wait_for_state("p", "up")
    assert daemon.status("p")["warnings"] == [f"{line} did not confirm flow = none"]
    assert own(ComPort(port)).ask(BAUD, 19200) == 19200


def test_a_visit_that_was_begun_is_ended_whatever_waits(device, port, serve, tcp):
    hooks = HOOKS.replace('"hello " }', '"hello " }, { expect = "go" }')
    daemon = serve(f'[ports.p]\ndevice = "{device}"\nraw = {port}\n{hooks}')
    for _ in range(5):
        client = tcp(port)
        daemon.wait_for_clients("p", 1)
        client.reset()
        daemon.wait_for_clients("p", 0)
    for _ in range(5):
        device.expect(b"hello ")
        device.write(b"go")
        device.expect(b"b\xff")


def test_a_listener_that_a_reload_removes_still_ends_its_visit(device, port, serve, tcp):
    sequences = HOOKS[HOOKS.index("[") :]
    table = f'[ports.p]\ndevice = "{device}"\n'
    daemon = serve(f'{table}raw = {{ listen = {port}, on_disconnect = "bye" }}\n{sequences}')
    tcp(port)
    daemon.wait_for_clients("p", 1)
    daemon.reload(table + sequences)
    device.expect(b"b\xff")
