"""Console logs, and `rackline log`."""

import random
import re
import stat
from datetime import UTC, datetime, timedelta

import pytest

from support.client import BRK
from support.console import address, new_console
from support.wait import wait_until

console = pytest.fixture(new_console, name="console")

EVERY_BYTE = bytes(range(256))


def raw_log(daemon, *options):
    return daemon.run("log", "sw1", "--raw", *options, input=b"").stdout


def numbered(numbers):
    return b"".join(b"line %04d\r\n" % number for number in numbers)


def test_a_port_is_recorded_with_no_client(console):
    daemon = console.start()
    console.prints(b"Booting\r\nbare\nlogin: ")
    daemon.stop()
    assert console.records() == [
        "# start",
        f"# device up {console.device.path.resolve()}",
        "| Booting",
        "+ bare\\n",
        "+ login: ",
        "# stop",
    ]


def test_a_record_has_the_utc_time_of_its_first_byte(console, new_daemon):
    daemon = console.daemon = new_daemon(console.config()).start(env={"TZ": "JST-9"})
    before = datetime.now(UTC) - timedelta(milliseconds=1)
    console.prints(b"tick\r\n")
    after = datetime.now(UTC)
    daemon.stop()
    stamp = re.search(r"(?m)^(\S{19}\.\d{3}Z) \| tick$", (daemon.log_dir / "sw1.log").read_text())
    assert before <= datetime.fromisoformat(stamp[1]) <= after


def test_events_stand_at_their_place_in_the_output(console, telnet):
    daemon = console.start()
    client = telnet(console.listen)
    who = f"telnet {address(client)}"
    console.prints(b"one\r\n")
    client.command(BRK)
    console.wait_for_counter("breaks_sent", 1)
    console.prints(b"two\r\n")
    daemon.run("set", "sw1", "--baud", "115200")
    client.read_until(b"two\r\n")
    client.close()
    daemon.wait_for_clients("sw1", 0)
    console.device.unplug()
    daemon.wait_for_state("sw1", "down")
    console.device.plug()
    daemon.wait_for_state("sw1", "up")
    console.prints(b"three\r\n")
    daemon.stop()
    expected = (
        rf"# attach {who}\n\| one\n# break 500 ms by {who}\n\| two\n"
        rf"# settings 115200 8N1 by admin .+\n# leave {who} \(connection closed\)\n"
        r"(# device down: .+\n)+# device up .+\n\| three\n# stop"
    )
    assert re.fullmatch(expected, "\n".join(console.records()[2:]))


def test_a_device_cannot_imitate_an_event(console):
    daemon = console.start()
    forged = b"2026-01-01T00:00:00.000Z # attach mallory"
    breaks = [b"\r\n", b"\n", b"\r", b"\x0b", b"\x0c", "\x85".encode(), b"\x1bE"]
    console.prints(b"".join(each + forged for each in breaks))
    daemon.stop()
    lines = (daemon.log_dir / "sw1.log").read_text().splitlines()
    marks = [line.split(" ")[1] for line in lines if "mallory" in line]
    assert marks and set(marks) <= {"|", "+"}


@pytest.mark.parametrize("mode", ["text", "raw"])
def test_input_is_never_logged(console, telnet, mode):
    daemon = console.start(f'log = "{mode}"', 'sharing = "one-writer"')
    writer, watcher = telnet(console.listen), telnet(console.listen)
    writer.send(b"hunter2\r")
    console.device.expect(b"hunter2\r")
    watcher.send(b"hunter2\r")
    console.wait_for_record(f"# input of telnet {address(watcher)} dropped")
    daemon.stop()
    assert not any(b"hunter2" in path.read_bytes() for path in daemon.log_dir.iterdir())
    assert "hunter2" not in daemon.log


def test_a_prompt_outlasts_kill_9_and_the_next_run_appends(console):
    daemon = console.start()
    console.prints(b"login: ")
    wait_until(lambda: "+ login: " in console.records(), "the prompt on disk", timeout=5)
    daemon.kill()
    before = console.records()
    daemon.start()
    console.prints(b"root\r\n")
    daemon.stop()
    assert console.records()[: len(before) + 1] == [*before, "# start"]
    assert raw_log(daemon) == b"login: root\r\n"


@pytest.mark.parametrize("mode", ["text", "raw"])
def test_log_raw_gives_the_stream_back_exactly(console, mode):
    daemon = console.start(f'log = "{mode}"')
    output = EVERY_BYTE + b"\\x41\\n\r\r\n" + b"y" * 9000 + random.Random(1).randbytes(100_000)
    console.prints(output)
    daemon.stop()
    assert raw_log(daemon) == output


def test_raw_mode_keeps_output_and_events_in_files_of_their_own(console):
    daemon = console.start('log = "raw"')
    console.prints(EVERY_BYTE)
    daemon.stop()
    assert (daemon.log_dir / "sw1.raw").read_bytes() == EVERY_BYTE
    assert {record[0] for record in console.records()} == {"#"}
    assert "--raw" in daemon.run("log", "sw1").stderr


def test_log_off_writes_no_file(console):
    daemon = console.start('log = "off"')
    console.prints(b"private\r\n")
    daemon.stop()
    assert list(daemon.log_dir.glob("*")) == []


def test_files_are_private_whatever_the_umask(console, new_daemon):
    daemon = console.daemon = new_daemon(console.config('log = "raw"', 'log_max_size = "1 KiB"'))
    daemon.start(prefix=["sh", "-c", 'umask 0; exec "$@"', "sh"])
    console.prints(bytes(1500))
    daemon.stop()
    paths = [daemon.log_dir, *daemon.log_dir.iterdir()]
    modes = {path.name: stat.S_IMODE(path.stat().st_mode) for path in paths}
    assert modes == {"logs": 0o750, "sw1.log": 0o640, "sw1.raw": 0o640, "sw1.raw.1": 0o640}


def test_rotation_bounds_the_files_and_log_reads_across_them(console):
    daemon = console.start('log_max_size = "1 KiB"', "log_keep = 2")
    console.prints(numbered(range(300)))
    daemon.stop()
    files = [daemon.log_dir / name for name in ("sw1.log.2", "sw1.log.1", "sw1.log")]
    assert set(daemon.log_dir.iterdir()) == set(files)
    assert max(path.stat().st_size for path in files) <= 1024
    assert daemon.run("log", "sw1").stdout == "".join(path.read_text() for path in files)
    assert raw_log(daemon, "-n", "40") == numbered(range(260, 300))
    last = daemon.run("log", "sw1", "-n", "40").stdout.splitlines()
    assert len(last) == 40 and last[-1].endswith("# stop")


def test_log_follows_through_rotations_and_a_restart(console, terminal):
    daemon = console.start('log_max_size = "1 KiB"', "log_keep = 20")
    console.prints(b"old\r\nrecent\r\n")
    console.wait_for_record("| recent")
    follower = terminal(*daemon.argv("log", "sw1", "-f", "-n", "1", "--raw"))
    follower.expect(b"recent\r\r\n")
    console.prints(numbered(range(100)))
    daemon.stop()
    daemon.start()
    console.prints(numbered(range(100, 200)))
    follower.expect(numbered(range(200)).replace(b"\n", b"\r\n"))


def test_log_prints_nothing_that_drives_a_terminal(console):
    daemon = console.start()
    console.prints(EVERY_BYTE + "\x1b]0;title\x07 \x9b6n \u202e grüße\r\n".encode())
    daemon.stop()
    with (daemon.log_dir / "sw1.log").open("a") as edited:
        edited.write("added by an editor \x1b[6n\n")
    shown = daemon.run("log", "sw1", input=b"").stdout.decode()
    assert "grüße" in shown and "\\x1b]0;title" in shown
    assert not re.search("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202e]", shown)


def test_log_suggests_a_name(console):
    daemon = console.start()
    console.wait_for_record("# start")
    result = daemon.run("log", "sw2", check=False)
    assert (result.returncode, result.stdout) == (1, "")
    assert "did you mean sw1?" in result.stderr
