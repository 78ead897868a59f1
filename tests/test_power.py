"""`power` through programs: on the host, over SSH, from the command key and in a sequence."""

import json

import pytest

from support.process import run
from support.ssh import Key, ssh_argv
from support.users import answer_login, user
from support.wait import wait_until


class Rack:
    """Ports `m1` to `m3`, whose programs note each call."""

    def __init__(self, serve, folder, free_port):
        self._calls = folder / "calls"
        self._calls.touch()
        self.key, self.ssh, self.telnet = Key(folder / "key"), free_port(), free_port()
        note = f'echo "$0 $RACKLINE_VAR_OUTLET $(date +%s.%N)" >>{self._calls}; echo "now $0"'
        programs = "".join(
            f"{word} = {json.dumps(['sh', '-c', note, word])}\n" for word in ("on", "off", "status")
        )
        self.config = (
            f"[server]\nssh = {self.ssh}\n"
            f"[defaults.power]\ncycle_pause = '10ms'\n{programs}"
            "[ports.'m{n}']\neach = '1-3'\nexec = ['cat']\nvars = { outlet = '{n+10}' }\n"
            f"[ports.m1]\ntelnet = {self.telnet}\nlogin = true\ncommand_key = true\n"
            "[ports.plain]\nexec = ['cat']\npower = false\n"
            "[sequences.bounce]\nsteps = [{ power = 'off' }]\n"
            + user("lead", "write", "control", "power", keys=[self.key])
            + user("junior", "write", "control", "manage", keys=[self.key])
        )
        self.daemon = serve(self.config)

    def calls(self):
        return [line.split() for line in self._calls.read_text().splitlines()]

    def switched(self):
        return [f"{word} {outlet}" for word, outlet, _ in self.calls() if word != "status"]

    def remote(self, name, command):
        return run(*ssh_argv(self.ssh, name, command, key=self.key), check=False)


@pytest.fixture
def rack(serve, folder, free_port):
    return Rack(serve, folder, free_port)


def test_a_cycle_shows_what_its_programs_print_and_is_on_record(rack):
    assert rack.daemon.run("power", "m2", "cycle").stdout == "m2: now off; now on\n"
    assert rack.switched() == ["off 12", "on 12"]
    rack.daemon.wait_for_log("audit: power port=m2 .*: cycle")
    wait_until(lambda: "power cycle by admin" in rack.daemon.run("log", "m2").stdout, "the event")
    assert "has no `power` programs" in rack.daemon.run("power", "plain", "on", check=False).stderr


def test_several_ports_need_yes_and_are_staggered(rack):
    refused = rack.daemon.run("power", "*", "off", check=False)
    assert refused.returncode == 1 and "matches 3 ports" in refused.stderr
    assert rack.daemon.run("power", "*", "status").stdout.count("now status") == 3
    assert rack.switched() == []
    before = float(run("date", "+%s.%N").stdout)
    rack.daemon.run("power", "*", "on", "--yes")
    assert sorted(rack.switched()) == ["on 11", "on 12", "on 13"]
    assert max(float(call[2]) for call in rack.calls()) >= before + 2


def test_switching_needs_its_own_right_also_in_a_sequence(rack):
    for command in "power m1 off", "run m1 bounce":
        assert "lacks the power right" in rack.remote("junior", command).stderr
    assert rack.remote("junior", "power m1 status").stdout == "m1: now status\n"
    assert rack.switched() == []
    for command in "power m1 off", "run m1 bounce":
        assert rack.remote("lead", command).returncode == 0
    assert rack.switched() == ["off 11"] * 2
    open_port = "[ports.open]\nexec = ['cat']\nraw = 'unix:s'\non_connect = 'bounce'"
    assert "without a login" in rack.daemon.reload(rack.config + open_port, check=False).stderr


def test_the_command_key_asks_before_it_switches(rack, telnet):
    client = answer_login(telnet(rack.telnet), "lead")
    for answer, outcome in (b"\r\n", b"nothing was switched"), (b"yes\r\n", b"now off"):
        assert rack.switched() == []
        client.write(b"\x14poff\r\n")
        client.read_until(b"power off m1? (yes/no)")
        client.write(answer)
        client.read_until(outcome)
    junior = answer_login(telnet(rack.telnet), "junior")
    junior.write(b"\x14pon\r")
    junior.read_until(b"lacks the power right")
    assert rack.switched() == ["off 11"]


def test_a_failing_program_is_shown_as_text(serve):
    script = json.dumps(["sh", "-c", r"printf 'no\033[2J\nPDU\n' >&2; exit 3"])
    daemon = serve(f"[ports.p]\nexec = ['cat']\npower.on = {script}")
    result = daemon.run("power", "p", "on", check=False)
    assert result.returncode == 1 and "\x1b" not in result.stderr
    assert "sh failed (exit status: 3): no" in result.stderr and "[2J; PDU" in result.stderr
    assert "has no `off`" in daemon.run("power", "p", "cycle", check=False).stderr
