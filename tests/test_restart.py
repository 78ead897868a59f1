"""Clients that outlast a restart, with a stand-in for systemd. test_systemd.py has the real one."""

import os
import random
import signal
import socket

import pytest
import serial

from support.client import BINARY, BRK, DONT, IAC, NAWS, WONT
from support.comport import BAUD, ComPort, request, url
from support.manager import STATE
from support.one_port import port_table
from support.recorded_line import RecordedLine
from support.ssh import Key, Piped, ssh_argv
from support.users import answer_login, user
from support.wait import wait_until
from support.wiring import assert_wired

pytest_plugins = ["support.web"]

PACED = 'char_delay = "20ms"'
TEXT = bytes(range(48, 123))


@pytest.fixture
def port(free_port):
    return free_port()


@pytest.fixture
def managed(manager, new_daemon):
    def start(config):
        daemon = manager.start(new_daemon(config))
        wait_until(lambda: "down" not in {p["state"] for p in daemon.status()["ports"]}, "ports")
        return daemon

    return start


def table(device, port, protocol="raw", keys=""):
    return f'[ports.sw1]\ndevice = "{device}"\n{protocol} = {port}\n{keys}\n'


@pytest.mark.side_by_side
@pytest.mark.parametrize("protocol", ["raw", "telnet", "rfc2217"])
@pytest.mark.parametrize("is_remote", [False, True], ids=["tty", "remote"])
def test_no_byte_is_missed_either_way_through_many_restarts(
    managed, manager, serve, device, free_port, port, tcp, telnet, protocol, is_remote
):
    name, far = device, None
    if is_remote:
        link = free_port()
        far, name = serve(table(device, link, "rfc2217")), f"rfc2217://127.0.0.1:{link}"
    daemon = managed(table(name, port, protocol))
    connections = far and far.status("sw1")["counters"]["connections"]
    client = tcp(port) if protocol == "raw" else telnet(port)
    send = client.write if protocol == "raw" else client.send
    daemon.wait_for_clients("sw1", 1)
    for turn in range(4):
        up, down = (random.Random(seed + turn).randbytes(60_000) for seed in (0, 10))
        send(up[:50_000])
        sending = device.write_in_background(down)
        with manager.between_runs(daemon):
            send(up[50_000:])
        device.expect(up)
        client.expect(down)
        sending.result()
    assert not far or far.status("sw1")["counters"]["connections"] == connections


def test_a_client_that_lags_gets_all_that_it_had_yet_to_read(managed, manager, device, port, tcp):
    daemon, client = managed(table(device, port)), tcp(port)
    daemon.wait_for_clients("sw1", 1)
    data = random.Random(1).randbytes(3 << 20)
    device.write(data)
    wait_until(lambda: daemon.status("sw1")["counters"]["bytes_from_device"] == len(data), "it")
    manager.restart(daemon)
    manager.restart(daemon)
    client.expect(data)


def test_a_paste_goes_on_in_order_even_if_its_client_has_gone(managed, manager, device, port, tcp):
    daemon = managed(table(device, port, keys=PACED))
    gone = tcp(port)
    gone.write(TEXT)
    device.expect(TEXT[:1])
    gone.reset()
    daemon.wait_for_clients("sw1", 0)
    tcp(port).write(b"second")
    wait_until(lambda: daemon.status("sw1")["counters"]["bytes_from_clients"] > len(TEXT), "it")
    manager.restart(daemon)
    device.expect(TEXT[1:] + b"second")


def test_telnet_goes_on_in_the_middle_of_a_command_with_its_options(
    managed, manager, device, port, telnet
):
    daemon = managed(
        port_table(device, f'{{ listen = {port}, greeting = "hi" }}', 'banner = "Welcome"')
    )
    client = telnet(port, binary=False)
    client.expect(b"hiWelcome")
    client.subnegotiate(NAWS, bytes([0, 132, 0, 50]))
    client.command(WONT, BINARY)
    client.command(DONT, BINARY)
    client.write(b"a\r" + bytes([IAC]))
    device.expect(b"a\r")
    before = daemon.status("sw1")["clients"][0]
    manager.restart(daemon)
    client.write(bytes([BRK]) + b"\nb\r\n")
    device.expect(b"b\r")
    device.write(b"c\rd")
    client.expect(b"c\r\0d")
    after = daemon.status("sw1")
    assert after["counters"]["breaks_sent"] == 1
    assert after["clients"][0] | {"id": before["id"]} == before


def test_the_line_the_keyboard_set_and_release_last_and_no_hook_runs(
    managed, manager, new_device, free_port, own, telnet
):
    line, typed, quiet, lent = own(RecordedLine(free_port())), *(new_device() for _ in range(3))
    lab, shared = free_port(), free_port()
    daemon = managed(
        f'''
        [ports.lab]\ndevice = "{line}"\nrfc2217 = {lab}\nhangup = true
        [ports.one]\ndevice = "{typed}"\ntelnet = {shared}\nsharing = "one-writer"
        command_key = "^T"\non_connect = "hello"\non_disconnect = "hello"
        [ports.quiet]\ndevice = "{quiet}"
        [ports.lent]\ndevice = "{lent}"
        [sequences.hello]\nsteps = [{{ send = "hello " }}]
        '''
    )
    tool = own(serial.serial_for_url(f"{url(lab)}?timeout=60", baudrate=57600, timeout=20))
    tool.write(b"a")
    wait_until(lambda: b"a" in line.wire, "the tool's byte")
    first = telnet(shared)
    typed.expect(b"hello ")
    second = telnet(shared)
    second.send(b"\x14tb")
    typed.expect(b"b")
    daemon.run("set", "quiet", "--baud", 1200)
    daemon.run("release", "lent")
    line.wire.clear()

    manager.restart(daemon)
    second.read_until(b"the server is back")
    first.send(b"dropped")
    first.read_until(b"input was dropped")
    second.send(b"c")
    typed.expect(b"c")
    tool.write(b"d")
    wait_until(lambda: b"d" in line.wire, "the tool's byte")
    assert line.wire == [b"d"]
    bauds = [daemon.status(name)["baud"] for name in ("lab", "quiet")]
    assert (bauds, daemon.status("lent")["state"]) == ([57600, 1200], "released")
    tool.close()
    wait_until(lambda: daemon.status("lab")["baud"] == 9600, "the line to go back")

    with manager.between_runs(daemon):
        manager.empty()
    second.read_to_end()
    assert daemon.status("quiet")["baud"] == 9600
    daemon.wait_for_state("lent", "up")


def test_requests_that_wait_behind_a_paste_are_answered_by_the_next_run(
    managed, manager, device, port, own
):
    daemon = managed(table(device, port, "rfc2217", PACED))
    client = own(ComPort(port))
    client.write(TEXT + request(BAUD, 19200) + request(BAUD, 0) + b"end")
    device.expect(TEXT[:1])
    manager.restart(daemon)
    device.expect(TEXT[1:] + b"end")
    assert [client.answer(BAUD), client.answer(BAUD)] == [19200, 19200]
    assert daemon.status("sw1")["baud"] == 19200


def test_logins_last_and_rights_are_those_of_the_new_config(managed, manager, device, port, telnet):
    keys = port_table(device, port, "login = true") + "\n"
    names = ["same", "demoted", "removed", "changed"]
    daemon = managed(keys + "".join(user(name, "write") for name in names))
    clients = {name: answer_login(telnet(port), name) for name in names}
    daemon.wait_for_clients("sw1", 4)
    now = user("same", "write") + user("demoted", "read") + user("changed", "write", password="new")
    manager.restart(daemon, keys + now)
    for name in "removed", "changed":
        assert b"after a restart, this login is no longer valid" in clients[name].read_to_end()
    clients["demoted"].read_until(b"after a restart, you only watch")
    clients["demoted"].send(b"no")
    clients["demoted"].sync()
    clients["same"].send(b"yes")
    device.expect(b"yes")


@pytest.mark.parametrize("change", ["device", "listener", "port"])
def test_a_client_never_lands_on_something_else(
    managed, manager, new_device, free_port, port, telnet, change
):
    device = new_device()
    daemon, client = managed(port_table(device, port)), telnet(port)
    daemon.wait_for_clients("sw1", 1)
    configs = {
        "device": port_table(new_device(), port),
        "listener": port_table(device, free_port()),
        "port": port_table(device, port, name="other"),
    }
    manager.restart(daemon, configs[change])
    assert b"disconnected: after a restart" in client.read_to_end()


def test_where_the_device_had_to_be_closed_a_client_is_told_or_closed(
    managed, manager, free_port, tcp, telnet
):
    person, tool = free_port(), free_port()
    daemon = managed(f'[ports.sw1]\nexec = ["cat"]\ntelnet = {person}\nraw = {tool}')
    person, tool = telnet(person), tcp(tool)
    daemon.wait_for_clients("sw1", 2)
    manager.restart(daemon)
    assert tool.read_to_end() == b""
    person.read_until(b"it was closed during the restart")
    person.read_until(b"the device is back")
    person.send(b"again")
    person.read_until(b"again")


def test_connect_and_a_unix_client_go_on_and_ssh_is_told_and_closed(
    managed, manager, device, folder, port, own, terminal
):
    key, path = Key(folder / "key"), folder / "raw.sock"
    config = f"[server]\nssh = {port}\n" + table(
        device, f'"unix:{path}"', keys='open = "on-demand"'
    )
    daemon = managed(config + user("kim", "write", keys=[key]))
    person, pipe = (
        terminal(*daemon.argv("connect", "sw1")),
        own(Piped(*daemon.argv("connect", "sw1"))),
    )
    ssh = own(Piped(*ssh_argv(port, "kim:sw1", key=key, flags=["-T"])))
    local = own(socket.socket(socket.AF_UNIX))
    local.settimeout(20)
    local.connect(str(path))
    daemon.wait_for_clients("sw1", 4)
    daemon.wait_for_state("sw1", "up")
    with manager.between_runs(daemon):
        ssh.stderr.read_until(b"the server is stopping")
        device.write(b"!")
        pipe.write(b"typed meanwhile")
    device.expect(b"typed meanwhile")
    pipe.expect(b"!")
    assert local.recv(9) == b"!"
    person.read_until(b"!")
    person.write(b"\x14q")
    assert person.wait_for_exit() == 0


def test_a_browser_keeps_its_login_and_goes_on_from_its_byte(sw1_site, manager, device):
    site = sw1_site()
    site.daemon.stop()
    manager.start(site.daemon)
    login = site.log_in("root")
    console = site.console("sw1", login, resume="start")
    site.daemon.wait_for_clients("sw1", 1)
    device.write(b"before")
    console.expect(b"before")
    with manager.between_runs(site.daemon):
        device.write(b" meanwhile")
    assert console.message("closed")["may_return"]
    site.console("sw1", login, resume=console.place).expect(b" meanwhile")


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda state: None, None),
        (lambda state: b"", "it is damaged"),
        (lambda state: state[:-1], "it is damaged"),
        (lambda state: state.replace(b"Writer", b"Writes"), "it is damaged"),
        (lambda state: state.replace(b"handover 1", b"handover 2"), "it has version 2"),
    ],
    ids=["missing", "empty", "short", "altered", "newer"],
)
def test_state_that_cannot_be_used_closes_the_clients_and_the_daemon_starts(
    managed, manager, device, port, tcp, spoil, cause
):
    daemon, client = managed(table(device, port)), tcp(port)
    daemon.wait_for_clients("sw1", 1)
    with manager.between_runs(daemon):
        manager.replace_state(spoil(manager.state()))
    assert client.read_to_end() == b""
    assert "1 connection of the last run cannot go on" in daemon.log
    assert not cause or cause in daemon.log
    assert_wired(tcp(port), device)


def test_a_crash_closes_the_clients_even_if_the_store_still_has_them(
    managed, manager, device, port, tcp
):
    daemon, client = managed(table(device, port)), tcp(port)
    daemon.wait_for_clients("sw1", 1)
    with manager.between_runs(daemon):
        stale = os.dup(manager.store()[STATE])
    assert os.fstat(stale).st_size == 0
    os.close(stale)
    assert_wired(client, device)
    assert len(manager.store()) == 2
    daemon.process.send_signal(signal.SIGKILL)
    daemon.kill()
    assert client.read_to_end() == b""


def test_devices_and_listeners_get_the_stores_room_first(managed, manager, device, port, tcp):
    manager.room = 5
    daemon = managed(table(device, port))
    clients = [tcp(port) for _ in range(4)]
    daemon.wait_for_clients("sw1", 4)
    manager.restart(daemon)
    daemon.wait_for_log("kept open since the last run")
    assert "2 connections of the last run cannot go on" in daemon.log
    device.write(b"x")
    assert sorted(client.read_some(1, 20) for client in clients) == [b"", b"", b"x", b"x"]


def test_three_hundred_clients_go_on(managed, manager, device, port, tcp):
    daemon = managed(table(device, port, keys="max_clients = 300"))
    clients = [tcp(port) for _ in range(300)]
    daemon.wait_for_clients("sw1", 300)
    manager.restart(daemon)
    device.write(b"all")
    for client in clients:
        client.expect(b"all")


@pytest.mark.parametrize("whose", ["listener", "client"])
def test_a_paste_of_one_who_has_gone_keeps_its_line(managed, manager, free_port, port, own, whose):
    line = own(RecordedLine(free_port()))
    listener = f"{{ listen = {port}, baud = 1200 }}" if whose == "listener" else port
    daemon = managed(table(line, listener, "rfc2217", f"{PACED}\nhangup = true"))
    client = own(ComPort(port))
    client.ask(BAUD, 1200)
    client.write(TEXT)
    wait_until(lambda: any(isinstance(item, bytes) for item in line.wire), "the paste")
    client.reset()
    daemon.wait_for_clients("sw1", 0)
    manager.restart(daemon)
    wait_until(lambda: line.wire[-1] in ("dtr off", "rts off"), "the hangup")
    wait_until(lambda: daemon.status("sw1")["queued_input_bytes"] == 0, "the paste's end")
    data = [at for at, item in enumerate(line.wire) if isinstance(item, bytes)]
    assert b"".join(line.wire[data[0] : data[-1] + 1]) == TEXT
    assert line.bauds == {1200}


def test_a_break_that_was_sent_meanwhile_reaches_a_remote_line(
    managed, manager, free_port, port, own, telnet
):
    line = own(RecordedLine(free_port()))
    daemon, client = managed(port_table(line, port)), telnet(port)
    daemon.wait_for_clients("sw1", 1)
    with manager.between_runs(daemon):
        client.command(BRK)
    daemon.wait_for_log("audit: BREAK")
    assert "refused" not in daemon.log


def test_a_remote_device_that_nobody_needs_any_more_is_let_go(
    managed, manager, serve, device, free_port, port, tcp
):
    link = free_port()
    far, name = serve(table(device, link)), f"tcp://127.0.0.1:{link}"
    daemon = managed(table(name, port))
    far.wait_for_clients("sw1", 1)
    manager.restart(daemon, table(name, port, keys='open = "on-demand"'))
    far.wait_for_clients("sw1", 0)


def test_a_stop_during_the_start_passes_everything_on(managed, manager, new_device, port, tcp):
    device, lent = new_device(), new_device()
    rest = """
        [ports."absent{n}"]\neach = "1-200"\ndevice = "/nonexistent/{n}"\nreplay_lines = 9
        [triggers.t]\nmatch = "panic"\nsend = "x"
    """
    config = f'{table(device, port)}[ports.lent]\ndevice = "{lent}"\n'
    daemon, client = managed(config), tcp(port)
    daemon.wait_for_clients("sw1", 1)
    daemon.run("release", "lent")
    with manager.between_runs(daemon):
        daemon.write_config(rest + config)
        manager.start(daemon, until=lambda: STATE not in manager.store())
        daemon.stop()
    assert_wired(client, device)
    assert daemon.status("lent")["state"] == "released"


def test_a_browser_is_told_if_its_program_was_started_anew(new_site, manager):
    site = new_site('[ports.sw1]\nexec = ["cat"]')
    site.daemon.stop()
    manager.start(site.daemon).wait_for_state("sw1", "up")
    console = site.console("sw1", resume="start", cols=80, rows=24)
    console.write(b"before")
    console.read_until(b"before")
    manager.restart(site.daemon)
    site.daemon.wait_for_state("sw1", "up")
    site.console("sw1", resume=console.place, cols=80, rows=24).read_until(b"may have been missed")


def test_a_full_pty_loses_nothing_so_its_slow_client_outlasts_the_next_restart_too(
    managed, manager, device, port, tcp
):
    daemon, client = managed(table(device, port)), tcp(port)
    daemon.wait_for_clients("sw1", 1)
    data = random.Random(2).randbytes(3 << 20)
    device.write(data[:-6000])
    counted = len(data) - 6000
    wait_until(lambda: daemon.status("sw1")["counters"]["bytes_from_device"] == counted, "it")
    with manager.between_runs(daemon):
        device.write(data[-6000:])
    wait_until(lambda: daemon.status("sw1")["counters"]["bytes_from_device"] == 6000, "the rest")
    manager.restart(daemon)
    client.expect(data)
