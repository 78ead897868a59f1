"""Clients that read at a line's rate, stop reading, or go with their input still queued."""

import re
import socket
import time

import pytest

from support.bare_pty import BarePty
from support.client import SocketStream
from support.console import Console, notice
from support.ledger import balanced_counters
from support.numbered import output
from support.slow.pace import Slow
from support.ssh import Key, Piped, ssh_argv
from support.users import user
from support.wait import wait_until


@pytest.fixture
def console(own, folder, free_port, serve):
    return Console(own(BarePty(folder / f"tty-{folder.name}")), free_port, serve)


@pytest.mark.side_by_side
@pytest.mark.timeout(300)
def test_clients_that_read_slowly_but_steadily_stay(console, folder, free_port, own, tcp, telnet):
    """TCP keeps the window of each closed for longer than a dead peer is given."""
    key, ssh = Key(folder / "key"), free_port()
    daemon = console.start(
        "raw = {spare}", f"[server]\nssh = {ssh}", user("ann", "read", keys=[key])
    )
    kinds = (
        lambda: tcp(console.spare),
        lambda: telnet(console.listen),
        lambda: own(Piped(*ssh_argv(ssh, "ann:sw1", key=key, flags=["-T"]))),
    )
    clients = [own(Slow(connect(), 10 * rate)) for rate in (300, 2000) for connect in kinds]
    daemon.wait_for_clients("sw1", len(clients))
    printed = output(0, 0, 3 << 20)
    console.prints(printed)
    clients[0].run_for(90)
    assert len(console.status()["clients"]) == len(clients)
    for client in clients:
        client.speed_up()
        client.expect(printed, timeout=60)
    assert console.status()["counters"]["skipped_bytes"] == 0


@pytest.mark.side_by_side
@pytest.mark.timeout(300)
@pytest.mark.parametrize("size, buffer", [(130_000, 8192), (300_000, 65536)])
def test_a_slow_raw_client_gets_all_that_a_lost_device_printed(size, buffer, console, own):
    daemon = console.start("raw = {spare}")
    connection = own(socket.socket())
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, buffer)
    connection.connect(("127.0.0.1", console.spare))
    client = own(Slow(SocketStream(connection), 38400))
    daemon.wait_for_clients("sw1", 1)
    printed = output(0, 0, size)
    console.prints(printed)
    console.device.unplug()
    client.expect(printed, timeout=200)
    assert client.read_to_end() == b""
    assert console.status()["counters"]["skipped_bytes"] == 0


@pytest.mark.side_by_side
@pytest.mark.timeout(300)
def test_a_client_that_reads_none_of_that_is_closed_and_the_loss_is_counted(console, tcp):
    daemon = console.start("raw = {spare}")
    client = tcp(console.spare)
    daemon.wait_for_clients("sw1", 1)
    printed = output(0, 0, 1_000_000)
    console.prints(printed)
    console.device.unplug()

    def has_lost_output():
        time.sleep(1)
        return console.status()["counters"]["skipped_bytes"]

    wait_until(has_lost_output, "the loss to be counted", timeout=150)
    got = client.read_to_end()
    assert got == printed[: len(got)]
    assert len(got) + console.status()["counters"]["skipped_bytes"] == len(printed)
    assert console.status()["clients"] == []


@pytest.mark.parametrize("protocol", ["raw", "telnet"])
def test_a_reset_frees_the_seat_of_a_paced_paste_and_a_newcomer_is_told_what_is_ahead(
    protocol, console, tcp, telnet
):
    daemon = console.start("raw = {spare}", 'sharing = "exclusive"', 'char_delay = "10ms"')
    client = tcp(console.spare) if protocol == "raw" else telnet(console.listen)
    client.write(b"x" * 400_000)
    console.device.expect(b"x" * 50)
    client.reset()
    before = console.status()["counters"]["bytes_to_device"]
    status = wait_until(lambda: not (now := console.status())["clients"] and now, "the seat")
    # The paced characters are the clock, since a busy host slows them as it does the daemon.
    assert status["counters"]["bytes_to_device"] - before <= 500

    told = notice(telnet(console.listen), "ahead")
    assert re.search(r"\d", told), told
    assert balanced_counters(console.status())["input_dropped_bytes"] == 0
    daemon.run("kick", "sw1")
    assert balanced_counters(console.status())["input_dropped_bytes"] > 200_000


def test_a_watcher_that_comes_and_goes_cannot_rotate_the_log_away(console, tcp):
    daemon = console.start(
        "raw = {spare}",
        "max_clients = 200",
        "read_only = true",
        'log_max_size = "128 KiB"',
        "log_keep = 0",
    )
    console.prints(b"the first line\r\n")
    for _ in range(20):
        # Fewer than the listener's backlog at once, so that each connection is accepted.
        goal = visits(console) + 100
        for _ in range(100):
            tcp(console.spare).close()
        wait_until(lambda goal=goal: visits(console) >= goal, "the visits")
    daemon.wait_for_clients("sw1", 0)
    console.prints(b"the last line\r\n")
    console.wait_for_record("| the last line")
    records = console.records()
    assert "| the first line" in records
    assert any(record.startswith("# attach raw") for record in records)
    assert any(record.startswith("# frequent events") for record in records)


def visits(console):
    counters = console.status()["counters"]
    return counters["connections"] + counters["connections_refused"]
