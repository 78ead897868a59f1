"""`rackline demo`, used as its own instructions say."""

import re
import shlex
import signal
import socket

import pytest

from support.client import BRK
from support.namespace import PRIVATE_NETWORK, inside
from support.paths import RACKLINE
from support.wait import wait_until
from support.web import Site


@pytest.fixture
def start_demo(terminal, folder):
    """Return its terminal, and the two commands that it prints."""

    def start(*args, prefix=()):
        demo = terminal(*prefix, RACKLINE, "demo", *args, env={"TMPDIR": str(folder)})
        lines = demo.read_until(b"stops the demo").decode().splitlines()
        return demo, *(shlex.split(line) for line in lines if line.startswith("    "))

    return start


def test_the_printed_telnet_line_leads_to_a_prompt(start_demo, terminal):
    demo, telnet_line, _ = start_demo(prefix=PRIVATE_NETWORK)
    assert telnet_line == ["telnet", "127.0.0.1", "7001"]
    client = terminal(*inside(demo.process), *telnet_line)
    client.read_until(b"Demo boot loader")
    client.read_until(b"demo> ")
    wait_until(client.is_raw, "telnet to leave line mode")
    client.write(b"line\r")
    client.read_until(b"9600 8N1")
    client.write(b"\x14b")
    client.read_until(b"monitor> ")
    client.write(b"\x14q")
    client.read_until(b"Connection closed")


def test_the_printed_connect_line_needs_no_telnet(start_demo, free_port, terminal):
    _, _, connect_line = start_demo("--port", free_port())
    client = terminal(*connect_line)
    client.read_until(b"demo> ")
    client.write(b"help\r")
    client.read_until(b"A BREAK drops into the monitor")
    client.write(b"\x14q")
    assert client.wait_for_exit() == 0


def test_break_drops_into_the_monitor_and_continue_leaves_it(start_demo, free_port, telnet):
    port = free_port()
    start_demo("--port", port)
    client = telnet(port)
    client.read_until(b"demo> ")
    client.command(BRK)
    client.read_until(b"monitor> ")
    client.send(b"continue\r")
    client.expect(b"continue\r\nResuming.\r\ndemo> ")


def test_the_printed_link_logs_in_once_and_leads_to_the_pretend_rack(
    terminal, folder, free_port, own
):
    site = Site(free_port(), own)
    ports = "--port", free_port(), "--web-port", site.port
    demo = terminal(RACKLINE, "demo", *ports, env={"TMPDIR": str(folder)})
    printed = demo.read_until(b"stops the demo").decode()
    link, token = re.search(rf"{site.url}(/\?token=(\S+))", printed).groups()
    cookie = site.get(link, headers={}).getheader("Set-Cookie").split(";")[0]
    assert site.get(link, headers={}).getheader("Set-Cookie") is None
    assert site.get("ports", headers={"Authorization": f"Bearer {token}"}).status == 401

    browser = {"Cookie": cookie, "Origin": site.url}

    def wait_for(path, text):
        wait_until(lambda: text in site.get(path, headers=browser).text, f"{text} in {path}")

    wait_for("ports/spare-1", "unplugged")
    wait_for("ports/db-1/screen", "Loading the kernel")
    wait_for("search?ports=leaf-*&regex=LINK", "Ethernet")
    site.console("bios-1", browser).write(b"\x1b[A\r")
    wait_for("ports/bios-1/screen", "[Thorough]")
    rebooted = site.post("ports/leaf-1/run", {"sequence": "reboot"}, headers=browser)
    assert "sequence reboot is done" in rebooted.text


def test_a_second_demo_takes_another_port(start_demo):
    first, first_line, _ = start_demo(prefix=PRIVATE_NETWORK)
    _, second_line, _ = start_demo(prefix=inside(first.process))
    assert second_line[:2] == first_line[:2] and second_line[2] != first_line[2]


def test_a_port_that_is_taken_is_named(rackline, free_port):
    port = free_port()
    with socket.create_server(("127.0.0.1", port)):
        result = rackline("demo", "--port", port, check=False)
    assert result.returncode == 1
    assert f"{port}: address already in use" in result.stderr


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGHUP], ids=lambda how: how.name)
def test_it_stops_and_leaves_nothing_behind(start_demo, free_port, folder, how):
    demo, _, _ = start_demo("--port", free_port())
    assert list(folder.iterdir())
    demo.process.send_signal(how)
    assert demo.wait_for_exit() == 0
    assert list(folder.iterdir()) == []
