"""Another server's port as the device: a real ser2net, and a second rackline."""

import random
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest
import serial

from support import comport as cp
from support.client import BRK, COM_PORT, DO, IAC, SB, SocketStream, escape
from support.comport import BAUD, CONTROL, ComPort
from support.console import notice
from support.process import run
from support.wait import TIMEOUT, wait_until
from support.wiring import EVERY_BYTE, assert_wired

SCHEMES = ["tcp", "telnet", "rfc2217"]
LISTENERS = {"tcp": "raw", "telnet": "telnet", "rfc2217": "rfc2217"}
ACCEPTERS = {"tcp": "tcp", "telnet": "telnet,tcp", "rfc2217": "telnet(rfc2217),tcp"}


class Front:
    """The daemon under test. Its port `front` leads to `far_port`."""

    def __init__(self, serve, free_port, scheme, far_port, keys):
        self.telnet, self.rfc2217 = free_port(), free_port()
        self.url = f"{scheme}://127.0.0.1:{far_port}"
        self.daemon = serve(
            f'[ports.front]\ndevice = "{self.url}"\n'
            f"telnet = {self.telnet}\nrfc2217 = {self.rfc2217}\n{keys}\n"
        )

    def status(self):
        return self.daemon.status("front")


@pytest.fixture
def far_port(free_port):
    return free_port()


@pytest.fixture
def front(serve, free_port, far_port):
    return lambda scheme, keys="": Front(serve, free_port, scheme, far_port, keys)


@pytest.fixture
def far_rackline(device, serve, far_port):
    def start(scheme, keys=""):
        return serve(f'[ports.far]\ndevice = "{device}"\n{LISTENERS[scheme]} = {far_port}\n{keys}')

    return start


@pytest.fixture
def far_ser2net(device, ser2net, far_port):
    def start(scheme):
        yaml = (
            f"connection: &far\n  accepter: {ACCEPTERS[scheme]},127.0.0.1,{far_port}\n"
            f"  connector: serialdev,{device},9600n81,local\n"
        )
        return ser2net(yaml, far_port)

    return start


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("peer", ["far_rackline", "far_ser2net"])
def test_every_byte_passes_and_a_client_outlasts_the_far_server(
    peer, scheme, request, device, front, telnet
):
    start_far = request.getfixturevalue(peer)
    far = start_far(scheme)
    near = front(scheme)
    client = telnet(near.telnet)
    assert_wired(client, device, skip_output=True)
    client.send(EVERY_BYTE)
    device.expect(EVERY_BYTE)
    device.write(EVERY_BYTE)
    client.expect(EVERY_BYTE)

    far.close()
    client.read_until(f"the device is down: lost {near.url}".encode())
    start_far(scheme)
    client.read_match(rb"the device is back.*\n")
    assert_wired(client, device, skip_output=True)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_megabytes_pass_unchanged_each_way(scheme, device, far_rackline, front, telnet):
    far_rackline(scheme)
    client = telnet(front(scheme).telnet)
    data = random.Random(1).randbytes(2 << 20)
    for sender, wire, receiver in (client, escape(data), device), (device, data, client):
        sending = sender.write_in_background(wire)
        receiver.expect(data)
        sending.result()


def test_a_far_port_that_is_busy_is_taken_when_it_is_free(
    device, far_port, far_ser2net, front, telnet
):
    far_ser2net("rfc2217")
    rival = telnet(far_port, binary=None)
    assert_wired(rival, device, skip_output=True)
    near = front("rfc2217")
    assert "busy" in near.status()["error"]
    rival.close()
    near.daemon.wait_for_state("front", "up")
    assert_wired(telnet(near.telnet), device, skip_output=True)


def test_a_server_that_agrees_and_then_hangs_up_is_not_said_to_refuse_a_setting(
    far_port, front, own
):
    server = own(socket.create_server(("127.0.0.1", far_port)))
    server.settimeout(TIMEOUT)

    def agree_and_hang_up():
        far = SocketStream(server.accept()[0])
        far.write(bytes([IAC, DO, COM_PORT]))
        far.read_until(bytes([IAC, SB, COM_PORT, BAUD]))
        far.close()

    with ThreadPoolExecutor() as pool:
        served = pool.submit(agree_and_hang_up)
        near = front("rfc2217")
        served.result()
    near.daemon.wait_for_log(f"lost {near.url} while setting its line")
    assert "(is that port busy?)" in near.daemon.log and "refused baud" not in near.daemon.log


def test_a_server_that_is_not_there_yet_is_named_and_tried_again(far_rackline, front):
    near = front("telnet")
    assert f"cannot connect to {near.url}: connection refused" in near.status()["error"]
    far_rackline("telnet")
    near.daemon.wait_for_state("front", "up")


@pytest.mark.parametrize("peer", ["far_rackline", "far_ser2net"])
def test_rfc2217_to_a_plain_telnet_port_is_an_error(peer, request, front):
    request.getfixturevalue(peer)("telnet")
    near = front("rfc2217")
    near.daemon.wait_for_log("did not agree to RFC 2217")
    assert near.status()["state"] == "down"


def test_a_silent_server_does_not_hold_up_another_port(
    device, far_port, free_port, front, own, tcp
):
    own(socket.create_server(("127.0.0.1", far_port)))
    port = free_port()
    near = front("rfc2217", f'[ports.local]\ndevice = "{device}"\nraw = {port}')
    assert_wired(tcp(port), device, skip_output=True)
    assert near.status()["state"] == "down"


def test_telnet_passes_a_break_on_for_the_far_server_to_time(device, far_rackline, front, telnet):
    far = far_rackline("telnet", "break_ms = 600")
    client = telnet(front("telnet").telnet)
    client.write(b"hi\xff\xf3yo")
    device.expect(b"hiyo")
    far.wait_for_log("BREAK .*: 600 ms")


def test_rfc2217_passes_a_break_on_with_its_length(far_rackline, front):
    far = far_rackline("rfc2217")
    assert "700" in front("rfc2217").daemon.run("break", "front", 700).stdout
    assert 700 <= int(far.wait_for_log(r"BREAK .*: (\d+) ms")[1]) < 3000


@pytest.mark.parametrize("scheme", ["telnet", "rfc2217"])
def test_ser2net_takes_a_break_and_goes_on(scheme, device, far_ser2net, front, telnet):
    far_ser2net(scheme)
    near = front(scheme)
    client = telnet(near.telnet)
    client.command(BRK)
    assert_wired(client, device, skip_output=True)
    assert near.status()["counters"]["breaks_sent"] == 1


def test_a_break_waits_for_input_that_the_far_server_still_holds(
    device, far_rackline, front, telnet
):
    """The far server needs 4 s for the input, like a slow line after a paste."""
    far = far_rackline("rfc2217", 'char_delay = "100ms"')
    client = telnet(front("rfc2217").telnet)
    client.write(b"x" * 40 + b"\xff\xf3y")
    device.expect(b"x" * 40 + b"y")
    assert int(far.wait_for_log(r"BREAK .*: (\d+) ms")[1]) >= 500


@pytest.mark.parametrize(("scheme", "keys"), [("tcp", ""), ("rfc2217", "allow_break = false")])
def test_a_break_that_cannot_be_passed_on_is_reported(scheme, keys, far_rackline, front, telnet):
    far_rackline(scheme, keys)
    near = front(scheme)
    client = telnet(near.telnet)
    client.command(BRK)
    assert "no BREAK was sent" in notice(client)
    assert near.daemon.run("break", "front", check=False).returncode == 1
    assert near.status()["counters"]["breaks_sent"] == 0


def test_settings_pass_through_to_rackline_and_are_undone(far_rackline, front, own):
    far = far_rackline("rfc2217")

    def far_line():
        status = far.status("far")
        return tuple(status[key] for key in ("baud", "format", "flow", "dtr", "rts"))

    near = front("rfc2217", 'baud = 4800\nformat = "7E2"\nflow = "rtscts"\ndtr = false')
    configured = (4800, "7E2", "rtscts", False, True)
    assert far_line() == configured
    line = own(serial.serial_for_url(cp.url(near.rfc2217), baudrate=57600, timeout=TIMEOUT))
    line.rts = False
    wait_until(lambda: far_line() == (57600, "8N1", "none", True, False), "pyserial's settings")
    line.close()
    wait_until(lambda: far_line() == configured, "the configured settings")


def test_settings_pass_through_to_ser2net_and_again_after_a_reconnection(
    device, far_ser2net, front
):
    # ser2net takes TIOCEXCL, so the near end is opened first and kept.
    with device.path.open("rb", buffering=0) as near_end:

        def speed():
            return int(run("stty", "speed", input=None, stdin=near_end).stdout)

        far = far_ser2net("rfc2217")
        daemon = front("rfc2217", "baud = 4800").daemon
        assert speed() == 4800
        daemon.run("set", "front", "--baud", 38400)
        assert speed() == 38400
        far.close()
        daemon.wait_for_state("front", "down")
        run("stty", "300", input=None, stdin=near_end)
        far_ser2net("rfc2217")
        daemon.wait_for_state("front", "up")
        assert speed() == 38400


def test_a_setting_that_the_far_server_refuses_keeps_the_port_down(far_rackline, front):
    far_rackline("rfc2217", "read_only = true")
    status = front("rfc2217", "baud = 4800").status()
    assert status["state"] == "down"
    assert "refused baud = 4800" in status["error"]


def test_a_live_change_that_the_far_server_refuses_keeps_the_old_settings(far_rackline, front, own):
    far_rackline("rfc2217", "read_only = true")
    near = front("rfc2217")
    client = own(ComPort(near.rfc2217))
    assert client.ask(BAUD, 300) == 9600
    assert near.status()["state"] == "up"


def test_a_modem_line_that_the_far_server_refuses_is_not_reported_as_moved(
    far_rackline, front, own
):
    far_rackline("rfc2217", "read_only = true")
    client = own(ComPort(front("rfc2217").rfc2217))
    assert client.ask(CONTROL, cp.DTR_OFF) == cp.DTR_ON


@pytest.mark.parametrize("scheme", ["tcp", "telnet"])
def test_other_schemes_refuse_a_change_of_settings(scheme, far_rackline, front):
    far_rackline(scheme)
    result = front(scheme).daemon.run("set", "front", "--baud", 300, check=False)
    assert result.returncode == 1
    assert "rfc2217://" in result.stderr


def test_on_demand_holds_the_far_port_only_for_a_client(device, far_rackline, front, telnet):
    far = far_rackline("rfc2217")
    near = front("rfc2217", 'open = "on-demand"')
    assert far.status("far")["counters"]["connections"] == 0
    client = telnet(near.telnet)
    assert_wired(client, device, skip_output=True)
    client.reset()
    far.wait_for_clients("far", 0)
    near.daemon.wait_for_state("front", "idle")


def test_a_port_cannot_be_its_own_device(folder, rackline):
    config = folder / "loop.toml"
    config.write_text('[ports.loop]\ndevice = "telnet://127.0.0.1:7001"\ntelnet = 7001\n')
    result = rackline("check", "--config", config, check=False)
    assert result.returncode == 1
    assert "its own" in result.stderr
