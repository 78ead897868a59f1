"""UDP, Unix sockets and `connect_to`."""

import os
import socket
import stat

import pytest

from support.client import SocketStream
from support.namespace import PRIVATE_NETWORK, inside
from support.process import run
from support.wait import TIMEOUT, wait_until


@pytest.fixture
def udp(own):
    def sender(port, source="127.0.0.1"):
        made = own(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
        made.settimeout(TIMEOUT)
        made.bind((source, 0))
        made.connect(("127.0.0.1", port))
        return made

    return sender


def test_udp_senders_are_bounded_clients_and_get_a_datagram_for_each_frame(
    device, free_port, serve, udp
):
    port = free_port()
    keys = 'allow = ["127.0.0.1"]\nmax_clients = 2\ngather_until = "\\n"\ngather_max_delay = "10s"'
    daemon = serve(f'[ports.p]\ndevice = "{device}"\nudp = {port}\n{keys}')
    udp(port, "127.0.0.2").send(b"stranger")
    daemon.wait_for_log("via=udp: the address 127.0.0.2 is not allowed")
    first, second = udp(port), udp(port)
    first.send(b"one")
    device.expect(b"one")
    second.send(b"")
    daemon.wait_for_clients("p", 2)
    udp(port).send(b"third")
    daemon.wait_for_log("p is full")
    device.write(b"a frame\nand ")
    assert [first.recv(100), second.recv(100)] == [b"a frame\n"] * 2
    device.write(b"another\n")
    assert first.recv(100) == b"and another\n"
    device.assert_quiet()


@pytest.mark.parametrize(
    ("wildcard", "source", "target"),
    [
        ("0.0.0.0", "127.0.0.1", "127.0.0.9"),
        ("[::]", "127.0.0.1", "127.0.0.9"),
        ("[::]", "::1", "fd00::9"),
    ],
)
def test_a_udp_sender_is_answered_from_the_address_that_it_chose(
    wildcard, source, target, device, serve, terminal
):
    listener = f'{{ listen = "{wildcard}:7001", allow = ["{source}"] }}'
    daemon = serve(f'[ports.p]\ndevice = "{device}"\nudp = {listener}', prefix=PRIVATE_NETWORK)
    if ":" in target:
        run(*inside(daemon.process), "ip", "address", "add", target, "dev", "lo", "nodad")
    client = terminal(*inside(daemon.process), "nc", "-u", "-s", source, target, 7001)
    client.write(b"question\n")
    device.expect(b"question\n")
    device.write(b"answer")
    client.read_until(b"answer")


def test_a_udp_seat_expires_though_the_device_goes_on_printing(device, free_port, serve, udp):
    port = free_port()
    daemon = serve(
        f'[ports.p]\ndevice = "{device}"\nudp = {{ listen = {port}, udp_timeout = "1s" }}'
    )
    sender = udp(port)
    sender.send(b"a")
    wait_until(lambda: device.write(b".") or "no datagram for 1s" in daemon.log, "the expiry")
    sender.send(b"b")
    device.expect(b"ab")


def test_udp_input_past_a_full_queue_is_counted(device, free_port, serve, udp):
    port = free_port()
    daemon = serve(f'[ports.p]\ndevice = "{device}"\nudp = {port}\nchar_delay = "1s"')
    sender = udp(port)

    def flood():
        for _ in range(4):
            sender.send(bytes(30_000))
        return daemon.status("p")["counters"]["input_dropped_bytes"]

    wait_until(flood, "input to be dropped")
    assert daemon.status("p")["queued_input_bytes"] < 500_000


@pytest.mark.parametrize(
    ("keys", "error"),
    [
        ('udp = "0.0.0.0:7001"', "needs `allow`"),
        ("udp = 7001\nlogin = true", "`udp` cannot go with `login`"),
        ("udp = { listen = 7001, login = false }\nlogin = true", "cannot go with the `login`"),
        ('connect_to = "far:1"\nlogin = true', "`connect_to` cannot go with `login`"),
        ('connect_to = "far"', "must be HOST:PORT"),
        ('udp = [7001, "[::1]:7001", 7001]', "already used"),
        ('raw = ["unix:a", "unix:./a"]', "already used"),
        (f'raw = "unix:/{"a" * 120}"', "is too long"),
        ("close_on = [256]", "a list of byte values"),
    ],
)
def test_check_refuses_a_way_in_that_cannot_be_safe_or_work(keys, error, new_daemon):
    result = new_daemon(f'[ports.p]\ndevice = "/nonexistent"\n{keys}').run("check", check=False)
    assert result.returncode == 1 and error in result.stderr


def test_a_unix_listener_is_for_the_group_and_takes_no_other_files_place(
    device, folder, own, serve
):
    path = folder / "board.sock"
    path.write_text("precious")
    config = f'[ports.p]\ndevice = "{device}"\nallow = []\n'
    daemon = serve(f'{config}raw = "unix:{path}"')
    daemon.wait_for_log("something else has that name")
    assert path.read_text() == "precious"
    path.unlink()
    wait_until(lambda: daemon.status("p")["listeners"][0]["state"] == "up", "the listener")
    assert stat.S_IMODE(path.stat().st_mode) == 0o660

    daemon.kill()
    device.unplug()
    device.plug()
    daemon.start().wait_for_state("p", "up")
    connection = socket.socket(socket.AF_UNIX)
    connection.connect(str(path))
    client = own(SocketStream(connection))
    client.write(b"in")
    device.expect(b"in")
    device.write(b"out")
    client.expect(b"out")
    assert daemon.status("p")["clients"][0]["label"] == f"raw pid {os.getpid()}"
    daemon.reload(config)
    client.read_to_end()
    assert not path.exists()


def test_connect_to_waits_for_its_host_and_comes_back(device, free_port, own, serve):
    port = free_port()
    daemon = serve(f'[ports.p]\ndevice = "{device}"\nconnect_to = "localhost:{port}"')
    daemon.wait_for_log(f"cannot connect to localhost:{port}")
    assert daemon.status("p")["listeners"][0]["state"] == "down"
    host = own(socket.create_server(("127.0.0.1", port)))
    host.settimeout(3 * TIMEOUT)
    for text in b"first", b"second":
        far = own(SocketStream(host.accept()[0]))
        far.write(text)
        device.expect(text)
        device.write(text)
        far.expect(text)
        far.close()
