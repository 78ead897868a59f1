"""Consoles and power over IPMI, against OpenIPMI's ipmi_sim and against pyghmi."""

import random

import pytest

from support.bmc.network import MISHAPS, Network, Relay
from support.bmc.peers import IpmiSim, Pyghmi, bmc_port, write_password

DATA = random.Random(1).randbytes(4000)


@pytest.fixture
def ipmi_sim(own, new_path, free_port):
    return lambda **options: own(IpmiSim(new_path("sim"), free_port, **options))


@pytest.fixture
def pyghmi(own, free_port):
    return lambda: own(Pyghmi(free_port()))


@pytest.fixture(params=["ipmi_sim", "pyghmi"])
def peer(request):
    return request.getfixturevalue(request.param)()


@pytest.fixture
def attach(folder, free_port, serve, tcp):
    """Starts a daemon for a BMC, or that daemon again, and returns it and a client."""
    port = free_port()

    def attach_when_up(bmc, daemon=None):
        daemon = daemon.start() if daemon else serve(bmc_port(folder, bmc.port, f"raw = {port}"))
        daemon.wait_for_state("srv", "up")
        client = tcp(port)
        daemon.wait_for_clients("srv", 1)
        return daemon, client

    return attach_when_up


def assert_echoes(peer, client, data, **options):
    client.write(data)
    if isinstance(peer, IpmiSim):
        peer.host.expect(data, **options)
        peer.host.write(data)
    client.expect(data, **options)


def test_every_byte_passes_both_ways(peer, attach):
    _, client = attach(peer)
    assert_echoes(peer, client, DATA)


@pytest.mark.side_by_side
@pytest.mark.timeout(240)
def test_the_stream_is_exact_on_a_bad_network(peer, attach, own, free_port):
    """The login is spared, since pyghmi crashes if its first packet comes again late."""
    relay = own(Network()).serve(Relay(peer.port, is_bad=False), free_port())
    _, client = attach(relay)
    relay.is_bad = True
    assert_echoes(peer, client, DATA[:600], timeout=100)
    assert all(relay.mishaps[each] for each in MISHAPS)


def test_a_killed_daemon_gets_past_its_own_stale_session(peer, attach):
    daemon, client = attach(peer)
    assert_echoes(peer, client, b"a")
    daemon.kill()
    _, client = attach(peer, daemon)
    assert_echoes(peer, client, b"b")


def test_a_wrong_password_is_named(peer, folder, serve):
    write_password(folder, "wrong")
    serve(bmc_port(folder, peer.port)).wait_for_log('the BMC refused the password of "admin"')


def test_power_is_switched_beside_the_console(peer, attach):
    daemon, client = attach(peer)
    for state in "on", "off", "on":
        daemon.run("power", "srv", state)
        assert f"power is {state}" in daemon.run("power", "srv", "status").stdout
    assert_echoes(peer, client, b"still here")


def test_ipmi_sim_passes_a_break_on_for_an_operator(ipmi_sim, attach):
    sim = ipmi_sim(serial="telnet", privilege="operator")
    daemon, client = attach(sim)
    daemon.run("break", "srv")
    client.write(b"h")
    sim.host.read_until(b"\xff\xf3h")


def test_pyghmi_sees_one_break(pyghmi, attach):
    daemon, client = attach(pyghmi())
    daemon.run("break", "srv")
    client.write(b"h")
    client.expect(b"<BREAK>h")


@pytest.mark.side_by_side
def test_the_console_comes_back_after_a_reset_of_ipmi_sim(ipmi_sim, attach):
    sim = ipmi_sim()
    daemon, _ = attach(sim)
    sim.restart()
    daemon.wait_for_log("device up", count=2, timeout=60)
    daemon.run("send", "srv", "back")
    sim.host.expect(b"back")
