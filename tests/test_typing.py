"""What a client types: Enter, pacing, and its window's size."""

import os
import select
import struct
import time

import pytest

from support.bare_pty import BarePty
from support.client import DO, NAWS, WILL
from support.console import Console, notice
from support.ssh import Key, ssh_argv
from support.usage import MIB, Usage
from support.wait import TIMEOUT, wait_until


@pytest.fixture
def device(own, new_path, folder):
    """With no socat in between, bytes come when the daemon writes them."""
    return own(BarePty(new_path(f"tty-{folder.name}-")))


@pytest.fixture
def console(device, free_port, serve):
    return Console(device, free_port, serve)


@pytest.mark.parametrize(("enter", "sent"), [("cr", b"\r"), ("lf", b"\n"), ("crlf", b"\r\n")])
def test_each_clients_enter_becomes_the_ports(console, device, telnet, enter, sent):
    console.start(f"enter = '{enter}'")
    client = telnet(console.listen)
    for piece in b"a\rb\nc\r\nd\r", b"\ne\r\r.":
        client.send(piece)
        client.sync()
    device.expect(b"a|b|c|d|e||.".replace(b"|", sent))
    telnet(console.listen, binary=False).write(b"f\r\0g\r\n.")
    device.expect(b"f|g|.".replace(b"|", sent))


def test_a_listeners_enter_overrides_the_ports(console, device, telnet):
    console.start("enter = 'lf'", "telnet = [{listen}, { listen = {spare}, enter = false }]")
    for port, sent in (console.listen, b"\n."), (console.spare, b"\r\n."):
        telnet(port).send(b"\r\n.")
        device.expect(sent)


def through_small_buffer(device, client, paste):
    """Paste into a 16-byte buffer that empties by a byte a millisecond. Returns the bytes lost.

    Bytes that come together are spread over the time since the last read, so that a delay of
    this process does not count against the daemon.
    """
    got, held, lost, last = b"", 0, 0, time.monotonic()
    client.write(paste)
    while len(got) < len(paste):
        assert select.select([device.fd], [], [], TIMEOUT)[0], f"only {len(got)} bytes came"
        before = time.monotonic()
        chunk = os.read(device.fd, 1 << 16)
        held = max(0, held + len(chunk) - (time.monotonic() - last) * 1000)
        lost += max(0, held - 16)
        got, held, last = got + chunk, min(held, 16), before
    assert got == paste
    return lost


def test_char_delay_gets_a_paste_into_a_slow_16_byte_buffer(console, device, tcp):
    console.start("raw = [{ listen = {spare}, char_delay = '2ms' }]")
    paste = b"".join(b"interface Ethernet%d\r" % n for n in range(12))
    assert through_small_buffer(device, tcp(console.spare), paste) == 0
    console.reload("raw = {spare}")
    assert through_small_buffer(device, tcp(console.spare), paste * 40) > 0


def test_line_delay_pauses_after_each_whole_line(console, device, telnet):
    console.start("line_delay = '200ms'")
    client, lines = telnet(console.listen), [b"one\r\n", b"two\r", b"three\n", b"four"]
    start = time.monotonic()
    client.send(b"".join(lines))
    for number, line in enumerate(lines):
        device.expect(line)
        assert time.monotonic() - start >= 0.2 * number


def test_cr_lf_is_not_split_by_a_pause_and_a_waiting_paste_can_be_aborted(console, device, telnet):
    console.start("line_delay = '10s'", "command_key = true")
    client = telnet(console.listen)
    client.send(b"one\r\ntwo\r\nthree\r\n")
    device.expect(b"one\r\n", timeout=5)
    client.send(b"\x14a")
    assert notice(client, "dropped").startswith("12 bytes")


def test_a_paced_paste_arrives_whole_after_its_client_has_left(console, device, tcp):
    console.start("raw = {spare}", "char_delay = '2ms'")
    client, paste = tcp(console.spare), b"0123456789" * 20
    client.write(paste)
    client.close()
    device.expect(paste)


def test_a_long_paced_paste_takes_bounded_memory_and_delays_no_other_port(
    console, device, free_port, new_device, tcp
):
    other, port = new_device(), free_port()
    daemon = console.start(
        "raw = {spare}", "line_delay = '1ms'", f'[ports.other]\ndevice = "{other}"\nraw = {port}'
    )
    usage = Usage(daemon.process)
    before = usage.peak_memory()
    paste = b"".join(b"%08d" % n * 8192 + b"\r" for n in range(400))
    pasting = tcp(console.spare).write_in_background(paste)
    neighbour, step = tcp(port), len(paste) // 100
    for at in range(0, len(paste), step):
        device.expect(paste[at : at + step])
        neighbour.write(b"ping")
        other.expect(b"ping")
    pasting.result()
    assert usage.peak_memory() - before < 8 * MIB < len(paste) / 3


def wait_for_window(console, rows, cols):
    def windows():
        return [client["window"] for client in console.status()["clients"]]

    wait_until(lambda: windows() == [{"rows": rows, "cols": cols}], f"a window of {cols}x{rows}")


@pytest.mark.parametrize("way", ["telnet", "ssh", "connect"])
def test_a_real_clients_window_is_in_status_and_can_be_typed_as_stty(
    console, device, folder, terminal, way
):
    key = Key(folder / "key")
    user = f'[users.u]\nssh_keys = ["{key.public}"]\nwrite = ["*"]'
    daemon = console.start("command_key = '^T'", "[server]\nssh = {spare}", user)
    argv = {
        "telnet": ["telnet", "127.0.0.1", console.listen],
        "ssh": ssh_argv(console.spare, "u:sw1", key=key),
        "connect": daemon.argv("connect", "sw1"),
    }
    client = terminal(*argv[way], size=(30, 100))
    wait_for_window(console, 30, 100)
    wait_until(client.is_raw, "the client to take its terminal")
    client.write(b"x")
    device.expect(b"x")
    client.resize(50, 255)
    wait_for_window(console, 50, 255)
    assert "255x50" in daemon.run("status").stdout
    client.write(b"\x14z")
    device.expect(b"stty rows 50 cols 255\r")


def test_stty_is_typed_only_once_the_size_is_known_and_ends_in_the_ports_enter(
    console, device, telnet
):
    console.start("command_key = true", "enter = 'lf'")
    client = telnet(console.listen)
    client.wait_for_command(DO, NAWS)
    client.send(b"\x14z")
    notice(client, "has not told its window's size")
    client.command(WILL, NAWS)
    client.subnegotiate(NAWS, struct.pack(">HH", 132, 43))
    client.send(b"\x14z")
    device.expect(b"stty rows 43 cols 132\n")
