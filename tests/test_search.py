"""`search` and `cast`, the `typist` event, and `log_max_total`."""

import datetime
import json
import re
import time

import pytest

from support.console import address, new_console
from support.console_log import log_ends_with
from support.process import run
from support.ssh import Key, Piped, ssh_argv
from support.users import user
from support.wait import wait_until

console = pytest.fixture(new_console, name="console")
START = datetime.datetime(2026, 1, 1)


def stamp(second):
    return (START + datetime.timedelta(seconds=second)).isoformat(timespec="milliseconds") + "Z"


class Logs:
    """Log files with no daemon. A record is given as its second and the rest of its line."""

    def __init__(self, folder, rackline):
        self.folder, self.config, self._rackline = folder, folder / "rackline.toml", rackline
        self.config.write_text(f'[server]\nlog_dir = "{folder}"\n')

    def write(self, name, records):
        (self.folder / name).write_text("".join(f"{stamp(at)} {it}\n" for at, it in records))

    def run(self, *args, **options):
        places = "--config", self.config, "--socket", self.folder / "none"
        return self._rackline(*places, *args, **options)

    def search(self, *args):
        lines = self.run("search", *args).stdout.splitlines()
        return [line.split(" ", 1)[-1] for line in lines]


@pytest.fixture
def logs(folder, rackline):
    return Logs(folder, rackline)


def test_hits_of_many_ports_and_files_are_merged_by_time(logs):
    logs.write("a.log.2", [(1, "| link down"), (2, "| fine"), (5, "+ link ")])
    logs.write("a.log", [(6, r"+ \x1b[31mdown\x1b[m\n"), (9, "| LINK DOWN")])
    logs.write("bb.log", [(3, r"| link up\x08\x08down"), (7, r"| link down\rlink up\x1b[K")])
    logs.write("other.log", [(4, "| link down")])
    assert logs.run("search", "[ab]*", "^link down$").stdout.splitlines() == [
        f"{stamp(1)} a  | link down",
        f"{stamp(3)} bb | link down",
        f"{stamp(6)} a  | link down",
    ]
    assert logs.search("a", "-i", "link down")[-1] == "a | LINK DOWN"
    result = logs.run("search", "*", "absent", check=False)
    assert (result.returncode, result.stdout, result.stderr) == (1, "", "")


@pytest.mark.parametrize("context", [0, 1, 3, 1000])
def test_context_is_what_grep_gives(logs, context):
    texts = [f"{'hit' if n % 4001 in (0, 2, 9) else 'line'} {n}" for n in range(30_000)]
    records = [(n, f"| {text}") for n, text in enumerate(texts)]
    logs.write("a.log.1", records[:12_004])
    logs.write("a.log", records[12_004:])
    flags = ["-C", context] if context else []
    expected = run("grep", *flags, "hit", input="\n".join(texts)).stdout.splitlines()
    assert [line.removeprefix("a | ") for line in logs.search("a", "hit", *flags)] == expected


def test_since_and_until_give_exactly_their_stretch(logs):
    for number in range(3):
        seconds = range((2 - number) * 20_000, (3 - number) * 20_000)
        logs.write(f"a.log.{number}".removesuffix(".0"), [(n, f"| {n}") for n in seconds])
    for first in 0, 1, 9_999, 19_998, 20_000, 47_123, 59_997:
        found = logs.search("a", "--since", stamp(first), "--until", stamp(first + 2))
        assert found == [f"a | {n}" for n in range(first, first + 3)]
    assert logs.search("a", "--until", "2026-01-01 01:00+01:00") == ["a | 0"]


def test_a_line_is_whole_across_a_rotation_and_has_the_time_at_which_it_stood(logs):
    logs.write("a.log.1", [(3, "+ Kernel ")])
    logs.write("a.log", [(4, "+ pan"), (6, "+ ic"), (9000, "# attach"), (9005, "| ")])
    assert logs.run("search", "a", "--since", stamp(5)).stdout.splitlines() == [
        f"{stamp(6)} a | Kernel panic",
        f"{stamp(9000)} a # attach",
    ]


def test_until_may_be_a_time_of_day_that_is_yet_to_come(logs):
    now, hour = datetime.datetime.now(datetime.UTC), datetime.timedelta(hours=1)
    logs.write("a.log", [((now.replace(tzinfo=None) - START).total_seconds(), "| now")])
    since, until = f"{now - hour:%H:%M}", f"{now + hour:%H:%M}"
    assert logs.search("a", "--since", since, "--until", until) == ["a | now"]


def test_since_does_not_read_what_is_older(logs):
    """A file of 1 TB with a hole in it could not be scanned in time."""
    logs.write("a.log.1", [(1, "| old")])
    with (logs.folder / "a.log.1").open("r+") as file:
        file.truncate(1 << 40)
    logs.write("a.log", [(2, "| early"), (4, "| late")])
    assert logs.search("a", "--since", stamp(3)) == ["a | late"]


@pytest.mark.parametrize(
    ("args", "code", "cause"),
    [
        (["a", "("], 2, "invalid regex: unclosed group"),
        (["a", "x{9999}{9999}"], 2, "too big"),
        (["a", "--since", "yesterday"], 2, "give an age such as 12h"),
        (["a", "--since", "1h", "--until", "2h"], 1, "--since is later than --until"),
        (["[a"], 1, "is not a glob"),
        (["aa"], 1, 'no log of a port "aa"'),
        (["../a"], 1, "no log of a port"),
    ],
)
def test_a_bad_search_names_its_cause(logs, args, code, cause):
    logs.write("a.log", [(1, "| text")])
    result = logs.run("search", *args, check=False)
    assert (result.returncode, result.stdout) == (code, "") and cause in result.stderr


def test_a_terminal_gets_our_colours_and_none_of_the_logs_controls(logs, terminal):
    logs.write("a.log", [(1, r"| a \x1b]0;t\x07panic\xc2\x9b" + "\x1b[5m"), (2, "# panic\x1b[2J")])
    shown = terminal(*logs.run("search", "a", "panic").args, env={"NO_COLOR": ""}).read_to_end()
    assert shown.count(b"\x1b[1;31mpanic\x1b[m") == 2
    assert not re.search(rb"\x1b(?!\[[\d;]*m)|\xc2\x9b", shown)
    lines = logs.run("search", "a", "^a", "-C", 1, "--json").stdout.splitlines()
    assert [json.loads(line) for line in lines] == [
        {"time": stamp(1), "port": "a", "event": False, "match": True, "text": r"a panic\xc2\x9b"},
        {"time": stamp(2), "port": "a", "event": True, "match": False, "text": r"panic\x1b[2J"},
    ]


def test_a_command_typed_by_hand_is_found_with_its_typist(console, telnet, device):
    daemon = console.start("[triggers.login]\nmatch = 'Password:'\nsend = 'secret'")
    first, second = telnet(console.listen), telnet(console.listen)
    first.write(b"secret")
    device.expect(b"secret")
    device.write(b"sw1# ")
    for key in b"relaod\x08\x08\x08oad":
        second.write(bytes([key]))
        device.write(device.read_exactly(1))
        time.sleep(0.25)
    device.write(b"\r\n")
    wait_until(lambda: daemon.run("search", "sw1", "# reload$", check=False).stdout, "the line")
    assert not any("reload" in record for record in console.records())
    before, hit = daemon.run("search", "sw1", "reload", "-C", 1).stdout.splitlines()
    assert before.endswith(f"sw1 # typist telnet {address(second)}")
    assert hit.endswith("sw1 | sw1# reload")
    daemon.run("send", "sw1", "secret", "--timeout", "0.1")
    console.wait_for_record("# typist admin")
    device.write(b"Password:")
    console.wait_for_record("# typist trigger")
    assert sum("typist" in record for record in console.records()) == 4
    assert not any("secret" in record for record in console.records())


def test_a_follower_sees_new_lines_and_a_prompt_once_over_ssh(console, new_device, own, folder):
    key, vault = Key(folder / "key"), new_device()
    more = f'[ports.vault]\ndevice = "{vault}"', user("kim", "read", ports=["sw*"], keys=[key])
    daemon = console.start(*more, "[server]\nssh = {spare}")
    follower = own(Piped(*ssh_argv(console.spare, "kim", "search '*' login -f", key=key)))
    vault.write(b"secret login\r\n")
    console.device.write(b"last login\r\nother\r\nlogin: ")
    follower.read_match(rb"^\S+ sw1 \| last login\n\S+ sw1 \| login: \n")
    console.device.write(b"\r\nlogin failed\r\n")
    follower.read_match(rb"^\S+ sw1 \| login failed\n")
    assert "secret login" in daemon.run("search", "*", "login").stdout
    for command in "search '*' secret", "search vault", "cast vault":
        result = run(*ssh_argv(console.spare, "kim", command, key=key), check=False)
        assert (result.returncode, result.stdout) == (1, "")


def test_asciinema_plays_a_cast_with_its_timing(logs, terminal):
    records = [(0, "| before"), (10, r"+ \x1b[1mgrö"), (10.5, "# break"), (11.5, r"| ße\xc2\x9b")]
    logs.write("a.log", [*records, (11, "| clock"), (99, "| after")])
    cast = logs.run("cast", "a", "--since", stamp(5), "--until", stamp(20)).stdout
    assert cast.isascii()
    assert [json.loads(line)[:2] for line in cast.splitlines()[1:]] == [
        [0, "o"],
        [0.5, "m"],
        [1.5, "o"],
        [1.5, "o"],
    ]
    (logs.folder / "a.cast").write_text(cast)
    started = time.monotonic()
    player = terminal("asciinema", "play", "a.cast", env={"LC_ALL": "C.UTF-8"})
    assert player.wait_for_exit() == 0 and time.monotonic() - started >= 1.5
    assert "\x1b[1mgröße\x9b\r\nclock\r\n".encode() in player.drain(0)
    assert "nothing from that time" in logs.run("cast", "a", "--since", "1s", check=False).stderr


def test_a_raw_log_says_that_its_output_is_not_searched(console):
    daemon = console.start('log = "raw"')
    console.prints(b"panic\r\n")
    wait_until(lambda: (daemon.log_dir / "sw1.raw").stat().st_size, "the raw log")
    assert "only its events" in daemon.run("search", "sw1", "panic", check=False).stderr


def test_log_max_total_deletes_the_oldest_rotated_files_of_any_port(console, new_daemon):
    daemon = new_daemon(console.config("log_keep = 1", '[server]\nlog_max_total = "2 MiB"'))
    daemon.log_dir.mkdir()
    for name in "dpkg.log.1", "former.log.1", "former.log":
        start = "2026-01-01 00:00:00 install" if "dpkg" in name else f"{stamp(0)} # start"
        (daemon.log_dir / name).write_text(f"{start}\n" * 9000)
    console.daemon = daemon.start()

    def total():
        return sum(file.stat().st_size for file in daemon.log_dir.glob("[fs]*.log*"))

    for number in range(12):
        console.prints((b"x" * 998 + b"\r\n") * 500 + b"end %d\r\n" % number)
        end = b"end %d\n" % number
        wait_until(lambda end=end: log_ends_with(daemon.log_dir, "sw1", end), "the log")
    daemon.stop()
    assert 1 << 19 < total() <= 2 << 20
    names = {file.name for file in daemon.log_dir.iterdir()}
    assert {"former.log", "dpkg.log.1", "sw1.log"} <= names and "former.log.1" not in names
