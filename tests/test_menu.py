"""The command key, and each command behind it."""

import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from support import xmodem
from support.client import NAWS, WILL, SocketStream
from support.console import address, new_console, notice
from support.process import end_group
from support.wait import TIMEOUT, wait_until

console = pytest.fixture(new_console, name="console")

KEY, WITH_KEY = b"\x14", 'command_key = "^T"'


def test_with_no_key_set_nothing_is_intercepted(console, telnet):
    console.start()
    client, typed = telnet(console.listen), KEY + b"q" + bytes(range(256))
    client.send(typed)
    console.device.expect(typed)
    console.assert_wired(client)


def test_the_key_means_nothing_on_a_raw_listener(console, tcp):
    console.start(WITH_KEY, "raw = {spare}")
    tcp(console.spare).write(KEY + b"q")
    console.device.expect(KEY + b"q")


def test_another_key_can_be_chosen(console, telnet):
    console.start('command_key = "ctrl-a"')
    client = telnet(console.listen)
    client.send(KEY + b"q\x01?")
    console.device.expect(KEY + b"q")
    notice(client, "press ^A")


def test_help_lists_every_command_and_sends_nothing(console, telnet):
    console.start(WITH_KEY)
    client = telnet(console.listen)
    client.send(KEY + b"?")
    lines = client.read_until(b"itself\r\n").decode().splitlines()[1:]
    assert [line.split()[0] for line in lines] == [*"bwtrlsezacxq?", "^T"]
    console.assert_wired(client)


def test_the_key_twice_sends_it_once_even_in_two_packets(console, telnet):
    console.start(WITH_KEY)
    client = telnet(console.listen)
    client.send(b"a" + KEY)
    client.sync()
    client.send(KEY + b"b")
    console.device.expect(b"a" + KEY + b"b")


def test_an_unknown_command_points_to_the_help(console, telnet):
    console.start(WITH_KEY)
    client = telnet(console.listen)
    client.send(KEY + b"%")
    assert "^T ?" in notice(client, "no such command")
    console.assert_wired(client)


@pytest.mark.parametrize(
    "program", ["plink -telnet -P {} 127.0.0.1", "busybox telnet 127.0.0.1 {}"]
)
def test_a_client_with_no_break_of_its_own_sends_one_and_quits(console, terminal, program):
    console.start(WITH_KEY, "banner = true")
    client = terminal(*program.format(console.listen).split())
    notice(client, "^T ? for help")
    wait_until(client.is_raw, "character mode")
    client.write(b"hi" + KEY + b"b" + b"yo")
    console.device.expect(b"hiyo")
    notice(client, "BREAK sent (500 ms)")
    console.wait_for_record("# break 500 ms by telnet")
    client.write(KEY + b"q")
    notice(client, "disconnected")
    assert console.wait_for_record("# leave").endswith("(quit)")


def test_allow_break_binds_the_menu(console, telnet):
    console.start(WITH_KEY, "allow_break = false")
    client = telnet(console.listen)
    client.send(KEY + b"b")
    assert "allow_break" in notice(client, "no BREAK was sent")
    assert console.status()["counters"]["breaks_sent"] == 0


def test_who_lists_the_clients_and_their_roles(console, telnet):
    console.start(WITH_KEY, 'sharing = "one-writer"')
    writer, watcher = telnet(console.listen), telnet(console.listen)
    watcher.send(KEY + b"w")
    watcher.read_until(f"telnet {address(writer)} may type".encode())
    watcher.read_until(f"telnet {address(watcher)} (you) watches".encode())


def test_only_a_client_with_the_key_is_told_what_others_do(console, telnet):
    console.start("telnet = [{listen}, { listen = {spare}, command_key = true }]")
    plain, told = telnet(console.listen), telnet(console.spare)
    other = telnet(console.spare)
    who = f"telnet {address(other)}"
    other.send(KEY + b"b" + KEY + b"s300\r")
    notice(other, "300 8N1")
    other.send(KEY + b"q")
    assert [notice(told) for _ in range(4)] == [
        f"{who} joined",
        f"BREAK sent (500 ms) by {who}",
        f"the line was set to 300 8N1 by {who}",
        f"{who} left",
    ]
    console.assert_wired(plain)


def test_a_watcher_takes_the_keyboard(console, telnet):
    console.start(WITH_KEY, 'sharing = "one-writer"')
    first, second = telnet(console.listen), telnet(console.listen)
    notice(second, "you are watching")
    second.send(KEY + b"t")
    notice(second, "you have the keyboard")
    notice(first, f"{address(second)} took the keyboard")
    first.send(b"late")
    assert "^T t takes it" in notice(first, "input was dropped")
    console.assert_wired(second)


@pytest.mark.parametrize("command", [b"t", b"x", b"b", b"s300\r", b"ehello\r"])
def test_a_read_only_client_changes_nothing(console, telnet, command):
    console.start(
        "telnet = [{listen}, { listen = {spare}, read_only = true, command_key = true }]",
        '[sequences.hello]\nsteps = [{ send = "hello" }]',
    )
    writer, watcher = telnet(console.listen), telnet(console.spare)
    notice(watcher, "you are watching")
    watcher.send(KEY + command)
    notice(watcher, "read-only")
    console.assert_wired(writer)
    status = console.status()
    assert (status["baud"], status["counters"]["breaks_sent"]) == (9600, 0)


def test_replay_shows_a_screenful_without_replay_lines(console, telnet):
    console.start(WITH_KEY)
    lines = [b"line %d\r\n" % number for number in range(40)]
    console.prints(b"".join(lines))
    client = telnet(console.listen)
    client.send(KEY + b"r")
    shown = client.read_until(lines[-1]).splitlines(keepends=True)
    assert [line for line in shown if line.startswith(b"line")] == lines[-24:]


def test_the_baud_rate_is_asked_for_and_outlasts_the_client(console, telnet):
    daemon = console.start(WITH_KEY)
    client = telnet(console.listen)
    client.send(KEY + b"s")
    client.read_until(b"baud rate")
    client.send(b"115201\x7f0\r\n")
    notice(client, "115200 8N1")
    console.assert_wired(client)
    client.close()
    daemon.wait_for_clients("sw1", 0)
    assert console.status()["baud"] == 115200


@pytest.mark.parametrize("answer", [b"fast\r", b"0\r", b"99999999999\r", b"\r", b"300\x03"])
def test_a_bad_or_cancelled_baud_rate_changes_nothing(console, telnet, answer):
    console.start(WITH_KEY)
    telnet(console.listen).send(KEY + b"s" + answer + b"after")
    console.device.expect(b"after")
    assert console.status()["baud"] == 9600


def test_sequences_are_listed_and_run(console, telnet):
    console.start(WITH_KEY, '[sequences.hello]\nsteps = [{ send = "hello" }]')
    client = telnet(console.listen)
    client.send(KEY + b"e\r")
    notice(client, "sequences: hello")
    client.send(KEY + b"ehelo\r")
    notice(client, "did you mean hello?")
    client.send(KEY + b"ehello\r")
    console.device.expect(b"hello")
    notice(client, "sequence hello is done")


def test_the_windows_size_is_typed_as_an_stty_command(console, telnet):
    console.start(WITH_KEY)
    client = telnet(console.listen)
    client.send(KEY + b"z")
    notice(client, "window's size")
    client.command(WILL, NAWS)
    client.subnegotiate(NAWS, bytes([0, 132, 0, 43]))
    client.send(KEY + b"z")
    console.device.expect(b"stty rows 43 cols 132\r")


def test_abort_drops_only_the_clients_own_queued_input(console, telnet):
    console.start(WITH_KEY, 'telnet = [{ listen = {listen}, line_delay = "1s" }, {spare}]')
    paster, other = telnet(console.listen), telnet(console.spare)
    paster.send(b"x\r" * 100)
    console.device.expect(b"x\r")
    other.send(b"kept")
    other.sync()
    paster.send(KEY + b"a")
    dropped = int(notice(paster, "of queued input").split()[0])
    assert dropped > 100
    console.device.expect(b"x\r" * (99 - dropped // 2) + b"kept")


@pytest.mark.parametrize("key", [b"q", b"Q", b"\x11", b"."])
def test_quit_delivers_what_came_before_it_and_nothing_after(console, telnet, key):
    console.start(WITH_KEY)
    client = telnet(console.listen)
    client.send(b"before" + KEY + key + b"after")
    assert b"disconnected" in client.read_to_end()
    console.device.expect(b"before")
    console.assert_wired(telnet(console.listen))


def test_xmodem_passes_in_transparent_mode_despite_every_setting(console, telnet, own, folder):
    console.start(
        WITH_KEY,
        'encoding = "latin1"\nenter = "crlf"\nchar_delay = "1s"',
        '[triggers.meddler]\nmatch = "busy"\nsend = "meddling"',
    )
    client = telnet(console.listen)
    client.send(KEY + b"x")
    notice(client, "transparent")
    telnet(console.listen)
    console.device.write(b"busy \xe9\r\n")
    client.expect(b"busy \xe9\r\n")

    # Block 20 has the key as its number, and the data have it too.
    file = folder / "image"
    file.write_bytes(content := bytes(range(256)) * 12)
    near, far = socket.socketpair()
    with far:
        sx = subprocess.Popen(["sx", "-bq", file], stdin=far, stdout=far, start_new_session=True)
    sender = own(SocketStream(near))
    try:
        with ThreadPoolExecutor(1) as pool:
            received = pool.submit(xmodem.receive, console.device)
            for size in [132] * 24 + [1]:
                sender.write(client.read_exactly(1))
                client.send(sender.read_exactly(size))
            sender.write(client.read_exactly(1))
        assert received.result() == content
        assert sx.wait(TIMEOUT) == 0
    finally:
        end_group(sx)


def test_a_transparent_client_is_told_who_took_the_keyboard(console, telnet):
    console.start(WITH_KEY)
    other, client = telnet(console.listen), telnet(console.listen)
    client.send(KEY + b"x")
    notice(other, f"{address(client)} has the keyboard for a file transfer")
    other.send(KEY + b"t")
    notice(client, f"{address(other)} took the keyboard")
