"""`release` and `acquire`, when the device is slow to close or both come at once."""

import contextlib
import fcntl
import os
import signal
import socket
import subprocess
from pathlib import Path

import pytest

from support.client import SocketStream
from support.numbered import output
from support.one_port import port_table
from support.paths import RACKLINE
from support.wait import TIMEOUT, wait_until
from support.wiring import assert_wired


def assert_free(device):
    with open(os.open(device.path, os.O_RDWR | os.O_NOCTTY), "rb", buffering=0) as rival:
        fcntl.flock(rival, fcntl.LOCK_EX | fcntl.LOCK_NB)


@pytest.mark.side_by_side
def test_release_answers_only_when_the_device_is_closed(
    device, free_port, new_device, serve, shim, telnet, terminal
):
    """A driver's close waits 30 s for output that cannot leave."""
    other, other_port = new_device(), free_port()
    config = port_table(device, free_port()) + port_table(other, other_port, name="other")
    daemon = serve(config, env=shim.env)
    shim.turn_on("hold-close")
    try:
        release = terminal(*daemon.argv("release", "sw1"))
        wait_until(lambda: shim.count("closes"), "the close to begin")
        assert_wired(telnet(other_port), other)
        with contextlib.suppress(subprocess.TimeoutExpired):
            pytest.fail(f"release exited {release.process.wait(5)}: {release.drain()}")
        assert daemon.status("sw1")["state"] != "released"
    finally:
        shim.turn_off("hold-close")
    assert release.wait_for_exit() == 0
    assert_free(device)
    assert daemon.status("sw1")["state"] == "released"


def test_release_counts_the_input_that_was_stuck(slow_line):
    line = slow_line("pty", 9600)
    line.device.baud = 0
    paste = output(0, 0, 200_000)
    line.paste(paste)
    wait_until(lambda: line.status()["counters"]["bytes_from_clients"] == len(paste), "the paste")
    line.daemon.run("release", "sw1")
    assert_free(line.device.stream)
    counters = line.settled_counters()
    assert counters["input_dropped_bytes"] > 0
    line.device.speed_up()
    line.device.expect(paste[: counters["bytes_to_device"]])
    line.device.assert_quiet()


def request_of(command, path):
    """The message that a command sends to the control socket."""
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(str(path))
        listener.listen()
        listener.settimeout(TIMEOUT)
        argv = [RACKLINE, "--socket", path, command, "sw1"]
        with (
            subprocess.Popen(argv, stderr=subprocess.DEVNULL),
            contextlib.closing(SocketStream(listener.accept()[0])) as caller,
        ):
            head = caller.read_exactly(5)
            return head + caller.read_exactly(int.from_bytes(head[1:]))


@pytest.mark.parametrize(
    "commands",
    [["release", "acquire"], ["release", "acquire", "release", "acquire"]],
    ids=["once", "twice"],
)
def test_a_release_and_an_acquire_that_arrive_together_leave_the_port_up(
    commands, device, free_port, new_path, own, serve, telnet
):
    port = free_port()
    daemon = serve(port_table(device, port))
    requests = [request_of(command, new_path("control")) for command in commands]
    stat = Path(f"/proc/{daemon.process.pid}/stat")
    callers = []
    daemon.process.send_signal(signal.SIGSTOP)
    try:
        wait_until(lambda: ") T " in stat.read_text(), "the daemon to stop")
        for request in requests:
            connection = socket.socket(socket.AF_UNIX)
            connection.connect(str(daemon.socket))
            callers.append(own(SocketStream(connection)))
            callers[-1].write(request)
    finally:
        daemon.process.send_signal(signal.SIGCONT)
    answers = [caller.read_to_end() for caller in callers]
    assert b'"Ok"' in answers[-1]
    daemon.wait_for_state("sw1", "up")
    assert_wired(telnet(port), device, skip_output=True)
