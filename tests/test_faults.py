"""A bad disk, device, clock or journal costs no console, and the daemon recovers by itself."""

import contextlib
import io
import os
import resource
import signal
import subprocess
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path
from shutil import rmtree

import pytest

from support.bare_pty import BarePty
from support.client import BRK
from support.comport import BAUD, BREAK_OFF, BREAK_ON, CONTROL, ComPort, request
from support.console import notice
from support.console_log import log_files, records
from support.numbered import LINE, Ledger, output
from support.one_port import port_table
from support.paths import RACKLINE
from support.process import run
from support.usage import Usage
from support.wait import wait_until
from support.wiring import assert_wired


@pytest.fixture
def new_device(own, new_path):
    return lambda: own(BarePty(new_path("tty")))


@pytest.fixture
def port(free_port):
    return free_port()


def log_text(folder, name="sw1"):
    with contextlib.suppress(FileNotFoundError):
        return (folder / f"{name}.log").read_text()
    return ""


def wait_for_record(folder, text, name="sw1"):
    wait_until(lambda: text in log_text(folder, name), f"{text!r} in the log of {name}")


def pass_lines(device, client, first, count):
    for number in range(first, first + count):
        line = output(0, number * LINE, LINE)
        device.write(line)
        client.expect(line)


def start_on_tmpfs(daemon, options):
    """Return the log folder as it looks in the daemon's own mount namespace."""
    daemon.log_dir.mkdir()
    mount = f'mount -t tmpfs -o {options} tmpfs {daemon.log_dir} && exec "$@"'
    daemon.start(prefix=["unshare", "--map-root-user", "--mount", "sh", "-c", mount, "sh"])
    return Path(f"/proc/{daemon.process.pid}/root{daemon.log_dir}")


def assert_log_recovers(daemon, logs, lines, cause):
    """Every byte is in the log or counted in a gap, and the journal has the fault once."""
    wait_for_record(logs, f"p00 {lines - 1:012}")
    ledger = Ledger("the log", 0, 0)
    ledger.take_log((logs / "sw1.log").read_bytes().splitlines(keepends=True))
    assert ledger.offset == lines * LINE
    assert ledger.gaps
    assert cause in log_text(logs).lower()
    daemon.wait_for_log("the console log works again")
    assert daemon.log.count("the console log is losing output") == 1
    assert daemon.status("sw1")["log_error"] is None


def test_a_full_log_disk_costs_only_a_marked_gap(new_daemon, device, port, telnet):
    daemon = new_daemon(port_table(device, port))
    logs = start_on_tmpfs(daemon, "size=256k")
    client = telnet(port)
    pass_lines(device, client, 0, 10)
    wait_for_record(logs, "p00 000000000009")
    with pytest.raises(OSError, match="No space"):
        (logs / "ballast").write_bytes(bytes(1 << 20))
    pass_lines(device, client, 10, 300)
    error = wait_until(lambda: daemon.status("sw1")["log_error"], "the fault to show")
    assert "no space" in error.lower()

    (logs / "ballast").unlink()
    wait_for_record(logs, "# gap")
    pass_lines(device, client, 310, 10)
    assert_log_recovers(daemon, logs, 320, "no space")


def test_a_read_only_log_disk_costs_only_a_marked_gap(new_daemon, device, port, telnet):
    daemon = new_daemon(port_table(device, port))
    logs = start_on_tmpfs(daemon, "ro")
    client = telnet(port)
    pass_lines(device, client, 0, 300)
    error = wait_until(lambda: daemon.status("sw1")["log_error"], "the fault to show")
    assert "read-only" in error.lower()

    inside = "nsenter", "--target", daemon.process.pid, "-U", "-m", "--preserve-credentials"
    run(*inside, "mount", "--options-mode=ignore", "-o", "remount,rw", daemon.log_dir)
    wait_for_record(logs, "# gap")
    pass_lines(device, client, 300, 10)
    assert_log_recovers(daemon, logs, 310, "read-only")


def test_a_deleted_log_folder_is_made_anew(serve, device, port, telnet):
    daemon = serve(port_table(device, port))
    client = telnet(port)
    wait_for_record(daemon.log_dir, "# attach")
    rmtree(daemon.log_dir)

    def is_logged_again():
        assert_wired(client, device)
        return "pong" in log_text(daemon.log_dir)

    wait_until(is_logged_again, "a new log")
    assert daemon.log_dir.stat().st_mode & 0o777 == 0o750


def test_kill_9_during_a_rotation_leaves_the_log_whole_and_in_order(serve, device, port):
    daemon = serve(port_table(device, port, 'log_max_size = "1 KiB"\nlog_keep = 100'))
    logs, printed = daemon.log_dir, 0

    def is_frozen_in_a_rotation():
        nonlocal printed
        daemon.process.send_signal(signal.SIGCONT)
        device.write(output(0, printed, 256 * LINE))
        printed += 256 * LINE
        time.sleep(0.01)
        daemon.process.send_signal(signal.SIGSTOP)
        os.waitpid(daemon.process.pid, os.WUNTRACED)
        files = log_files(logs, "sw1")
        return len(files) > 20 and not (logs / "sw1.log.10").exists()

    def logged():
        return b"".join(file.read_bytes() for file in log_files(logs, "sw1"))

    wait_until(is_frozen_in_a_rotation, "a rotation to be caught halfway", timeout=60)
    daemon.kill()
    before = logged()
    ledger = Ledger("the log", 0)
    ledger.take_log(before.splitlines(keepends=True))
    assert ledger.offset > 20 * LINE

    daemon.write_config(port_table(device, port, 'log_max_size = "1 KiB"\nlog_keep = 200'))
    daemon.start()
    device.write(output(0, printed, 20 * LINE))
    wait_until(device.is_all_read, "the output to be read")
    daemon.stop()
    after = logged()
    assert after.startswith(before)
    ledger = Ledger("the second run's log", 0)
    ledger.take_log(after[len(before) :].splitlines(keepends=True))
    assert ledger.offset == printed + 20 * LINE
    assert daemon.run("log", "sw1", input=b"").stdout == after
    assert (logs / "sw1.log.10").exists()


def test_running_out_of_descriptors_is_calm_and_passes(serve, new_device, free_port, telnet, tcp):
    device, absent, port, other = new_device(), new_device(), free_port(), free_port()
    absent.unplug()
    daemon = serve(port_table(device, port) + port_table(absent, other, name="sw2"))
    usage, client = Usage(daemon.process), telnet(port)
    wait_for_record(daemon.log_dir, "# attach")
    limits = resource.prlimit(daemon.process.pid, resource.RLIMIT_NOFILE)
    resource.prlimit(daemon.process.pid, resource.RLIMIT_NOFILE, (3, limits[1]))

    waiting = tcp(other)
    absent.plug()
    admin = subprocess.Popen(daemon.argv("status"), stdout=subprocess.DEVNULL)
    daemon.wait_for_log("cannot accept on .*: too many open files")
    daemon.wait_for_log("sw2: cannot open .*: too many open files")
    cpu, lines = usage.cpu_seconds(), daemon.log.count("\n")
    waiting.assert_quiet(1.5)
    assert usage.cpu_seconds() - cpu < 0.15
    assert daemon.log.count("\n") == lines
    assert_wired(client, device)

    resource.prlimit(daemon.process.pid, resource.RLIMIT_NOFILE, limits)
    assert admin.wait(20) == 0
    daemon.wait_for_state("sw2", "up")
    daemon.wait_for_clients("sw2", 1)
    waiting.write(b"hello")
    absent.expect(b"hello")
    assert daemon.status("sw2")["listeners"][0]["state"] == "up"


def stuff(client):
    """Write until nothing on the way to the device takes more."""
    with pytest.raises(AssertionError, match="stalled"):
        client.write(b"x" * (64 << 20), timeout=0.5)


def test_a_device_that_never_drains_frees_the_seat_and_drops_the_input(
    serve, new_device, free_port, telnet, tcp
):
    """One port for each way to leave, so that they share the 10 s."""
    ports = {name: (new_device(), free_port()) for name in ("closed", "buried", "reset")}
    daemon = serve(
        "".join(port_table(*each, 'sharing = "exclusive"', name) for name, each in ports.items())
    )
    clients = {name: telnet(port) for name, (_, port) in ports.items()}
    clients["closed"].write(b"x" * (128 << 10))
    # Its FIN waits behind input that the daemon does not read.
    stuff(clients["buried"])
    stuff(clients["reset"])
    for name, (device, _) in ports.items():
        device.write(b"output still flows")
        clients[name].expect(b"output still flows")
    clients["closed"].close()
    clients["buried"].close()
    clients["reset"].reset()

    for name in ports:
        daemon.wait_for_clients(name, 0)
    for name, (device, port) in ports.items():
        daemon.wait_for_log(f"{name}: input of telnet .* dropped: the device took nothing for 10 s")
        wait_for_record(daemon.log_dir, "dropped: the device took nothing", name)
        counters = daemon.status(name)["counters"]
        assert counters["input_dropped_bytes"] > 0
        device.read_exactly(counters["bytes_to_device"])
        assert_wired(telnet(port), device)


def test_a_device_that_never_drains_holds_up_neither_the_admin_nor_a_stop(
    serve, device, port, telnet
):
    daemon = serve(port_table(device, port))
    stuff(telnet(port))
    daemon.run("kick", "sw1")
    assert daemon.status("sw1")["counters"]["input_dropped_bytes"] > 0
    stuff(telnet(port))
    daemon.stop()


def test_a_device_that_is_lost_in_a_break_takes_input_again(
    serve, device, port, free_port, own, telnet
):
    line = free_port()
    daemon = serve(port_table(device, port, f'rfc2217 = {line}\non_device_loss = "wait"'))
    breaker = own(ComPort(line))
    assert breaker.ask(CONTROL, BREAK_ON) == BREAK_ON
    device.plug()
    daemon.wait_for_log("device up", 2)
    assert breaker.ask(CONTROL, BREAK_OFF) == BREAK_OFF
    assert_wired(telnet(port), device)


def test_a_half_closed_client_is_let_go_after_its_last_answer(serve, device, port, own):
    serve(f'[ports.sw1]\ndevice = "{device}"\nrfc2217 = {port}\n')
    client = own(ComPort(port))
    assert client.ask(BAUD, 9600) == 9600
    client.write(request(BAUD, 9600))
    client.half_close()
    assert client.answer(BAUD) == 9600
    assert client.read_to_end() == b""


@pytest.mark.parametrize("days", [400, -400])
def test_a_step_of_the_wall_clock_moves_only_the_times_in_the_log(
    serve, device, port, telnet, folder, days
):
    clock = folder / "clock"
    clock.write_text("+0")
    (library,) = Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1")
    faketime = {
        "LD_PRELOAD": str(library),
        "FAKETIME_TIMESTAMP_FILE": str(clock),
        "FAKETIME_NO_CACHE": "1",
        "FAKETIME_DONT_FAKE_MONOTONIC": "1",
    }
    keys = 'idle_timeout = "1h"\nbreak_ms = 1000\ncommand_key = "^T"'
    daemon = serve(port_table(device, port, keys), env=faketime)
    client = telnet(port)
    device.write(b"before\r\n")
    client.expect(b"before\r\n")

    start = time.monotonic()
    client.command(BRK)
    assert "BREAK sent" in notice(client)
    (folder / "step").write_text(f"{days:+}d")
    (folder / "step").rename(clock)
    client.send(b"x")
    device.expect(b"x")
    assert time.monotonic() - start >= 1

    device.write(b"after\r\n")
    client.expect(b"after\r\n")
    wait_for_record(daemon.log_dir, "| after")
    lines = [line for line in log_text(daemon.log_dir).splitlines() if " | " in line]
    assert [line[27:] for line in lines] == ["before", "after"]
    for line, shift in zip(lines, (0, days), strict=True):
        expected = datetime.now(UTC) + timedelta(days=shift)
        assert abs(datetime.fromisoformat(line[:24]) - expected) < timedelta(minutes=2)
    assert "sw1" in daemon.run("status").stdout


@pytest.mark.parametrize("reader", ["stalled", "gone"])
def test_a_stderr_that_nobody_reads_stops_nothing(
    new_daemon, device, port, telnet, notify_socket, own, reader
):
    ends = os.pipe()
    ours, theirs = own(io.FileIO(ends[0], "r")), own(io.FileIO(ends[1], "w"))
    os.set_blocking(theirs.fileno(), False)
    while theirs.write(b"x"):
        pass
    os.set_blocking(theirs.fileno(), True)
    if reader == "gone":
        ours.close()
    daemon = new_daemon(port_table(device, port))
    daemon.process = subprocess.Popen(
        [RACKLINE, "serve", "--config", daemon.config],
        stderr=theirs,
        env=os.environ | notify_socket.env,
        start_new_session=True,
    )
    notify_socket.wait_for("READY=1")
    assert_wired(telnet(port), device)
    daemon.reload(port_table(device, port, "baud = 19200"))
    assert daemon.status("sw1")["baud"] == 19200
    daemon.stop()
    lines = (daemon.log_dir / "sw1.log").read_bytes().splitlines(keepends=True)
    assert list(records(lines))[-1] == (None, b"stop")


def test_a_quiet_daemon_never_wakes(serve, device, port, free_port, telnet, tcp, terminal):
    raw = free_port()
    daemon = serve(
        f"[server]\nssh = {free_port()}\nmetrics = {free_port()}\n"
        '[triggers.panic]\nmatch = "panic"\nsend = "x"\n'
        + port_table(device, port, f'raw = {raw}\nidle_timeout = "1h"')
    )
    client = telnet(port)
    tcp(raw)
    terminal(*daemon.argv("connect", "sw1"))
    daemon.wait_for_clients("sw1", 3)
    assert_wired(client, device)
    usage = Usage(daemon.process)

    def sleeps_through():
        before = usage.switches()
        for _ in range(30):
            time.sleep(0.1)
            if usage.switches() != before:
                return False
        return True

    wait_until(sleeps_through, "3 s with no wake-up")
