"""Finding USB adapters, and following them through replugs, in the guest."""

import functools
import tomllib

import pytest

from support.console import notice
from support.guest.served import Served, port_table
from support.wiring import assert_wired


@pytest.fixture
def served(guest, guest_serve):
    return functools.partial(Served, guest, guest_serve)


def test_a_telnet_connection_goes_on_after_a_replug(guest, served, telnet):
    adapter = guest.adapters[0].plug()
    console = served(adapter, "baud = 19200")
    client = telnet(console.port)
    assert_wired(client, adapter, skip_output=True)
    adapter.unplug()
    assert "down" in notice(client)
    console.daemon.wait_for_log("cannot open")
    adapter.plug()
    assert "back" in notice(client)
    assert_wired(client, adapter, skip_output=True)
    assert adapter.state()["baud"] == pytest.approx(19200, rel=0.002)


def test_low_latency_is_asked_for(guest, served):
    adapter = guest.adapters[0].plug()
    timer = f"/sys/class/tty/{adapter.path.removeprefix('/dev/')}/device/latency_timer"
    # A real chip starts at 16 ms, and QEMU's at 0.
    guest.run(f"echo 16 >{timer}")
    served(adapter)
    assert int(guest.run(f"cat {timer}").stdout) == 1


@pytest.mark.parametrize("by", ["name", "usb"])
def test_clients_follow_their_adapters_when_the_names_swap(by, guest, guest_serve, telnet):
    first, second = (adapter.plug() for adapter in guest.adapters)
    names = first.path, second.path
    a, b = first, second
    if by == "usb":
        a, b = '{ serial = "FTDI1" }', '{ vid = "0403", pid = "6001", interface = 0, path = "1-2" }'
    ports = guest.forward(), guest.forward()
    daemon = guest_serve(port_table("a", a, ports[0]) + port_table("b", b, ports[1]))
    clients = [telnet(port) for port in ports]

    for client, adapter in zip(clients, guest.adapters, strict=True):
        assert_wired(client, adapter, skip_output=True)
        adapter.unplug()
        assert "down" in notice(client)
    second.plug()
    first.plug()
    assert (second.path, first.path) == names

    for name, client, adapter in zip("ab", clients, guest.adapters, strict=True):
        client.read_until(b"the device is back")
        assert_wired(client, adapter, skip_output=True)
        assert daemon.status(name)["opened_as"] == adapter.path


def test_a_stranger_under_the_same_name_is_served_only_to_new_clients(guest, served, telnet):
    own, stranger = guest.adapters
    name = own.plug().path
    console = served(own)
    client = telnet(console.port)
    own.unplug()
    console.wait_for_state("down")
    assert stranger.plug().path == name
    console.daemon.wait_for_log("different adapter; waiting for .*FTDI1")
    client.send(b"for the old device")
    assert b"disconnected: a different adapter" in client.read_to_end()
    assert_wired(telnet(console.port), stranger, skip_output=True)
    assert stranger.wire() == [b"ping"]


def test_a_match_must_fit_exactly_one_adapter(guest, guest_serve):
    first, second = (adapter.plug() for adapter in guest.adapters)
    matches = {"two": '{ vid = "0403" }', "none": '{ serial = "FTDI1", interface = 1 }'}
    daemon = guest_serve("".join(f"[ports.{n}]\nusb = {usb}\n" for n, usb in matches.items()))
    errors = {port["name"]: port["error"] for port in daemon.status()["ports"]}
    assert "no adapter matches" in errors["none"]
    for adapter in first, second:
        assert adapter.serial in errors["two"]
        assert adapter.path.removeprefix("/dev/") in errors["two"]
        assert adapter.line_moves() == {}
    first.unplug()
    daemon.wait_for_state("two", "up")
    assert daemon.status("two")["opened_as"] == second.path


def test_discover_prints_config_that_works_and_marks_what_is_configured(guest, served):
    first, second = (adapter.plug() for adapter in guest.adapters)
    daemon = served('{ serial = "FTDI1" }').daemon
    uart_events = guest.uart.events()
    found = daemon.run("discover").stdout
    assert second.line_moves() == {}
    assert guest.uart.events() == uart_events
    assert found.count("already configured as [ports.console]") == 1
    devices = [port.get("usb") or port["device"] for port in tomllib.loads(found)["ports"].values()]
    assert devices == [guest.uart.path, {"serial": "FTDI2"}]

    guest.put(daemon.config, guest.run(f"cat {daemon.config}").stdout + found)
    daemon.run("check")
    daemon.run("reload")
    opened = {port["opened_as"] for port in daemon.status()["ports"]}
    assert opened == {guest.uart.path, first.path, second.path}
    assert daemon.run("discover").stdout.count("already configured") == 3
