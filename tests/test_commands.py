"""Every command on the host and over SSH, and what is said while a port is held up."""

import json
import re

import paramiko
import pytest

from support.console import Console, notice
from support.process import run
from support.ssh import Key, Piped, ssh_argv
from support.users import user
from support.wait import TIMEOUT, wait_until

RIGHTS = ["read", "write", "break", "control", "manage"]
SEQUENCES = """[sequences.greet]
steps = [{ send = "hi" }]
[sequences.boot]
steps = [{ expect = "login", timeout = "5m" }, { send = "root" }]
"""
# Each command, the right that it needs, and whether it needs the keyboard.
TABLE = [
    ("status sw1", "read", False),
    ("list", "read", False),
    ("log sw1", "read", False),
    ("search sw1", "read", False),
    ("cast sw1", "read", False),
    ("screen sw1", "read", False),
    ("cancel sw1", "read", False),
    ("send sw1 x --timeout 0.2", "write", True),
    ("break sw1", "break", True),
    ("run sw1 greet", "control", True),
    ("set sw1 --baud 300", "control", True),
    ("reload", "admin", False),
    ("release sw1", "manage", False),
    ("acquire sw1", "manage", False),
    ("kick sw1", "manage", False),
]


class Team(Console):
    """sw1, with a user named after each right, `admin`, and `kim` who lacks only `manage`."""

    def __init__(self, key, *args):
        super().__init__(*args)
        self.key = key
        self.users = {right: [right] for right in RIGHTS} | {"kim": RIGHTS[:4], "admin": ["read"]}

    def config(self, *keys):
        tables = [user(*[n, *r], ports=["sw*"], keys=[self.key]) for n, r in self.users.items()]
        server = "admin = true\n[server]\nssh = {spare}\n"
        return super().config(*keys, SEQUENCES, *tables, server)

    def argv(self, name, *command, **options):
        return ssh_argv(self.spare, name, *command, key=self.key, **options)

    def ssh(self, name, command, **options):
        return run(*self.argv(name, command, **options), check=False)

    def wait_until_busy(self):
        return wait_until(lambda: self.status()["busy"], "the port to be busy")


@pytest.fixture
def team(folder, device, free_port, serve):
    return Team(Key(folder / "key"), device, free_port, serve)


@pytest.fixture
def attach(team, terminal):
    def attach(name, **options):
        client = terminal(*team.argv(f"{name}:sw1", **options))
        notice(client, "to quit")
        return client

    return attach


def test_each_command_works_over_ssh_with_its_right_and_not_without(team):
    daemon = team.start()
    for command, right, _ in TABLE:
        result = team.ssh(right, command)
        assert (result.returncode, result.stderr) == (0, ""), command
        if right != "read":
            result = team.ssh("read", command)
            assert (result.returncode, result.stdout) == (1, ""), command
            assert f"lacks the {right} right" in result.stderr
    daemon.wait_for_log(r"audit: refused port=sw1 user=read .* via=ssh: kick: ")
    daemon.wait_for_log(r"audit: set port=sw1 user=control .* via=ssh: 300 8N1")


def test_only_the_host_acts_on_the_line_while_another_has_the_keyboard(team, attach, device):
    daemon = team.start('sharing = "exclusive"')
    attach("kim")
    commands = [(command, right) for command, right, needs_keyboard in TABLE if needs_keyboard]
    for command, right in commands:
        result = team.ssh(right, command)
        assert result.returncode == 1 and re.search("ssh kim@.* has the keyboard", result.stderr)
    device.assert_quiet()
    for command, _ in commands:
        daemon.run(*command.split())


def test_the_host_and_ssh_print_the_same_json_help_and_errors(team):
    daemon = team.start()
    for command, right, _ in TABLE:
        if not command.startswith(("log", "search", "cast")):
            host = json.loads(daemon.run(*command.split(), "--json").stdout)
            assert json.loads(team.ssh(right, f"{command} --json").stdout).keys() == host.keys()
    assert "--no-enter" in team.ssh("read", "send --help").stdout
    assert "release" in team.ssh("read", "help").stdout
    wrong = "set sw1 --baud fast"
    host, remote = daemon.run(*wrong.split(), check=False), team.ssh("control", wrong)
    assert (host.returncode, remote.returncode) == (2, 1)
    assert host.stderr.splitlines()[0].removeprefix("error: ") in remote.stderr
    assert team.ssh("read", "serve --fallback").returncode == 1


def test_globs_cover_only_what_the_caller_may_read(team, new_device, folder):
    others = f'[ports.sw2]\ndevice = "{folder}/absent"\n[ports.vault]\ndevice = "{new_device()}"'
    daemon = team.start(others)
    for command in "status", "list", "status '*' --json":
        output = team.ssh("read", command).stdout
        assert "sw2" in output and "vault" not in output
    result = team.ssh("control", "set '*' --baud 300")
    assert (result.returncode, result.stdout) == (1, "sw1: 300 8N1\n")
    assert result.stderr.startswith("rackline: sw2: the device is down")
    assert daemon.status("vault")["baud"] == 9600
    assert team.status()["configured"] == {"baud": 9600}
    assert "differs from the config, which has baud = 9600" in daemon.run("status", "s*").stdout


def test_send_over_ssh_waits_for_an_answer_that_pauses(team, own, device):
    team.start()
    client = own(Piped(*team.argv("write", "send sw1 'show all' --expect 'end$'")))
    device.expect(b"show all\r")
    device.write(b"start\r\n")
    client.assert_quiet(3)
    device.write(b"end\r\n")
    assert client.read_to_end() == b"sw1:\n  start\n  end\n"
    assert client.process.wait(TIMEOUT) == 0


def test_force_over_ssh_needs_manage(team, attach, terminal):
    team.users["boss"] = ["write", "manage"]
    team.users["admin"] = team.users.pop("admin")
    team.start('sharing = "exclusive"')
    holder = attach("kim")
    assert "lacks the manage right" in team.ssh("write", "connect sw1 --force").stderr
    terminal(*team.argv("boss", "connect sw1 --force", flags=["-t"]))
    notice(holder, "taken over by ssh boss@")


def test_those_behind_a_sequence_are_told_and_their_commands_are_withdrawn(
    team, attach, device, own, telnet, terminal
):
    daemon = team.start()
    owner = attach("kim")
    owner.write(b"\x14eboot\r")
    assert team.wait_until_busy()["step"] == 1
    held_by = "sequence boot of ssh kim@"
    assert held_by in daemon.run("status").stdout and held_by in team.ssh("read", "list").stdout
    typist = telnet(team.listen)
    typist.send(b"typed")
    assert held_by in notice(typist, "your input waits")

    on_host = own(Piped(*daemon.argv("break", "sw1")))
    piped = own(Piped(*team.argv("control", "run sw1 greet")))
    on_terminal = terminal(*team.argv("control", "set sw1 --baud 300", flags=["-t"]))
    for told in on_host.stderr, piped.stderr, on_terminal:
        told.read_until(f"waiting for sw1: {held_by}".encode())
    on_host.process.terminate()
    piped.process.terminate()
    on_terminal.write(b"\x03")
    assert on_terminal.wait_for_exit() == 1
    team.wait_for_counter("breaks_refused", 1)
    team.wait_for_record("# sequence greet failed: its caller went")

    device.write(b"login")
    device.expect(b"roottyped")
    device.assert_quiet(1)
    assert (team.status()["baud"], team.status()["counters"]["breaks_sent"]) == (9600, 0)


def test_cancel_ends_a_paste_and_disconnects_nobody(team, tcp, free_port, device):
    daemon = team.start(f"raw = {(raw := free_port())}", 'char_delay = "50ms"')
    paster = tcp(raw)
    paster.write(b"x" * 2000)
    assert team.wait_until_busy()["kind"] == "input"
    assert "lacks the manage right" in team.ssh("kim", "cancel sw1").stderr
    assert re.fullmatch(r"sw1: cancelled \d+ bytes of input\n", daemon.run("cancel", "sw1").stdout)
    paster.write(b"!")
    assert len(device.read_until(b"!")) < 2000


def test_a_reload_names_the_users_and_clients_that_it_affected(team, attach):
    team.start()
    attach("kim")
    attach("write")
    del team.users["kim"]
    team.users["write"] = ["read"]
    assert re.fullmatch(
        r"reloaded: no port changed; changed user write; removed user kim\n"
        r"  sw1: ssh kim@\S+: closed\n  sw1: ssh write@\S+: only watches\n",
        team.reload().stdout,
    )


def test_a_trigger_whose_program_is_missing_is_warned_of_and_counted(team, device):
    daemon = team.start('[triggers.page]\nmatch = "panic"\nexec = ["/no/such/pager"]')
    assert "the program /no/such/pager does not exist" in daemon.run("check").stderr
    device.write(b"panic\r\n")
    wait_until(lambda: team.status()["triggers"]["page"]["failures"] == 1, "the failure")
    assert team.status()["triggers"]["page"]["firings"] == 1
    assert "trigger page failed: cannot start /no/such/pager" in daemon.run("status").stdout


def test_a_resize_does_not_cut_a_piped_connect(team, own, device):
    daemon = team.start()
    script = 'echo hi | "$@"; echo "exit $?"'
    client = own(Piped("sh", "-c", script, "sh", *daemon.argv("connect", "sw1")))
    device.expect(b"hi\n")
    device.write(b"one ")
    client.expect(b"one ")
    run(
        "kill", "-WINCH", re.search(r"admin uid \d+ pid (\d+)", team.wait_for_record("# attach"))[1]
    )
    device.write(b"two ")
    assert client.read_to_end() == b"two exit 0\n"


def test_a_connection_carries_sessions_side_by_side_and_one_after_another(team, device, own):
    team.start()
    client = own(paramiko.SSHClient())
    client.set_missing_host_key_policy(paramiko.MissingHostKeyPolicy())
    options = {"key_filename": str(team.key.path), "look_for_keys": False, "allow_agent": False}
    client.connect("127.0.0.1", team.spare, "kim", timeout=TIMEOUT, **options)
    typing, console, _ = client.exec_command("sw1")
    for _ in range(100):
        assert client.exec_command("list")[1].read().startswith(b"sw1 ")
    typing.write(b"ping")
    device.expect(b"ping")
    device.write(b"pong")
    assert console.read(4) == b"pong"


def test_control_master_shares_a_connection_on_which_a_break_must_be_unambiguous(
    team, attach, folder
):
    daemon = team.start()
    shared = {"ControlPath": folder / "master"}
    first = attach("kim", ControlMaster="yes", **shared)
    assert team.ssh("kim", "list", **shared).stdout.startswith("sw1 ")
    second = attach("kim", **shared)
    assert daemon.log.count("audit: login") == 1
    first.write(b"\r~B")
    assert notice(first, "no BREAK was sent").endswith("use ^T b")
    second.write(b"\x14q")
    assert second.wait_for_exit() == 0
    assert team.status()["counters"]["breaks_sent"] == 0
    first.write(b"\r~B")
    notice(first, "BREAK sent")


def test_the_chooser_fits_the_window_filters_and_comes_back(team, folder, terminal, device):
    team.start(*(f'[ports.sw-leaf{n}]\ndevice = "{folder}/{n}"' for n in range(70)))
    prompt = b"port (name or number; q quits): "
    client = terminal(*team.argv("kim"), size=(12, 50))
    lines = client.read_until(prompt).split(b"\n")
    assert len(lines) == 12 and max(len(line.strip(b"\r")) for line in lines) < 50
    assert b"and 61 more" in lines[-2]
    client.write(b"f59")
    client.read_match(rb"\x1b\[J 61  sw-leaf59 [^\n]*\nport[^\n]*f59")
    client.write(b"\x15sw1\rtyped")
    device.expect(b"typed")
    client.write(b"\x14q")
    notice(client, "disconnected")
    client.read_until(prompt)
    client.write(b"q\r")
    assert client.wait_for_exit() == 0

    ahead = run(*team.argv("kim", flags=["-tt"]), input="sw1\rahead")
    assert ahead.returncode == 0
    device.expect(b"ahead")


UPLOAD = bytes(range(256)) + b"\rlogin: \r" * 20
TRIGGER = "[triggers.greet]\nmatch = 'login:'\nsend = 'root'\n"


@pytest.mark.parametrize("way", ["host", "ssh"])
def test_a_transparent_pipe_is_neither_paced_nor_typed_into(team, own, device, way):
    daemon = team.start('line_delay = "5s"', TRIGGER)
    host, ssh = daemon.argv("connect", "sw1", "--transparent"), team.argv("kim:sw1", "transparent")
    pipe = own(Piped(*(host if way == "host" else ssh)))
    pipe.write(UPLOAD)
    device.expect(UPLOAD)
    device.write(UPLOAD)
    pipe.expect(UPLOAD)
    device.assert_quiet(0.6)
    assert "for a file transfer" in team.ssh("break", "break sw1").stderr
    assert "lacks the write right" in team.ssh("read:sw1", "transparent").stderr


def test_triggers_rest_while_a_client_of_such_a_listener_is_attached(team, tcp, device):
    daemon = team.start("telnet = false", "raw = { listen = {listen}, triggers = false }", TRIGGER)
    client = tcp(team.listen)
    daemon.wait_for_clients("sw1", 1)
    device.write(UPLOAD)
    client.expect(UPLOAD)
    device.assert_quiet(0.6)
    client.close()
    daemon.wait_for_clients("sw1", 0)
    wait_until(lambda: device.write(b"login: ") or device.drain(), "the trigger")
