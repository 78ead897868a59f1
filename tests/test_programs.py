"""Programs and Unix sockets as devices, and TLS to another server."""

import json
import os
import socket
from pathlib import Path

import pytest

from support.client import BRK, NAWS, SocketStream
from support.docs import example
from support.process import run
from support.recorded_line import RecordedLine
from support.tls import Authority
from support.wait import TIMEOUT, wait_until


@pytest.fixture
def port(free_port):
    return free_port()


@pytest.fixture
def program(port, serve):
    def start(script, keys=""):
        return serve(
            f"[ports.p]\nexec = {json.dumps(['sh', '-c', script])}\ntelnet = {port}\n{keys}"
        )

    return start


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


def test_a_program_has_a_terminal_the_typists_window_and_the_ports_variables(program, port, telnet):
    report = 'echo "$RACKLINE_PORT$RACKLINE_VAR_OUTLET $(stty size </dev/tty)."'
    program(f"while read -r _; do {report}; done", "vars = { outlet = 3 }")
    first, second = telnet(port), telnet(port)
    for client, size in (first, [0, 100, 0, 40]), (second, [0, 132, 0, 50]):
        client.subnegotiate(NAWS, bytes(size))
        client.sync()
    first.write(b"\r")
    first.read_until(b"p3 40 100.")
    second.write(b"\r")
    second.read_until(b"p3 50 132.")


def test_a_program_that_ends_leaves_its_last_words_and_is_started_again(program, port, telnet):
    daemon = program("read -r _; printf 'no route\\033[1m to host\\n'; exit 7")
    daemon.wait_for_state("p", "up")
    client = telnet(port)
    client.write(b"\r")
    client.read_until(b"it ended (exit status: 7); its last words: no route to host")
    client.read_until(b"the device is back")
    assert daemon.status("p")["counters"]["device_losses"] == 1


def test_status_has_the_last_words_but_not_the_arguments(program):
    daemon = program("echo refused; exit 1 # hunter2")
    wait_until(lambda: "last words: refused" in (daemon.status("p")["error"] or ""), "the words")
    assert "hunter2" not in daemon.run("status", "--json").stdout + daemon.log


@pytest.mark.parametrize("how", ["release", "stop", "exit"])
def test_the_whole_process_group_ends_with_the_port(how, program, port, telnet):
    daemon = program("trap '' HUP TERM; read -r _; sleep 300 & echo \"child $!.\"; read -r _")
    daemon.wait_for_state("p", "up")
    client = telnet(port)
    client.write(b"\r")
    child = int(client.read_match(rb"child (\d+)\.")[1])
    assert is_running(child)
    {
        "release": lambda: daemon.run("release", "p"),
        "stop": daemon.stop,
        "exit": lambda: client.write(b"\r"),
    }[how]()
    wait_until(lambda: not is_running(child), "the child to end")


def test_a_missing_program_is_named(serve):
    daemon = serve('[ports.p]\nexec = ["/nonexistent/tool"]')
    daemon.wait_for_log("cannot start /nonexistent/tool: no such file")


@pytest.fixture
def machine(own, folder):
    """Starts to listen, as a virtual machine does, and returns the daemon's connection."""

    def start():
        path = folder / "vm.sock"
        path.unlink(missing_ok=True)
        with socket.create_server(str(path), family=socket.AF_UNIX) as listener:
            listener.settimeout(TIMEOUT)
            return own(SocketStream(listener.accept()[0]))

    return start


def test_a_socket_is_awaited_and_a_break_becomes_its_text(folder, machine, port, serve, telnet):
    config = f'[ports.p]\ndevice = "unix://{folder}/vm.sock"\ntelnet = {port}\n'
    daemon = serve(config)
    client = telnet(port)
    client.read_until(b"is the machine off?")
    for _ in range(2):
        far = machine()
        far.write(b"booting")
        client.read_until(b"booting")
        far.close()
        client.read_until(b"the device is down")
    far = machine()
    daemon.wait_for_state("p", "up")
    assert "a unix:// device cannot carry one" in daemon.run("break", "p", check=False).stderr
    daemon.reload(config + 'break_send = "\\r~B"')
    client.write(b"a")
    client.command(BRK)
    client.write(b"b")
    far.expect(b"a\r~Bb")
    assert daemon.status("p")["counters"]["breaks_sent"] == 1


def test_a_silent_line_gets_the_idle_text_again_and_again(device, serve):
    serve(f'[ports.p]\ndevice = "{device}"\nidle_send = [0]\nidle_send_after = "100ms"')
    device.expect(bytes(3))


def test_the_fleet_of_the_docs_works_and_a_stranger_is_refused(
    folder, free_port, own, port, serve, telnet
):
    script = example("fleet.md", "The certificates", "sh").replace("10.0.1.5", "127.0.0.1")
    run("sh", "-ec", script, cwd=folder)
    line, link = own(RecordedLine(free_port())), free_port()

    def adapted(heading):
        text = example("fleet.md", heading).replace("7001", str(link))
        for old, new in [
            ("10.0.1.5", "127.0.0.1"),
            ("10.0.0.2", "127.0.0.1"),
            ("metrics = 9782\n", ""),
            ("ssh = 2222\n", ""),
            ('usb = { serial = "A50285BI" }', f'device = "{line}"'),
            ("baud = 9600", f"baud = 19200\ntelnet = {port}"),
            *((f'"{name}', f'"{folder}/{name}') for name in ("ca.", "rack-a.", "gateway.")),
        ]:
            text = text.replace(old, new)
        return text

    rack = serve(adapted("In each rack"))
    rack.wait_for_state("leaf-1", "up")
    config = adapted("The gateway")
    gateway = serve(config)
    gateway.wait_for_state("a-leaf-1", "up")
    client = telnet(port)
    client.write(b"a")
    client.command(BRK)
    line.expect(b"a", "break on", "break off")
    line.write(bytes(range(32, 127)) * 3000)
    client.expect(bytes(range(32, 127)) * 3000)
    status = rack.status("leaf-1")
    assert (status["baud"], status["clients"][0]["user"]) == (19200, "gateway")

    other = Authority(folder / "other")
    impostor = other.issue("gateway")
    gateway.reload(config.replace(f"{folder}/ca.crt", str(other.cert)))
    gateway.wait_for_log("TLS: invalid peer certificate")
    gateway.reload(config.replace(f"{folder}/gateway.", f"{impostor.cert.with_suffix('')}."))
    gateway.wait_for_log("is our certificate refused")
    assert rack.status("leaf-1")["counters"]["connections"] == 1
    os.unlink(impostor.key)
    assert "as device_tls.key" in gateway.run("check", check=False).stderr
