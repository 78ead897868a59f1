"""Devices that move at 300, 9600 and 115200 baud: on a PTY, at another server, behind a gateway."""

import time

import pytest

from support.client import BRK, IAC, escape
from support.ledger import balanced_counters
from support.numbered import output
from support.shim import BREAK
from support.slow.line import RATES, WAYS
from support.slow.pace import Slow
from support.slow.remote import RemoteEnd
from support.wait import wait_until
from support.wiring import assert_wired

# A tcp:// device has no BREAK, and the shim that shows one on a PTY is only for rackline.
WAYS_WITH_BREAK = ["pty", "telnet", "rfc2217", "rackline-telnet", "rackline-rfc2217"]


def text(count, name=0):
    return output(name, 0, count)


@pytest.mark.parametrize("baud", RATES)
def test_the_rig_is_no_faster_than_its_line(baud, device, own, serve, free_port, tcp):
    port = free_port()
    serve(f'[ports.sw1]\ndevice = "{device}"\nraw = {port}\n')
    client, half_a_second = tcp(port), text(baud // 20)
    assert_wired(client, device)
    start = time.monotonic()
    slow = own(Slow(device, baud))
    client.write(half_a_second)
    slow.expect(half_a_second)
    read = time.monotonic()
    slow.write(half_a_second)
    client.expect(half_a_second)
    assert min(read - start, time.monotonic() - read) >= 0.5


@pytest.mark.parametrize("baud", RATES)
@pytest.mark.parametrize("way", WAYS)
def test_data_passes_both_ways_at_once(way, baud, slow_line, own, telnet):
    line = slow_line(way, baud)
    client = own(Slow(telnet(line.telnet), baud))
    typed, printed = text(baud // 10, 1), text(baud // 10, 2)
    client.stream.send(typed)
    line.device.write(printed)
    line.device.expect(typed)
    client.expect(printed)
    line.assert_delivered(len(typed))
    assert line.status()["counters"]["bytes_from_device"] == len(printed)


@pytest.mark.parametrize("baud", RATES)
@pytest.mark.parametrize("way", WAYS_WITH_BREAK)
def test_a_break_keeps_its_place_in_the_input(way, baud, slow_line, shim, telnet):
    line = slow_line(way, baud, env=shim.env)
    before = text(baud // 10)
    telnet(line.telnet).write(escape(before) + bytes([IAC, BRK]) + b"after")
    line.device.expect(before + BREAK + b"after")
    line.assert_delivered(len(before + b"after"))


@pytest.mark.side_by_side
@pytest.mark.parametrize("way", WAYS_WITH_BREAK)
def test_a_break_waits_for_a_long_paste_that_still_moves(way, slow_line, shim, telnet):
    line = slow_line(way, 9600, env=shim.env)
    before, client = text(150_000), telnet(line.telnet)
    client.write(escape(before) + bytes([IAC, BRK]) + b"after")
    line.device.run_for(25)
    line.device.speed_up()
    line.device.expect(before + BREAK + b"after")
    counters = line.settled_counters()
    assert (counters["breaks_sent"], counters["breaks_refused"]) == (1, 0)


@pytest.mark.parametrize("baud", RATES)
@pytest.mark.parametrize("way", WAYS)
def test_a_kick_ends_a_paste_and_the_counters_say_where(way, baud, slow_line, tcp):
    """What a PTY or a socket has taken cannot be called back, so it counts as delivered."""
    line = slow_line(way, baud)
    paste = text(8 << 20)
    line.paste(paste)
    line.device.run_for(0.3)
    wait_until(lambda: line.status()["queued_input_bytes"] >= 200_000, "the queue to fill")
    line.daemon.run("kick", "sw1")
    kicked = line.status()
    assert kicked["clients"] == []
    assert kicked["queued_input_bytes"] <= 256 << 10
    assert balanced_counters(kicked)["input_dropped_bytes"] > 0

    line.device.speed_up()
    counters = line.settled_counters()
    assert counters["bytes_from_clients"] == kicked["counters"]["bytes_from_clients"]
    tcp(line.raw).write(b"next")
    line.device.expect(paste[: counters["bytes_to_device"]] + b"next")


@pytest.mark.side_by_side
@pytest.mark.parametrize("baud", [300, 9600])
@pytest.mark.parametrize("way", ["pty", "tcp", "rfc2217"])
def test_the_paste_of_a_client_that_has_left_arrives_whole(way, baud, slow_line):
    """The kernel frees room in steps, and at these rates one step can take minutes."""
    line = slow_line(way, baud)
    paste = text(250_000)
    line.paste(paste)
    line.device.run_for(30)
    line.device.speed_up()
    line.device.expect(paste)
    line.assert_delivered(len(paste))


@pytest.mark.side_by_side
def test_300_000_bytes_reach_a_tcp_device_that_reads_at_115200(slow_line):
    line = slow_line("tcp", 115200)
    paste = text(300_000)
    line.paste(paste)
    line.device.expect(paste, timeout=80)
    line.assert_delivered(len(paste))


@pytest.mark.side_by_side
@pytest.mark.timeout(300)
@pytest.mark.parametrize(
    "way, baud", [("rackline-tcp", 300), ("rackline-rfc2217", 9600), ("ser2net-rfc2217", 9600)]
)
def test_megabytes_pass_a_gateway_to_a_slow_line(way, baud, slow_line):
    """The gateway's window stays closed for longer than a dead peer is given."""
    line = slow_line(way, baud)
    paste = text(8 << 20)
    line.paste(paste)
    for _ in range(9):
        line.device.run_for(10)
        assert line.status()["counters"]["device_losses"] == 0
    assert balanced_counters(line.status())["input_dropped_bytes"] == 0
    line.device.speed_up()
    line.device.expect(paste, timeout=60)
    line.assert_delivered(len(paste))


@pytest.mark.side_by_side
def test_a_departed_clients_input_is_dropped_when_the_line_has_really_stopped(slow_line, tcp):
    line = slow_line("pty", 115200)
    line.device.baud = 0
    paste = text(200_000)
    line.paste(paste)
    wait_until(lambda: line.status()["counters"]["input_dropped_bytes"], "the drop", timeout=60)
    assert "the device took nothing for" in wait_until(
        lambda: (log := line.daemon.run("log", "sw1").stdout).count("dropped") and log, "its record"
    )
    line.device.speed_up()
    counters = line.settled_counters()
    assert counters["bytes_from_clients"] == len(paste)
    tcp(line.raw).write(b"next")
    line.device.expect(paste[: counters["bytes_to_device"]] + b"next")


@pytest.fixture
def rounding_server(own, free_port, serve):
    """A port at 115200 baud, whose RFC 2217 server answers with another rate."""

    def start(true_rate):
        end = own(RemoteEnd("rfc2217", free_port(), {115200: true_rate}))
        device, port = own(Slow(end, true_rate)), free_port()
        return serve(f'[ports.sw1]\ndevice = "{end}"\nbaud = 115200\nraw = {port}\n'), device, port

    return start


@pytest.mark.parametrize("true_rate, warns", [(115384, False), (117647, True)])
def test_a_server_may_answer_with_its_true_rate(true_rate, warns, rounding_server, tcp):
    daemon, device, port = rounding_server(true_rate)
    daemon.wait_for_state("sw1", "up")
    status = daemon.status("sw1")
    assert (status["baud"], status["actual_baud"]) == (115200, true_rate)
    assert any(str(true_rate) in warning for warning in status["warnings"]) == warns
    assert_wired(tcp(port), device)


def test_a_servers_rate_that_is_too_far_off_keeps_the_port_down(rounding_server):
    daemon, _, _ = rounding_server(125000)
    daemon.wait_for_log("refused baud = 115200.*125000")
    assert daemon.status("sw1")["state"] == "down"


@pytest.mark.side_by_side
def test_a_break_that_a_stalled_server_refused_is_not_sent_when_it_wakes(slow_line):
    line = slow_line("rfc2217", 9600)
    line.device.baud = 0
    time.sleep(0.2)
    result = line.daemon.run("break", "sw1", check=False, timeout=60)
    assert result.returncode == 1 and "it did not answer" in result.stderr
    line.device.speed_up()
    line.device.assert_quiet(1)
