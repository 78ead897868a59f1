"""Several clients on one port: who may type, what a newcomer sees, and readers that lag."""

import random
import re
import time
from pathlib import Path

import pytest

from support.client import BRK
from support.console import address, new_console, notice

console = pytest.fixture(new_console, name="console")

MIB = 1 << 20
WITH_WATCHERS = "telnet = [{listen}, { listen = {spare}, read_only = true }]"


def letters(size):
    """Output in which a hole or a repeat shows, and which telnet does not escape."""
    return random.Random(size).randbytes(size // 2).hex().encode()


def peak_memory(daemon):
    status = Path(f"/proc/{daemon.process.pid}/status").read_text()
    return int(re.search(r"VmHWM:\s*(\d+) kB", status)[1]) << 10


def greeting(console, client):
    """All that a client gets before live output."""
    console.device.write(b"<live>")
    return client.read_until(b"<live>").removesuffix(b"<live>")


def test_on_a_shared_port_all_type_and_all_see(console, telnet):
    console.start()
    clients = [telnet(console.listen) for _ in range(3)]
    for number, client in enumerate(clients):
        client.send(b"from %d" % number)
        console.device.expect(b"from %d" % number)
    console.device.write(b"for all")
    for client in clients:
        client.expect(b"for all")


def test_one_writer_drops_a_watchers_input_and_break_and_says_why(console, telnet):
    console.start('sharing = "one-writer"')
    writer, watcher = telnet(console.listen), telnet(console.listen)
    watcher.send(b"reboot\r")
    assert f"{address(writer)} has the keyboard" in notice(watcher, "input was dropped")
    watcher.command(BRK)
    notice(watcher, "no BREAK was sent")
    console.assert_wired(writer)
    watcher.expect(b"pong")
    counters = console.status()["counters"]
    assert (counters["input_dropped_bytes"], counters["breaks_sent"]) == (7, 0)


def test_one_writer_promotes_the_next_client_that_may_type(console, telnet):
    console.start('sharing = "one-writer"', WITH_WATCHERS)
    first, _read_only = telnet(console.listen), telnet(console.spare)
    second, _third = telnet(console.listen), telnet(console.listen)
    first.close()
    notice(second, "you have the keyboard")
    console.assert_wired(second)
    assert [each["may_type"] for each in console.status()["clients"]] == [False, True, False]


def test_a_raw_client_whose_input_is_refused_is_closed(console, telnet, tcp):
    console.start('sharing = "one-writer"', "raw = {spare}")
    writer, script = telnet(console.listen), tcp(console.spare)
    script.write(b"reboot\r")
    assert script.read_to_end() == b""
    console.assert_wired(writer)


def test_exclusive_tells_a_newcomer_who_has_the_port(console, telnet):
    daemon = console.start('sharing = "exclusive"')
    holder, newcomer = telnet(console.listen), telnet(console.listen, binary=None)
    assert f"sw1 is in use by telnet {address(holder)}".encode() in newcomer.read_to_end()
    console.assert_wired(holder)
    holder.close()
    daemon.wait_for_clients("sw1", 0)
    console.assert_wired(telnet(console.listen))


def test_takeover_closes_the_holder_and_says_who_came(console, telnet):
    console.start('sharing = "takeover"')
    holder, newcomer = telnet(console.listen), telnet(console.listen)
    assert f"taken over by telnet {address(newcomer)}".encode() in holder.read_to_end()
    console.assert_wired(newcomer)


@pytest.mark.parametrize("mode", ["exclusive", "takeover"])
def test_a_read_only_client_neither_takes_a_port_nor_loses_it(console, telnet, mode):
    console.start(f'sharing = "{mode}"', WITH_WATCHERS)
    early, writer, late = telnet(console.spare), telnet(console.listen), telnet(console.spare)
    console.assert_wired(writer)
    early.expect(b"pong")
    late.expect(b"pong")


def test_max_clients_counts_every_listener_and_frees_seats(console, telnet, tcp):
    daemon = console.start("max_clients = 2", "raw = {spare}")
    first, _second = telnet(console.listen), tcp(console.spare)
    daemon.wait_for_clients("sw1", 2)
    assert b"max_clients is 2" in telnet(console.listen, binary=None).read_to_end()
    assert tcp(console.spare).read_to_end() == b""
    assert console.status()["counters"]["connections_refused"] == 2
    first.reset()
    daemon.wait_for_clients("sw1", 1)
    console.assert_wired(telnet(console.listen))


def test_48_clients_that_come_at_once_are_all_served(console, tcp):
    daemon = console.start("max_clients = 48", "raw = {spare}")
    clients = [tcp(console.spare) for _ in range(48)]
    daemon.wait_for_clients("sw1", 48)
    console.device.write(b"for all")
    for client in clients:
        client.expect(b"for all")


def test_idle_timeout_closes_the_silent_client_and_keeps_the_one_that_types(console, telnet):
    console.start('idle_timeout = "2s"')
    # The busy one is the older, so it would go first if typing did not count.
    busy = telnet(console.listen)
    started = time.monotonic()
    silent = telnet(console.listen)
    said = b""
    while not silent.ended:
        assert time.monotonic() - started < 20, "the silent client was never closed"
        busy.send(b".")
        console.device.expect(b".")
        said += silent.drain(0.1)
    assert time.monotonic() - started >= 2
    assert b"disconnected: idle for 2s" in said
    console.assert_wired(busy)


def test_the_banner_names_the_port_its_line_and_who_is_here(console, telnet):
    console.start("banner = true", 'description = "core switch"', "baud = 115200")
    first, second = telnet(console.listen), telnet(console.listen)
    assert notice(first) == "sw1 (core switch), 115200 8N1; nobody else is here"
    assert notice(second).endswith(f"also here: telnet {address(first)}")


def test_a_banner_and_a_replay_reach_telnet_but_never_a_raw_stream(console, telnet, tcp):
    daemon = console.start('banner = "Lab\\nKeep out\\n"', "replay_lines = 3", "raw = {spare}")
    console.prints(b"one\r\ntwo\r\nthree\r\nlogin: ")
    person, script = telnet(console.listen), tcp(console.spare)
    daemon.wait_for_clients("sw1", 2)
    assert greeting(console, person) == b"Lab\r\nKeep out\r\ntwo\r\nthree\r\nlogin: "
    script.expect(b"<live>")


def test_by_default_a_newcomer_gets_only_new_output(console, telnet):
    console.start()
    console.prints(b"earlier\r\n")
    assert greeting(console, telnet(console.listen)) == b""


@pytest.mark.parametrize("mode", ["text", "raw"])
def test_a_replay_outlasts_a_restart(console, telnet, mode):
    daemon = console.start("replay_lines = 3", f'log = "{mode}"')
    console.prints(b"one\r\ntwo\r\n\x1b[31mpanic\x1b[0m\r\n")
    daemon.stop()
    daemon.start()
    console.prints(b"login: ")
    assert greeting(console, telnet(console.listen)) == b"two\r\n\x1b[31mpanic\x1b[0m\r\nlogin: "


def test_a_replay_has_nothing_that_a_terminal_answers(console, telnet):
    console.start("replay_lines = 5")
    console.prints(b"a\x1b[6nb\x1b[cc\x05d\x1b]11;?\x07e\x1bP$qm\x1b\\f\x1bZg\xc2\x9b6nh\r\n")
    assert greeting(console, telnet(console.listen)) == b"abcdefgh\r\n"


def test_a_replay_that_lacks_room_starts_at_a_whole_line(console, telnet):
    console.start("replay_lines = 100")
    line = b"> " + b"\x1b[1;32mok\x1b[0m" * 200 + b"\r\n"
    console.prints(line * 100)
    assert set(greeting(console, telnet(console.listen)).splitlines(keepends=True)) == {line}


def test_a_replay_joins_live_output_with_no_hole_and_no_repeat(console, telnet):
    console.start("replay_lines = 5")
    console.prints(b"0\r\n")
    output = b"".join(b"%d\r\n" % number for number in range(1, 200_000))
    writing = console.device.write_in_background(output)
    client = telnet(console.listen)
    writing.result()
    got = greeting(console, client)
    assert got and (b"\n0\r\n" + output).endswith(b"\n" + got)


def test_a_stalled_reader_costs_another_nothing_of_50_mb_and_memory_stays_flat(console, telnet):
    daemon = console.start('log = "off"')
    stalled, reader = telnet(console.listen), telnet(console.listen)
    before, block = peak_memory(daemon), letters(MIB)
    for _ in range(50):
        console.device.write(block)
        reader.expect(block)
    assert peak_memory(daemon) - before < 16 * MIB

    console.device.write(b"END")
    # The kernel may take a little more from a stalled socket, so there can be several holes.
    hole = rb"(?:\r\n)?\[rackline: (\d+) bytes skipped[^\]]*\]\r\n"
    parts = re.split(hole, stalled.read_until(b"END"))
    pieces, holes = parts[::2], [int(count) for count in parts[1::2]]
    output, at = block * 50 + b"END", 0
    for piece, skipped in zip(pieces, [*holes, 0], strict=True):
        assert output.startswith(piece, at)
        at += len(piece) + skipped
    assert at == len(output) and len(pieces[-1]) >= 4 * MIB
    assert console.status()["counters"]["skipped_bytes"] == sum(holes) > 0


def test_a_lone_stalled_reader_is_reported_and_costs_the_log_nothing(console, telnet):
    daemon = console.start('log = "raw"')
    stalled, output = telnet(console.listen), letters(12 * MIB)
    console.prints(output)
    console.wait_for_counter("skipped_bytes", 1)
    console.wait_for_record(f"# telnet {address(stalled)} reads too slowly")
    daemon.stop()
    assert (daemon.log_dir / "sw1.raw").read_bytes() == output


def test_a_reader_may_fall_4_mib_behind(console, tcp):
    daemon = console.start("raw = {spare}")
    client, output = tcp(console.spare), letters(4 * MIB)
    daemon.wait_for_clients("sw1", 1)
    console.prints(output)
    client.expect(output)


def test_a_slow_reader_holds_the_device_back_and_loses_nothing(console, tcp):
    daemon = console.start("raw = {spare}", 'log = "off"')
    output = letters(10 * MIB)
    for _ in range(5):
        client, got, longest_pause = tcp(console.spare), bytearray(), 0
        daemon.wait_for_clients("sw1", 1)
        writing = console.device.write_in_background(output)
        while not writing.done() and not client.ended:
            started = time.monotonic()
            time.sleep(0.01)
            client.socket.settimeout(20)
            got += (chunk := client.socket.recv(32 << 10))
            client.ended = not chunk
            longest_pause = max(longest_pause, time.monotonic() - started)
        writing.result()
        # A loaded machine can make this reader a stalled one, and then the try shows nothing.
        if not client.ended or longest_pause < 0.03:
            break
    assert len(got) > 4 * MIB, "the device was not held back"
    assert got + client.read_exactly(len(output) - len(got)) == output


@pytest.mark.parametrize(
    "listener", ["raw = {spare}", "telnet = { listen = {spare}, notices = false }"]
)
def test_a_stalled_client_that_cannot_be_told_is_closed_without_a_hole(console, telnet, listener):
    daemon = console.start(listener, 'log = "off"')
    stalled, output = telnet(console.spare, binary=None), letters(12 * MIB)
    daemon.wait_for_clients("sw1", 1)
    console.prints(output)
    daemon.wait_for_clients("sw1", 0)
    got = stalled.read_to_end()
    assert got and output.startswith(got)
    daemon.wait_for_log("reads too slowly")


def test_with_flow_control_a_stalled_raw_client_holds_the_device(console, tcp):
    daemon = console.start("raw = {spare}", 'flow = "rtscts"', 'log = "off"')
    client, output = tcp(console.spare), letters(12 * MIB)
    daemon.wait_for_clients("sw1", 1)
    writing = console.device.write_in_background(output)
    console.wait_for_counter("bytes_from_device", 4 * MIB)
    with pytest.raises(TimeoutError):
        writing.result(timeout=1)
    client.expect(output)


def test_a_client_that_closes_frees_its_seat_though_the_device_takes_nothing(console, telnet):
    daemon = console.start('sharing = "exclusive"')
    client = telnet(console.listen)
    client.send(b"x" * 200_000)
    client.close()
    daemon.wait_for_clients("sw1", 0)
    telnet(console.listen)
    counters = console.status()["counters"]
    assert counters["connections"] == 2 and counters["bytes_to_device"] < 200_000
