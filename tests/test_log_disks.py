"""Console logs across a stop and a start, with many ports and on slow, stalled and full disks."""

import resource
import signal
import socket
from pathlib import Path

import pytest

from support.console_log import log_files, records
from support.one_port import port_table
from support.ports import is_listening
from support.process import run
from support.wait import TIMEOUT, wait_until
from support.wiring import assert_wired


class SlowDisk:
    """Makes a daemon's log folder slow, or stalls it."""

    def __init__(self, folder):
        self._shim = folder / "slow.so"
        self.stall, self.listed = folder / "stall", folder / "listed"
        source = Path(__file__).parent / "support/slow_disk.c"
        run("cc", "-shared", "-fPIC", "-o", self._shim, source)

    def start(self, daemon, seconds=0, env=None):
        shim = {
            "LD_PRELOAD": str(self._shim),
            "SLOW_FOLDER": str(daemon.log_dir),
            "SLOW_MICROS": str(int(seconds * 1e6)),
            "SLOW_STALL": str(self.stall),
            "SLOW_LISTED": str(self.listed),
        }
        return daemon.start(env=shim | (env or {}))


@pytest.fixture
def disk(folder):
    return SlowDisk(folder)


@pytest.fixture
def many_descriptors():
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
    yield
    resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))


def logged(daemon, name):
    """A port's output and its events, from all of its files."""
    text = b"".join(file.read_bytes() for file in log_files(daemon.log_dir, name))
    return split(text)


def split(text):
    found = list(records(text.splitlines(keepends=True)))
    return b"".join(data for data, _ in found if data), [event for _, event in found if event]


def wait_until_read(daemon, count):
    def is_read():
        return (
            sum(port["counters"]["bytes_from_device"] for port in daemon.status()["ports"]) == count
        )

    wait_until(is_read, "the output to be read", timeout=60)


def lines_of(number, count):
    return b"".join(b"port %04d line %04d\r\n" % (number, line) for line in range(count))


def test_2000_logs_that_rotate_together_are_whole_after_a_stop(
    many_descriptors, new_daemon, disk, own
):
    servers = [own(socket.create_server(("127.0.0.1", 0))) for _ in range(2000)]
    config = '[defaults]\nlog_max_size = "1 KiB"\n' + "".join(
        f'[ports.p{number}]\ndevice = "tcp://127.0.0.1:{server.getsockname()[1]}"\n'
        for number, server in enumerate(servers)
    )
    daemon = disk.start(new_daemon(config))
    for number, server in enumerate(servers):
        server.settimeout(TIMEOUT)
        own(server.accept()[0]).sendall(lines_of(number, 25))
    wait_until_read(daemon, 2000 * len(lines_of(0, 25)))
    daemon.stop()
    assert not disk.listed.exists(), "a rotation's cost grows with the folder if it lists it"
    for number in range(2000):
        files = [daemon.log_dir / f"p{number}.log{suffix}" for suffix in (".1", "")]
        output, events = split(b"".join(file.read_bytes() for file in files))
        assert (output, events[-1]) == (lines_of(number, 25), b"stop")


def test_a_stop_outlasts_a_slow_disk_and_asks_systemd_for_the_time(
    new_daemon, disk, device, free_port, notify_socket
):
    daemon = new_daemon(port_table(device, free_port(), 'log_max_size = "1 KiB"\nlog_keep = 99'))
    disk.start(daemon, 0.2, notify_socket.env)
    # With a read and a write for each file, this takes longer than a stalled disk is given.
    output = lines_of(0, 700)
    device.write(output)
    wait_until_read(daemon, len(output))
    daemon.process.terminate()
    notify_socket.wait_for("EXTEND_TIMEOUT_USEC=")
    daemon.stop()
    kept, events = logged(daemon, "sw1")
    assert (kept, events[-1]) == (output, b"stop")
    assert "not written out" not in daemon.log


def test_a_stop_on_a_stalled_disk_says_what_is_lost(new_daemon, disk, device, free_port):
    daemon = disk.start(new_daemon(port_table(device, free_port())))
    device.write(b"kept\r\n")
    wait_until(lambda: logged(daemon, "sw1")[0], "the first line on disk")
    disk.stall.touch()
    device.write(b"lost\r\nlogin: ")
    wait_until_read(daemon, 19)
    daemon.stop()
    gap = "gap: 13 bytes lost (the disk did not answer when the server stopped; 1 event lost too)"
    assert f"{gap} port=sw1" in daemon.log

    daemon.start().stop()
    output, events = logged(daemon, "sw1")
    assert (output, events[2:4]) == (b"kept\r\n", [gap.encode(), b"start"])


def test_a_stop_on_a_full_disk_is_marked_though_the_state_folder_is_on_it_too(
    new_daemon, new_path, device, free_port, terminal
):
    small = new_path("small")
    small.mkdir()
    mount = f"mount -t tmpfs -o size=256k tmpfs {small} && echo mounted && exec cat"
    holder = terminal("unshare", "--map-root-user", "--mount", "sh", "-c", mount)
    holder.read_until(b"mounted")
    inside = "nsenter", "--target", holder.process.pid, "-U", "-m", "--preserve-credentials"
    seen = Path(f"/proc/{holder.process.pid}/root{small}")
    paths = f'[server]\nstate_dir = "{small}/state"\nlog_dir = "{small}/logs"\n'
    daemon = new_daemon(paths + port_table(device, free_port())).start(prefix=inside)
    daemon.log_dir = seen / "logs"
    wait_until(lambda: logged(daemon, "sw1")[1], "the log to be made")
    with pytest.raises(OSError, match="No space"):
        (seen / "ballast").write_bytes(bytes(1 << 20))
    printed = lines_of(0, 500)
    device.write(printed)
    wait_until_read(daemon, len(printed))
    daemon.stop()
    assert "the console log was not written out" in daemon.log

    (seen / "ballast").unlink()
    daemon.start(prefix=inside).stop()
    output, events = logged(daemon, "sw1")
    assert printed.startswith(output)
    assert events[2].startswith(b"gap: %d bytes lost (no space" % (len(printed) - len(output)))


def write_log(daemon, name, output):
    daemon.log_dir.mkdir(exist_ok=True)
    text = b"".join(b"2026-01-01T00:00:00.000Z | %s\n" % line for line in output.splitlines())
    (daemon.log_dir / f"{name}.log").write_bytes(text)


def test_after_a_restart_each_of_1000_ports_has_its_own_replay(
    many_descriptors, new_daemon, disk, folder, free_port, telnet
):
    ports = [free_port() for _ in range(1000)]
    tables = [port_table(folder / f"absent{n}", at, name=f"p{n}") for n, at in enumerate(ports)]
    daemon = new_daemon("[defaults]\nreplay_lines = 10000\n" + "".join(tables))
    for number in range(1000):
        write_log(daemon, f"p{number}", lines_of(number, 200))
    # The delay stands for logs that are long or not in the page cache.
    disk.start(daemon, 0.0025)
    for number, port in reversed(list(enumerate(ports))):
        client = telnet(port)
        client.read_until(lines_of(number, 200))
        client.close()


def test_a_replay_that_is_slow_to_read_holds_up_no_console_and_repeats_nothing(
    new_daemon, disk, device, free_port, telnet
):
    port = free_port()
    daemon = disk.start(new_daemon(""))
    write_log(daemon, "sw1", b"earlier\r\n")
    disk.stall.touch()
    daemon.write_config(port_table(device, port, "replay_lines = 5"))
    daemon.process.send_signal(signal.SIGHUP)
    wait_until(lambda: is_listening(port), "the port to be served")
    client = telnet(port)
    assert_wired(client, device)
    device.write(b"\r\nlater\r\n")
    client.read_until(b"later\r\n")
    disk.stall.unlink()
    daemon.wait_for_log("reloaded")
    replay = telnet(port).read_until(b"later\r\n")
    assert replay.startswith(b"earlier\r\n") and replay.count(b"pong") == 1
