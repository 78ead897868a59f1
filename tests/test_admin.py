"""The commands that talk to the daemon, and its control socket."""

import fcntl
import json
import os
import re
import signal
import stat
import subprocess
import termios
from datetime import datetime
from pathlib import Path

import pytest

from support import xmodem
from support.console import address, new_console, notice
from support.paths import ROOT
from support.process import end_group
from support.wait import TIMEOUT, wait_until

console = pytest.fixture(new_console, name="console")

QUIT = b"\x14q"
PORT_COMMANDS = [
    ["status"],
    ["connect"],
    ["break"],
    ["set", "--baud", "300"],
    ["kick"],
    ["release"],
    ["acquire"],
]


def failure(result):
    """The message of a command that has to fail."""
    assert (result.returncode, result.stdout) == (1, "")
    return result.stderr


def holds_device(console):
    descriptors = Path(f"/proc/{console.daemon.process.pid}/fd").iterdir()
    return str(console.device.path.resolve()) in map(os.path.realpath, descriptors)


@pytest.fixture
def spawn():
    """Start a program with its own stdin and stdout, and end it with the test."""
    processes = []

    def start(argv, **streams):
        processes.append(subprocess.Popen(argv, start_new_session=True, **streams))
        return processes[-1]

    yield start
    for process in processes:
        end_group(process)


@pytest.fixture
def connect(console, terminal):
    """`rackline connect` under a shell that then prints its status, and if the terminal changed."""
    script = (
        'was=$(stty -g); "$@"; s=$?; [ "$was" = "$(stty -g)" ] && echo "restored $s."; echo end'
    )

    def start(*options, port="sw1"):
        return terminal("sh", "-c", script, "sh", *console.daemon.argv("connect", port, *options))

    return start


def exit_status(session):
    """Of a `connect` that has left its terminal as it found it."""
    rest = session.read_to_end()
    restored = re.search(rb"restored (\d+)\.", rest)
    assert restored, f"the terminal was not restored: {rest!r}"
    return int(restored[1])


def test_status_json_has_the_line_the_counters_and_the_clients(console, telnet):
    daemon = console.start('description = "core"', "baud = 19200", 'format = "7e1"')
    assert console.status()["last_activity"] is None
    client = telnet(console.listen)
    client.send(b"abc")
    console.device.expect(b"abc")
    console.prints(b"12345")
    port = console.status()
    expected = {"name": "sw1", "description": "core", "state": "up", "error": None, "baud": 19200}
    expected |= {"format": "7E1", "flow": "none", "device": str(console.device)}
    assert {key: port[key] for key in expected} == expected
    counters = port["counters"]
    assert (counters["bytes_from_device"], counters["bytes_to_device"]) == (5, 3)
    [listener], [seat] = port["listeners"], port["clients"]
    assert (listener["address"], listener["state"]) == (f"127.0.0.1:{console.listen}", "up")
    assert (seat["protocol"], seat["address"], seat["may_type"]) == (
        "telnet",
        address(client),
        True,
    )
    times = [daemon.status()["started"], seat["since"], port["last_activity"]]
    assert sorted(times, key=datetime.fromisoformat) == times


def test_every_field_of_status_json_is_documented(console, telnet):
    def fields(value):
        if isinstance(value, dict):
            return set(value) | fields(list(value.values()))
        return set().union(*map(fields, value)) if isinstance(value, list) else set()

    daemon = console.start()
    telnet(console.listen)
    page = (ROOT / "docs/commands.md").read_text()
    assert {name for name in fields(daemon.status()) if f"`{name}`" not in page} == set()


@pytest.mark.parametrize("width", [40, 80, 200])
def test_the_status_table_fits_and_keeps_what_matters(console, telnet, terminal, folder, width):
    daemon = console.start(
        f'[ports.unplugged-router]\ndevice = "{folder}/absent"',
        f'[ports.spare]\ndevice = "{folder}/spare"\nenabled = false',
    )
    client = telnet(console.listen)
    shown = terminal(*daemon.argv("status"), size=(24, width)).read_to_end().decode()
    assert max(map(len, shown.splitlines())) <= width
    rows = [line.split()[:2] for line in shown.splitlines() if not line.startswith(" ")]
    assert rows[1:] == [["sw1", "up"], ["unplugged-router", "down"], ["spare", "disabled"]]
    words = " ".join(shown.split())
    assert "no such file or directory" in words and address(client) in words
    assert ("LISTENERS" in words, "DEVICE" in words) == (width >= 80, width >= 200)


def test_status_of_one_port_shows_it_alone(console, folder):
    daemon = console.start(f'[ports.other]\ndevice = "{folder}/absent"')
    shown = daemon.run("status", "sw1").stdout
    assert "sw1: up" in shown and "9600 8N1" in shown and "other" not in shown
    ports = json.loads(daemon.run("status", "other", "--json").stdout)["ports"]
    assert [(port["name"], port["state"]) for port in ports] == [("other", "down")]


def test_connect_passes_every_key_and_quits_cleanly(console, connect):
    console.start()
    session = connect()
    notice(session, "^T q to quit")
    keys = bytes(byte for byte in range(256) if byte != 0x14)
    session.write(keys)
    console.device.expect(keys)
    console.device.write(bytes(range(256)))
    session.expect(bytes(range(256)))
    session.write(QUIT)
    assert exit_status(session) == 0


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGUSR1", "SIGALRM"])
def test_connect_restores_the_terminal_after_a_signal(console, connect, name):
    daemon = console.start()
    session = connect()
    notice(session)
    assert session.is_raw()
    shell = session.process.pid
    child = Path(f"/proc/{shell}/task/{shell}/children").read_text()
    os.kill(int(child), signal.Signals[name])
    assert exit_status(session) != 0
    daemon.wait_for_clients("sw1", 0)


@pytest.mark.parametrize(
    ("end", "reason"),
    [
        (lambda daemon: daemon.run("kick", "sw1"), b"kicked by the admin"),
        (lambda daemon: daemon.stop(), b"the server is stopping"),
        (lambda daemon: daemon.kill(), b"the daemon"),
    ],
    ids=["kick", "stop", "crash"],
)
def test_connect_restores_the_terminal_and_says_why_it_ended(console, connect, end, reason):
    daemon = console.start()
    session = connect()
    notice(session)
    end(daemon)
    session.read_until(reason)
    assert exit_status(session) == 1


def test_connect_says_why_it_ended_even_with_notices_off(console, connect):
    daemon = console.start("notices = false")
    session = connect()
    daemon.wait_for_clients("sw1", 1)
    daemon.run("kick", "sw1")
    session.read_until(b"kicked by the admin")


def test_connect_follows_the_size_of_its_window(console, connect):
    console.start()
    session = connect()
    notice(session)
    assert console.status()["clients"][0]["window"] == {"cols": 80, "rows": 24}
    session.resize(50, 132)
    resized = {"cols": 132, "rows": 50}
    wait_until(lambda: console.status()["clients"][0]["window"] == resized, "the new size")


def test_an_exclusive_port_lets_connect_watch_or_force_its_way_in(console, connect, telnet):
    console.start('sharing = "exclusive"')
    holder, refused = telnet(console.listen), connect()
    refused.read_until(f"in use by telnet {address(holder)}".encode())
    assert exit_status(refused) == 1
    watcher = connect("--read-only")
    notice(watcher, "you are watching")
    watcher.write(b"x")
    notice(watcher, "input was dropped")
    console.assert_wired(holder)
    watcher.expect(b"pong")
    forced = connect("--force")
    notice(forced)
    assert b"taken over by admin" in holder.read_to_end()
    console.assert_wired(forced)


def test_connect_in_a_pipe_is_exact_and_waits_for_the_answer(console, spawn):
    daemon = console.start("banner = true", "replay_lines = 5", 'command_key = "^T"')
    console.prints(b"earlier\r\n")
    piped = spawn(daemon.argv("connect", "sw1"), stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    data = QUIT + bytes(range(256))
    with piped.stdin, piped.stdout:
        piped.stdin.write(data)
        piped.stdin.close()
        console.device.expect(data)
        console.device.write(data)
        assert piped.stdout.read() == data
    assert piped.wait(TIMEOUT) == 0


def test_xmodem_passes_through_connect_in_a_pipe(console, spawn, folder):
    daemon = console.start()
    file = folder / "image"
    file.write_bytes(content := bytes(range(256)) * 12)
    piped = spawn(daemon.argv("connect", "sw1"), stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    with piped.stdin, piped.stdout:
        sx = spawn(["sx", "-bq", file], stdin=piped.stdout, stdout=piped.stdin)
    daemon.wait_for_clients("sw1", 1)
    assert xmodem.receive(console.device) == content
    assert sx.wait(TIMEOUT) == 0


def test_connect_ends_when_its_reader_has_gone(console, spawn):
    daemon = console.start()
    argv = daemon.argv("connect", "sw1", "--read-only")
    piped = spawn(argv, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE)
    daemon.wait_for_clients("sw1", 1)
    piped.stdout.close()
    console.device.write(b"unread")
    piped.wait(TIMEOUT)
    daemon.wait_for_clients("sw1", 0)


def test_connect_in_a_pipe_fails_if_its_input_was_dropped(console, telnet):
    daemon = console.start('sharing = "one-writer"')
    telnet(console.listen)
    result = daemon.run("connect", "sw1", input="reboot\r", check=False)
    assert "input was dropped" in failure(result)


@pytest.mark.parametrize(("asked", "used"), [([], 600), (["1"], 500), (["700"], 700)])
def test_break_prints_the_length_that_it_used(console, asked, used):
    daemon = console.start("break_ms = 600")
    assert daemon.run("break", "sw1", *asked).stdout == f"sw1: BREAK sent, {used} ms\n"
    assert console.status()["counters"]["breaks_sent"] == 1


def test_break_fails_if_none_was_sent(console):
    daemon = console.start("allow_break = false")
    assert "allow_break" in failure(daemon.run("break", "sw1", check=False))
    console.reload()
    console.device.unplug()
    daemon.wait_for_state("sw1", "down")
    assert "the device is down" in failure(daemon.run("break", "sw1", check=False))


@pytest.mark.parametrize("command", ["break", "kick"])
def test_the_admin_throws_a_slow_paste_away(console, telnet, command):
    daemon = console.start('telnet = [{ listen = {listen}, line_delay = "1s" }, {spare}]')
    paster = telnet(console.listen)
    paster.send(b"x\r" * 100)
    console.device.expect(b"x\r")
    daemon.run(command, "sw1")
    notice(paster, "the admin")
    dropped = console.status()["counters"]["input_dropped_bytes"]
    assert dropped > 100
    telnet(console.spare).send(b"next")
    console.device.expect(b"x\r" * (99 - dropped // 2) + b"next")


def test_the_admin_is_served_while_the_device_takes_no_input(console, telnet):
    daemon = console.start()
    client = telnet(console.listen)
    client.send(b"x" * 200_000)
    client.sync()
    daemon.run("set", "sw1", "--baud", "300")
    daemon.run("break", "sw1")
    daemon.run("kick", "sw1")
    daemon.run("release", "sw1")
    assert 0 < console.status()["counters"]["bytes_to_device"] < 200_000


def test_set_changes_the_real_line_and_keeps_the_clients(console, telnet):
    line = os.open(console.device.path, os.O_RDONLY | os.O_NOCTTY)
    try:
        daemon = console.start()
        client = telnet(console.listen)
        result = daemon.run("set", "sw1", "--baud", "115200", "--format", "8n2")
        _, _, control, _, _, speed, _ = termios.tcgetattr(line)
    finally:
        os.close(line)
    assert result.stdout == "sw1: 115200 8N2\n"
    assert speed == termios.B115200 and control & termios.CSTOPB
    daemon.run("set", "sw1", "--dtr", "off")
    port = console.status()
    assert (port["baud"], port["dtr"], port["rts"]) == (115200, False, True)
    console.assert_wired(client)


@pytest.mark.parametrize(
    "words",
    [
        "set sw1",
        "set sw1 --baud 0",
        "set sw1 --format 9X1",
        "set sw1 --dtr maybe",
        "break sw1 long",
        "connect sw1 --force --read-only",
        "kick",
        "stats",
    ],
)
def test_wrong_usage_exits_2(rackline, folder, words):
    result = rackline("--socket", folder / "none", *words.split(), check=False)
    assert (result.returncode, result.stdout) == (2, "")
    assert "error:" in result.stderr


@pytest.mark.parametrize("field", ["id", "address", "label"])
def test_kick_closes_only_the_client_that_is_named(console, telnet, field):
    daemon = console.start()
    kept, kicked = telnet(console.listen), telnet(console.listen)
    result = daemon.run("kick", "sw1", console.status()["clients"][1][field])
    assert result.stdout == f"sw1: kicked telnet {address(kicked)}\n"
    assert b"kicked by the admin" in kicked.read_to_end()
    console.assert_wired(kept)


def test_kick_of_a_stranger_lists_who_is_here(console, telnet):
    daemon = console.start()
    client = telnet(console.listen)
    assert address(client) in failure(daemon.run("kick", "sw1", "nobody", check=False))
    console.assert_wired(client)


def test_status_and_kick_name_a_reader_whose_input_has_ended(console, tcp):
    daemon = console.start("raw = {spare}")
    reader = tcp(console.spare)
    reader.write(b"x")
    reader.half_close()
    console.device.expect(b"x")

    def is_listed_as_a_watcher():
        console.device.write(b".")
        reader.expect(b".")
        return [client["may_type"] for client in console.status()["clients"]] == [False]

    wait_until(is_listed_as_a_watcher, "the reader in status")
    assert address(reader) in daemon.run("kick", "sw1").stdout


def test_release_frees_the_device_until_acquire(console, telnet, tcp):
    daemon = console.start("raw = {spare}")
    person, script = telnet(console.listen), tcp(console.spare)
    daemon.wait_for_clients("sw1", 2)
    assert holds_device(console)
    daemon.run("release", "sw1")
    assert not holds_device(console) and console.status()["state"] == "released"
    notice(person, "released")
    assert script.read_to_end() == b""
    person.send(b"never kept")
    notice(person, "input was dropped")

    flasher = os.open(console.device.path, os.O_RDWR | os.O_NOCTTY)
    try:
        fcntl.flock(flasher, fcntl.LOCK_EX | fcntl.LOCK_NB)
        os.write(flasher, b"firmware")
        console.device.expect(b"firmware")
    finally:
        os.close(flasher)
    assert daemon.run("acquire", "sw1").stdout == "sw1: up\n"
    notice(person, "the device is back")
    console.assert_wired(person)


def test_acquire_fails_while_the_device_is_missing_and_goes_on_trying(console):
    daemon = console.start()
    daemon.run("release", "sw1")
    console.device.unplug()
    assert "no such file" in failure(daemon.run("acquire", "sw1", check=False))
    console.device.plug()
    daemon.wait_for_state("sw1", "up")


def test_an_on_demand_port_holds_its_device_only_for_a_client(console, telnet):
    daemon = console.start('open = "on-demand"')
    assert console.status()["state"] == "idle" and not holds_device(console)
    client = telnet(console.listen)
    console.assert_wired(client)
    client.reset()
    daemon.wait_for_state("sw1", "idle")
    assert not holds_device(console)


def test_every_command_works_while_the_config_is_broken(console, connect):
    daemon = console.start()
    daemon.write_config('[ports.sw1\ndevice = "unclosed')
    session = connect()
    notice(session)
    for command, *options in PORT_COMMANDS:
        if command != "connect":
            assert "sw1" in daemon.run(command, "sw1", *options).stdout
    assert exit_status(session) == 1
    console.wait_for_record("# start")
    assert "# start" in daemon.run("log", "sw1").stdout


def test_the_socket_is_that_of_the_config_even_a_broken_one_else_the_users(serve, rackline, folder):
    def port_reached(*args):
        return json.loads(rackline("status", "--json", *args).stdout)["ports"][0]["name"]

    def config(name):
        return f'[ports.{name}]\ndevice = "{folder}/{name}"\n'

    users = serve(
        f'[server]\ncontrol_socket = "{folder}/rackline/control.sock"\n' + config("users")
    )
    own = serve(config("own"))
    assert port_reached("--config", own.config) == "own"
    assert port_reached("--config", users.config, "--socket", own.socket) == "own"
    own.write_config('[ports.own]\ndevice = "unclosed')
    assert port_reached("--config", own.config) == "own"
    assert port_reached("--config", folder / "missing.toml") == "users"


def test_a_mistyped_port_gets_a_suggestion(console):
    daemon = console.start()
    for command, *options in PORT_COMMANDS:
        assert "did you mean sw1?" in failure(daemon.run(command, "sw2", *options, check=False))


def test_every_command_says_that_the_daemon_is_not_running(console):
    daemon = console.start()
    daemon.stop()
    assert not daemon.socket.exists()
    for words in [["reload"], *([command, "sw1", *rest] for command, *rest in PORT_COMMANDS)]:
        message = failure(daemon.run(*words, check=False))
        assert "the daemon is not running" in message and str(daemon.socket) in message


@pytest.mark.parametrize("socket_is_deleted", [False, True])
def test_a_second_daemon_refuses_to_start(console, telnet, rackline, socket_is_deleted):
    daemon = console.start()
    client = telnet(console.listen)
    if socket_is_deleted:
        daemon.socket.unlink()
    assert "already running" in failure(rackline("serve", "--config", daemon.config, check=False))
    assert daemon.socket.exists() != socket_is_deleted
    console.assert_wired(client)


def test_a_stale_socket_is_no_obstacle(console):
    daemon = console.start()
    daemon.kill()
    assert daemon.socket.is_socket()
    assert "not running" in failure(daemon.run("status", check=False))
    daemon.start()
    assert console.status()["state"] == "up"


@pytest.mark.parametrize(
    "make", [lambda path: path.write_text("x"), os.mkfifo], ids=["file", "fifo"]
)
def test_another_kind_of_file_at_the_sockets_path_is_left_alone(console, new_daemon, telnet, make):
    daemon = new_daemon(console.config())
    make(daemon.socket)
    daemon.start()
    assert not daemon.socket.is_socket()
    daemon.wait_for_log("cannot make the control socket")
    console.assert_wired(telnet(console.listen))


@pytest.mark.parametrize("umask", ["000", "077"])
def test_the_socket_is_for_the_owner_and_the_group(console, new_daemon, umask):
    daemon = new_daemon(console.config())
    daemon.start(prefix=["sh", "-c", f'umask {umask}; exec "$@"', "sh"])
    assert stat.S_IMODE(daemon.socket.stat().st_mode) == 0o660


def test_every_command_is_documented(rackline):
    commands = re.findall(r"(?m)^  ([a-z]+)  ", rackline("--help").stdout)
    page = (ROOT / "docs/commands.md").read_text()
    assert "status" in commands
    assert [name for name in commands if f"| `{name}" not in page] == []
