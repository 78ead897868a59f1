"""How much the daemon says of itself, and what it never says."""

import pytest

from support.client import BRK
from support.comport import BAUD, ComPort, request
from support.console import Console
from support.process import run
from support.ssh import Key, Piped, ssh_argv
from support.users import PASSWORD, answer_login, user


@pytest.fixture
def console(device, free_port, serve):
    return Console(device, free_port, serve)


def test_debug_shows_a_negotiation_and_each_driver_call(console, own):
    daemon = console.start("rfc2217 = {spare}", '[server]\nlog_level = "debug"')
    client = own(ComPort(console.spare))
    client.write(request(BAUD, 57600))
    client.command(BRK)
    of_client = r"DEBUG sw1: rfc2217 127\.0\.0\.1:\d+: "
    for line in "telnet: sent DO COM-PORT", "rfc2217: received Baud 57600", "rfc2217: sent Baud":
        daemon.wait_for_log(of_client + line)
    for call in "opened", "set 57600 8N1", "BREAK on", "BREAK off":
        daemon.wait_for_log(f"DEBUG sw1: driver: {call}")


def test_a_reload_changes_the_level_for_one_port(console, new_device, telnet):
    other = f'[ports.sw2]\ndevice = "{new_device()}"\ntelnet = {{spare}}'
    daemon = console.start(other)
    daemon.run("break", "sw1")
    assert "DEBUG" not in daemon.log
    console.reload(other, '[server]\nlog_level = "[{port=sw2}]=debug"')
    for name, port in ("sw1", console.listen), ("sw2", console.spare):
        telnet(port)
        daemon.run("break", name)
    daemon.wait_for_log("DEBUG sw2: driver: BREAK off")
    daemon.wait_for_log("DEBUG sw2: telnet .* sent WILL ECHO")
    assert "DEBUG sw1" not in daemon.log and daemon.log.count("audit: BREAK") == 3

    console.reload(other)
    daemon.run("break", "sw2")
    daemon.wait_for_log("audit: BREAK", count=4)
    assert daemon.log.count("driver: BREAK on") == 1


@pytest.mark.parametrize(
    "flags, variable, is_debug",
    [([], "debug", True), (["--log-level", "info"], "debug", False), ([], "loud", False)],
)
def test_the_flag_wins_over_the_variable(flags, variable, is_debug, console, new_daemon):
    daemon = new_daemon(console.config()).start(*flags, env={"RUST_LOG": variable})
    assert ("DEBUG" in daemon.log) == is_debug
    assert ("RUST_LOG is ignored" in daemon.log) == (variable == "loud")


def test_no_level_logs_typed_input_or_a_password(console, device, folder, own, telnet):
    key = Key(folder / "key")
    server = '[server]\nssh = {spare}\nlog_level = "trace,russh=trace"'
    daemon = console.start("login = true", user("kim", "write", keys=[key]), server)
    answer_login(telnet(console.listen), "kim").send(b"secret1")
    device.read_until(b"secret1")
    own(Piped(*ssh_argv(console.spare, "kim:sw1", key=key))).write(b"secret2")
    device.read_until(b"secret2")
    run(*ssh_argv(console.spare, "kim", "send sw1 secret3 --timeout 0.2", key=key))
    daemon.run("send", "sw1", "secret4", "--timeout", "0.2")
    daemon.stop()
    assert "DEBUG" in daemon.log
    assert "secret" not in daemon.log and PASSWORD not in daemon.log
