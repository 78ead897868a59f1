"""Consoles and power over IPMI, against our own BMC, which ipmitool vouches for."""

import itertools
import random
import time

import pytest

from support.bmc.network import MISHAPS, Network, Relay
from support.bmc.own import OPERATOR, PASSWORD, USER, USER_LEVEL, Bmc
from support.bmc.peers import bmc_port, write_password
from support.client import BRK
from support.paths import IPMITOOL
from support.process import run
from support.usage import Usage
from support.wait import wait_until


@pytest.fixture
def network(own):
    return own(Network())


@pytest.fixture
def bmc(network, free_port):
    return network.serve(Bmc(), free_port())


@pytest.fixture
def start(bmc, folder, serve):
    return lambda keys="", **options: serve(bmc_port(folder, bmc.port, keys, **options))


@pytest.fixture
def attach(start, free_port, telnet):
    def attach_when_up(**options):
        port = free_port()
        daemon = start(f"telnet = {port}", **options)
        daemon.wait_for_state("srv", "up")
        return daemon, telnet(port)

    return attach_when_up


def ipmitool(bmc, suite):
    login = "-U", USER, "-P", PASSWORD, "-C", str(suite)
    return IPMITOOL, "-I", "lanplus", "-H", "127.0.0.1", "-p", str(bmc.port), *login


def wait_for_input(bmc, data, **options):
    wait_until(lambda: len(bmc.typed) >= len(data), "the input", **options)
    assert bmc.typed == data


def assert_talks(network, bmc, client):
    bmc.typed.clear()
    client.send(b"root\r\xff")
    wait_for_input(bmc, b"root\r\xff")
    network.call(bmc.say, b"Password: ")
    client.read_until(b"Password: ")


@pytest.mark.parametrize("suite", [17, 3, 2, 1])
def test_ipmitool_agrees_with_the_test_bmc(network, bmc, terminal, suite):
    bmc.suites = [suite]
    assert "Power is on" in run(*ipmitool(bmc, suite), "power", "status").stdout
    tool = terminal(*ipmitool(bmc, suite), "sol", "activate")
    tool.read_until(b"SOL Session operational")
    network.call(bmc.say, b"login: ")
    tool.read_until(b"login: ")
    tool.write(b"root")
    wait_for_input(bmc, b"root")
    assert bmc.logins == [suite, suite]


@pytest.mark.parametrize(
    ("offered", "cipher", "chosen"),
    [([17, 3], None, 17), ([3, 2, 1], None, 3), ([17, 3], 3, 3), ([3, 2], 2, 2), ([3, 1], 1, 1)],
)
def test_the_best_suite_or_the_one_asked_for_is_used(network, bmc, attach, offered, cipher, chosen):
    bmc.suites = offered
    _, client = attach(cipher=cipher)
    assert_talks(network, bmc, client)
    assert set(bmc.logins) == {chosen}


def test_a_weak_suite_is_never_used_unasked(bmc, start):
    bmc.suites = [2, 1]
    start().wait_for_log("accepts neither cipher suite 17 nor 3")
    assert not bmc.opened


def test_a_break_keeps_its_place_in_the_input(bmc, attach):
    _, client = attach()
    client.send(b"a" * 1000)
    client.command(BRK)
    client.send(b"h")
    wait_for_input(bmc, b"a" * 1000 + b"h")
    assert bmc.breaks == [1000]


def test_a_break_that_the_bmc_refuses_is_an_error(bmc, attach):
    daemon, _ = attach()
    bmc.is_on = False
    assert "the BMC refused it" in daemon.run("break", "srv", check=False).stderr
    assert not bmc.breaks


def test_a_bmc_with_little_room_gets_every_byte_once(bmc, attach):
    bmc.room = itertools.cycle([7, 200, 0, 0, 1, 90, 200, 33]).__next__
    _, client = attach()
    data = random.Random(1).randbytes(5000)
    client.send(data)
    wait_for_input(bmc, data)


@pytest.mark.side_by_side
def test_the_stream_is_exact_on_a_bad_network(network, bmc, folder, free_port, serve, tcp):
    relay, port = network.serve(Relay(bmc.port), free_port()), free_port()
    daemon = serve(bmc_port(folder, relay.port, f"raw = {port}"))
    daemon.wait_for_log("device up", timeout=60)
    client = tcp(port)
    daemon.wait_for_clients("srv", 1)
    typed, shown = (random.Random(seed).randbytes(8000) for seed in (1, 2))
    network.call(bmc.say, shown)
    client.write(typed)
    client.expect(shown, timeout=60)
    wait_for_input(bmc, typed, timeout=60)
    assert min(relay.mishaps[each] for each in MISHAPS) >= 10


@pytest.mark.side_by_side
def test_a_dead_bmc_is_noticed_and_used_again_after_its_reset(network, bmc, attach):
    daemon, client = attach()
    bmc.answers = False
    daemon.wait_for_log("lost ipmi://.*: the BMC has stopped answering", timeout=60)
    network.call(bmc.reset)
    bmc.answers = True
    daemon.wait_for_log("device up", count=2)
    assert_talks(network, bmc, client)


def test_a_console_that_another_client_ended_comes_back(network, bmc, attach):
    daemon, client = attach()
    run(*ipmitool(bmc, 17), "sol", "deactivate")
    daemon.wait_for_log("the BMC ended serial-over-LAN")
    daemon.wait_for_log("device up", count=2)
    assert_talks(network, bmc, client)


@pytest.mark.parametrize("way", ["stop", "release"])
def test_nothing_is_left_on_the_bmc(bmc, attach, way):
    daemon, _ = attach()
    session = bmc.console.session
    daemon.stop() if way == "stop" else daemon.run("release", "srv")
    wait_until(lambda: session.id not in bmc.sessions, "the session to be closed")
    assert not bmc.console


def test_a_refused_password_is_tried_once_and_shown_nowhere(bmc, folder, serve):
    write_password(folder, "tr0ub4dor")
    daemon = serve(bmc_port(folder, bmc.port), "--log-level", "trace")
    daemon.wait_for_log('the BMC refused the password of "admin".* after \\d+ minutes')
    shown = daemon.run("power", "srv", "status", check=False).stderr
    assert "refused the password" in shown
    for command in ("reload",), ("release", "srv"), ("acquire", "srv"), ("status", "--json"):
        result = daemon.run(*command, check=False)
        shown += result.stdout + result.stderr
    assert bmc.attempts == 1

    write_password(folder)
    daemon.wait_for_state("srv", "up")
    daemon.stop()
    files = [file for file in daemon.folder.rglob("*") if file.is_file()]
    shown += "".join(file.read_text(errors="replace") for file in files)
    assert "tr0ub4dor" not in shown and PASSWORD not in shown


def test_clients_of_an_on_demand_port_cannot_lock_the_account(bmc, start):
    bmc.password = "another"
    daemon = start('open = "on-demand"')
    for _ in range(3):
        assert "refused the password" in daemon.run("send", "srv", "x", check=False).stderr
    assert bmc.attempts == 1


def test_an_unknown_user_is_named(start):
    start(user="nobody").wait_for_log('the BMC refused the user "nobody".* minutes')


def test_a_password_that_is_too_long_is_not_tried(bmc, folder, start):
    write_password(folder, "x" * 21)
    start().wait_for_log("cannot use the password in .*: IPMI allows at most 20 bytes")
    assert not bmc.opened


def test_power_is_switched_while_the_port_is_released(bmc, attach):
    bmc.privilege = OPERATOR
    daemon, _ = attach()
    daemon.run("release", "srv")
    for action, text in [
        ("status", "power is on"),
        ("on", "on already"),
        ("cycle", "off and on again"),
        ("off", "switching power off"),
        ("status", "power is off"),
        ("cycle", "switching it on"),
    ]:
        assert text in daemon.run("power", "srv", action).stdout
    assert bmc.switches == ["cycle", "off", "on"]
    wait_until(lambda: not any(s.is_proved for s in [*bmc.sessions.values()]), "no session")


def test_power_works_without_a_console_and_names_a_lack_of_privilege(bmc, start):
    bmc.has_sol, bmc.privilege = False, USER_LEVEL
    daemon = start()
    daemon.wait_for_log("serial-over-LAN did not start: it is disabled")
    assert "power is on" in daemon.run("power", "srv", "status").stdout
    assert (
        "privilege on the BMC is too low" in daemon.run("power", "srv", "off", check=False).stderr
    )
    assert bmc.is_on


def test_many_consoles_log_in_one_after_another_and_take_little_memory(
    network, folder, free_port, serve
):
    bmcs = [network.serve(Bmc(), free_port()) for _ in range(101)]
    ports = [bmc_port(folder, bmc.port, name=f"srv{at}") for at, bmc in enumerate(bmcs)]
    daemon = serve(ports[0])
    daemon.wait_for_log("device up")
    usage, start = Usage(daemon.process), time.monotonic()
    before = usage.memory()
    daemon.reload("".join(ports))
    daemon.wait_for_log("device up", count=101)
    assert max(bmc.opened[0] for bmc in bmcs) - start >= 0.99
    assert usage.memory() - before < 100 * 100_000
