"""The command line's contract: help, exit codes, and what goes to which stream."""

import os
import re
import subprocess
import tomllib

import pytest

from support.paths import RACKLINE, ROOT
from support.process import run
from support.wait import TIMEOUT

# Each with the least that it needs.
DAEMON_COMMANDS = {
    "status": [],
    "list": [],
    "cancel": ["sw1"],
    "connect": ["sw1"],
    "send": ["sw1", "text"],
    "break": ["sw1"],
    "run": ["sw1", "reset"],
    "set": ["sw1", "--baud", "9600"],
    "kick": ["sw1"],
    "release": ["sw1"],
    "acquire": ["sw1"],
    "screen": ["sw1"],
    "probe": ["sw1"],
    "power": ["sw1", "status"],
    "reload": [],
}
LOG_COMMANDS = ["log", "search", "cast"]
COMMANDS = [
    *DAEMON_COMMANDS,
    *LOG_COMMANDS,
    "serve",
    "demo",
    "check",
    "discover",
    "import",
    "passwd",
    "pty",
    "token",
]


def test_help_lists_every_command_with_a_summary(rackline):
    result = rackline("--help")
    assert set(re.findall(r"(?m)^  ([a-z]+)  +\w", result.stdout)) == {*COMMANDS, "help"}
    assert result.stderr == ""


@pytest.mark.parametrize("command", COMMANDS)
def test_a_commands_help_explains_each_argument(rackline, command):
    text = rackline(command, "--help").stdout
    assert f"Usage: rackline {command}" in text
    assert re.findall(r"(?m)^ +[-<\[]\S*(?: \S+)* *$(?!\n {8,}\w)", text) == []


def test_the_version_is_the_crates(rackline):
    version = tomllib.loads((ROOT / "Cargo.toml").read_text())["package"]["version"]
    assert rackline("--version").stdout == f"rackline {version}\n"


@pytest.mark.parametrize(
    ("line", "word"),
    [
        ("", "Usage:"),
        ("stauts", "'status'"),
        ("serve --falback", "'--fallback'"),
        ("connect", "<PORT>"),
        ("break sw1 soon", "'soon'"),
        ("demo --port 70000", "70000"),
        ("pty rfc2217://127.0.0.1:1", "--link"),
        ("pty rfc2217://127.0.0.1 --link tty", "rfc2217://HOST:PORT"),
        ("pty ttys/a --link tty", "rfc2217://HOST:PORT"),
        ("pty rfc2217://127.0.0.1:1 --link tty --baud 0", "--baud"),
        ("pty rfc2217://127.0.0.1:1 --link tty --format 9N1", "is not a format"),
        ("pty tcp://127.0.0.1:1 --link tty --baud 9600", "cannot carry --baud"),
        ("set sw1", "--baud"),
        ("set sw1 --dtr maybe", "maybe"),
        ("send sw1 text --timeout soon", "soon"),
    ],
)
def test_wrong_usage_exits_2(rackline, line, word):
    places = ["--config", "absent.toml", "--socket", "absent.sock"]
    result = rackline(*places, *line.split(), check=False)
    assert (result.returncode, result.stdout) == (2, "")
    assert word in result.stderr


@pytest.mark.parametrize("command", DAEMON_COMMANDS)
def test_with_no_daemon_a_command_exits_1_and_names_the_socket(rackline, folder, command):
    socket = folder / "absent.sock"
    result = rackline("--socket", socket, command, *DAEMON_COMMANDS[command], check=False)
    assert (result.returncode, result.stdout) == (1, "")
    assert result.stderr == f"rackline: the daemon is not running: nothing listens on {socket}\n"


def test_config_stands_before_or_after_the_command(rackline, folder):
    (folder / "a.toml").write_text('[ports.sw1]\ndevice = "ttys/a"\n')
    for line in "--config a.toml check", "check --config a.toml":
        assert rackline(*line.split()).stdout.endswith("a.toml is valid: 1 port\n")


def test_a_config_with_a_typo_still_leads_to_the_daemon(serve, device, rackline):
    daemon = serve(f'[ports.sw1]\ndevice = "{device}"\n')
    daemon.write_config('[ports.sw1]\ndevice = "unclosed\n')
    assert "sw1" in rackline("status", "--config", daemon.config).stdout


def test_output_that_cannot_be_written_is_a_failure():
    result = run("sh", "-c", '"$0" generate schema >/dev/full', RACKLINE, check=False)
    assert result.returncode == 1
    assert result.stderr == "rackline: cannot write the output: no space left on device\n"


def test_a_reader_that_leaves_early_causes_no_message():
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as pipe:
        argv = [RACKLINE, "generate", "schema"]
        result = subprocess.run(argv, stdout=pipe, stderr=subprocess.PIPE, timeout=TIMEOUT)
    assert (result.returncode, result.stderr) == (1, b"")
