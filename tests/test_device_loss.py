"""Devices that are missing, locked or unplugged. test_uart.py has adapters that change names."""

import fcntl
import os
import time

import pytest

from support.client import AYT
from support.one_port import port_table
from support.wiring import assert_wired

DOWN = rb"\[rackline: the device is down: .*; waiting for it\]\r\n"
BACK = rb"\[rackline: the device is back: .*\]\r\n"


@pytest.fixture
def port(free_port):
    return free_port()


def open_near_end(device):
    return open(os.open(device.path, os.O_RDWR | os.O_NOCTTY), "rb", buffering=0)


def test_telnet_clients_stay_through_replugs_and_are_told(serve, device, port, telnet):
    daemon = serve(port_table(device, port))
    typist, watcher = telnet(port), telnet(port)
    waits = []
    for _ in range(3):
        device.unplug()
        typist.read_match(DOWN)
        device.plug()
        plugged = time.monotonic()
        typist.read_match(BACK)
        waits.append(time.monotonic() - plugged)
        assert_wired(typist, device)
        watcher.read_match(b"(?s)" + DOWN + BACK + b"pong")
    # The best of three, since a busy host can delay any one.
    assert min(waits) < 1
    assert daemon.status("sw1")["counters"]["device_losses"] == 3


def test_a_client_is_told_of_one_loss_once(serve, device, port, telnet):
    daemon = serve(port_table(device, port))
    client = telnet(port)
    device.unplug()
    daemon.wait_for_log("sw1: cannot open")
    device.plug()
    assert client.read_until(b"the device is back").count(b"the device is down") == 1


def test_what_is_typed_while_the_device_is_down_is_dropped(serve, device, port, telnet):
    daemon = serve(port_table(device, port))
    client = telnet(port)
    device.unplug()
    client.read_match(DOWN)
    client.send(b"erase flash\r")
    client.read_until(b"[rackline: input was dropped: the device is down")
    client.command(AYT)
    client.read_until(b"[rackline: yes; sw1 is down]")
    device.plug()
    client.read_match(BACK)
    assert_wired(client, device)
    assert daemon.status("sw1")["counters"]["input_dropped_bytes"] == 12


def test_the_rest_of_a_paste_does_not_reach_the_device_that_returns(serve, device, port, telnet):
    serve(port_table(device, port, 'char_delay = "50ms"'))
    client = telnet(port)
    client.send(b"x" * 1000)
    device.expect(b"x")
    device.unplug()
    client.read_until(b"input was dropped")
    device.plug()
    client.read_match(BACK)
    assert_wired(client, device)


def test_a_raw_client_is_closed_and_none_is_let_in(serve, device, port, free_port, tcp):
    raw = free_port()
    serve(port_table(device, port, f"raw = {raw}"))
    client = tcp(raw)
    assert_wired(client, device)
    device.unplug()
    assert client.read_to_end() == b""
    assert tcp(raw).read_to_end() == b""


def test_a_raw_client_that_is_set_to_wait_gets_no_notice(serve, device, port, free_port, tcp):
    raw = free_port()
    daemon = serve(port_table(device, port, f'raw = {raw}\non_device_loss = "wait"'))
    client = tcp(raw)
    assert_wired(client, device)
    device.unplug()
    daemon.wait_for_state("sw1", "down")
    device.plug()
    daemon.wait_for_state("sw1", "up")
    assert_wired(client, device)


def test_a_telnet_client_that_is_set_to_close_is_told_why(serve, device, port, telnet):
    serve(port_table(device, port, 'on_device_loss = "close"'))
    client = telnet(port)
    device.unplug()
    assert client.read_to_end().startswith(b"[rackline: disconnected: the device is down: ")
    refusal = telnet(port, binary=None).read_to_end()
    assert refusal.startswith(b"[rackline: refused: the device is down: ")


def test_a_telnet_client_with_no_notices_is_closed_in_silence(serve, device, port, telnet):
    serve(port_table(device, port, "notices = false"))
    client = telnet(port)
    device.unplug()
    assert client.read_to_end() == b""


def test_a_device_missing_at_start_costs_only_its_port(serve, new_device, free_port, telnet):
    late, other, late_port, other_port = new_device(), new_device(), free_port(), free_port()
    late.unplug()
    daemon = serve(port_table(late, late_port) + port_table(other, other_port, name="sw2"))
    cause = f"cannot open {late}: no such file or directory"
    daemon.wait_for_log(f"sw1: {cause}")
    assert cause in daemon.status("sw1")["error"]
    assert cause in daemon.run("status").stdout
    assert_wired(telnet(other_port), other)

    client = telnet(late_port)
    assert cause.encode() in client.read_match(DOWN)[0]
    late.plug()
    client.read_match(BACK)
    assert_wired(client, late)


def test_a_device_that_picocom_holds_is_opened_when_it_leaves(
    serve, device, port, terminal, telnet
):
    picocom = terminal("picocom", "--noreset", device)
    picocom.read_until(b"Terminal ready\r\n")
    daemon = serve(port_table(device, port))
    cause = f"locked by picocom (pid {picocom.process.pid})"
    daemon.wait_for_log("sw1: .*locked by picocom")
    assert cause in daemon.status("sw1")["error"]
    assert_wired(picocom, device)

    picocom.write(b"\x01\x11")
    daemon.wait_for_state("sw1", "up")
    assert_wired(telnet(port), device)


def test_the_device_is_held_with_no_client_and_freed_at_the_stop(serve, device, port, telnet):
    with open_near_end(device) as rival:
        daemon = serve(port_table(device, port))
        client = telnet(port)
        assert_wired(client, device)
        client.close()
        daemon.wait_for_clients("sw1", 0)
        with pytest.raises(BlockingIOError):
            fcntl.flock(rival, fcntl.LOCK_EX | fcntl.LOCK_NB)
        daemon.stop()
        fcntl.flock(rival, fcntl.LOCK_EX | fcntl.LOCK_NB)


def test_a_name_that_comes_to_mean_another_ports_device_is_not_opened(
    serve, device, folder, free_port, telnet
):
    alias, port = folder / "alias", free_port()
    daemon = serve(port_table(device, port) + port_table(alias, free_port(), name="sw2"))
    alias.symlink_to(device.path)
    daemon.wait_for_log("sw2: .*in use by port sw1")
    assert daemon.status("sw2")["state"] == "down"
    assert_wired(telnet(port), device)


def test_a_plain_file_is_not_taken_for_a_device(serve, folder, port):
    (folder / "notes").write_text("kept")
    daemon = serve(port_table(folder / "notes", port))
    daemon.wait_for_log("sw1: .*not a serial device")
    assert daemon.status("sw1")["state"] == "down"
