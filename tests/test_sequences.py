"""Sequences: their steps, who may run them, `on_reset`, and the recipes of the docs."""

import os
import termios
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import serial
from esptool.reset import ClassicReset, HardReset

from support.bare_pty import BarePty
from support.console import notice
from support.docs import example
from support.process import run
from support.recorded_line import RecordedLine
from support.ssh import Key, ssh_argv
from support.wait import wait_until

BREAK = ("break on", "break off")
GATED = "{ send = '<' }, { expect = 'go' }, { send = '>' }"


def config(device, steps, keys=""):
    return f'[ports.p]\ndevice = "{device}"\n{keys}\n[sequences.s]\nsteps = [{steps}]\n'


@pytest.fixture
def line(own, free_port):
    return own(RecordedLine(free_port()))


@pytest.fixture
def start_run():
    """`rackline run` in the background. Returns a future."""
    with ThreadPoolExecutor(16) as pool:
        yield lambda daemon, *words: pool.submit(daemon.run, "run", *words, check=False)


def test_steps_run_in_order_and_last_as_long_as_they_say(line, serve):
    steps = """{ send = "a" }, { dtr = false }, { wait = "300ms" }, { dtr = true },
               { break = "700ms" }, { send = "b" }"""
    daemon = serve(config(line, steps))
    daemon.wait_for_state("p", "up")
    start = time.monotonic()
    assert daemon.run("run", "p", "s").stdout == "p: sequence s is done\n"
    _, _, high, _, off, _ = line.expect(b"a", "dtr off", "dtr on", *BREAK, b"b")
    assert high - start >= 0.3
    assert off - start >= 1


def test_a_baud_step_outlasts_the_sequence(new_path, folder, own, serve):
    device = own(BarePty(new_path(f"tty-{folder.name}-")))
    serve(config(device, "{ baud = 57600 }")).run("run", "p", "s")
    assert termios.tcgetattr(device.fd)[5] == termios.B57600


def test_each_expect_goes_on_from_the_last_match(device, serve, start_run):
    steps = "{ send = '1' }, { expect = 'ok' }, { expect = 'ok' }, { send = '2' }, "
    running = start_run(serve(config(device, steps + "{ expect = 'ok' }")), "p", "s")
    device.expect(b"1")
    device.write(b"ok ok")
    device.expect(b"2")
    device.assert_quiet()
    assert not running.done()
    device.write(b"ok")
    assert running.result().returncode == 0


@pytest.mark.parametrize(
    ("step", "cause"),
    [
        ("{ expect = 'never', timeout = '100ms' }", "nothing matched 'never' within 100ms"),
        ("{ exec = ['sh', '-c', 'echo no outlet >&2; exit 3'] }", "3): no outlet"),
        ("{ exec = ['sleep', '60'], timeout = '100ms' }", "timed out after 100ms"),
        ("{ exec = ['/no/such/program'] }", "cannot start /no/such/program"),
    ],
    ids=["expect", "exit status", "timeout", "no program"],
)
def test_a_failed_step_ends_the_sequence_and_frees_the_port(device, serve, step, cause):
    daemon = serve(config(device, f"{{ send = 'a' }}, {step}, {{ send = 'b' }}"))
    result = daemon.run("run", "p", "s", check=False)
    assert result.returncode == 1
    assert "step 2" in result.stderr and cause in result.stderr
    daemon.run("run", "p", "s", check=False)
    device.expect(b"aa")


def test_typing_waits_for_the_sequence_while_output_flows(
    device, free_port, serve, telnet, start_run
):
    port = free_port()
    daemon = serve(config(device, GATED, f"telnet = {port}"))
    client = telnet(port)
    start_run(daemon, "p", "s")
    device.expect(b"<")
    client.send(b"typed")
    assert "sequence s of admin" in notice(client, "your input waits")
    device.write(b"busy")
    client.expect(b"busy")
    device.write(b"go")
    device.expect(b">typed")


def test_sequences_take_turns_and_only_eight_may_wait(device, serve, start_run):
    daemon = serve(config(device, GATED))
    runs = [start_run(daemon, "p", "s") for _ in range(10)]
    refused = wait_until(lambda: [each for each in runs if each.done()], "a refusal")
    assert "8 sequences already wait" in refused[0].result().stderr
    for _ in range(9):
        device.expect(b"<")
        device.write(b"go\r\n")
        device.expect(b">")
    assert sorted(each.result().returncode for each in runs) == [0] * 9 + [1]


def test_kick_stops_a_sequence(device, serve, start_run):
    daemon = serve(config(device, GATED))
    running = start_run(daemon, "p", "s")
    device.expect(b"<")
    daemon.run("kick", "p")
    assert "kicked" in running.result().stderr
    device.write(b"go")
    device.assert_quiet()


def test_a_sequence_outlives_a_replug_of_its_device(device, serve, start_run):
    daemon = serve(config(device, GATED))
    running = start_run(daemon, "p", "s")
    device.expect(b"<")
    device.unplug()
    daemon.wait_for_state("p", "down")
    device.plug()
    daemon.wait_for_state("p", "up")
    device.write(b"go")
    device.expect(b">")
    assert running.result().returncode == 0


def test_a_program_runs_while_the_device_is_down_and_learns_the_names(folder, serve):
    script = f"echo $RACKLINE_PORT $RACKLINE_SEQUENCE > {folder}/names"
    daemon = serve(config(folder / "absent", f"{{ exec = ['sh', '-c', '{script}'] }}"))
    daemon.run("run", "p", "s")
    assert (folder / "names").read_text() == "p s\n"


def test_the_command_key_runs_a_sequence_that_outlives_its_client(device, free_port, serve, telnet):
    port = free_port()
    daemon = serve(config(device, GATED, f"telnet = {port}\ncommand_key = true"))
    client = telnet(port)
    client.send(b"\x14es\r")
    device.expect(b"<")
    client.close()
    daemon.wait_for_clients("p", 0)
    device.write(b"go")
    device.expect(b">")


def test_a_client_with_no_login_may_not_start_a_program(device, folder, free_port, serve, telnet):
    port, mark = free_port(), folder / "ran"
    step = f"{{ exec = ['touch', '{mark}'] }}"
    serve(config(device, step, f"telnet = {port}\ncommand_key = true"))
    client = telnet(port)
    client.send(b"\x14es\r")
    client.read_until(b"needs a login")
    assert not mark.exists()


def test_ssh_runs_a_sequence_only_with_the_control_right(device, folder, free_port, serve):
    port, key = free_port(), Key(folder / "key")
    users = "".join(
        f'[users.{right}]\nssh_keys = ["{key.public}"]\n{right} = ["p"]\n'
        for right in ("write", "control")
    )
    serve(f"[server]\nssh = {port}\n{users}" + config(device, "{ send = 'x' }"))
    refused = run(*ssh_argv(port, "write", "run", "p", "s", key=key), check=False)
    assert refused.returncode == 1 and "control right" in refused.stderr
    run(*ssh_argv(port, "control", "run", "p", "s", key=key))
    assert device.drain() == b"x"


@pytest.mark.parametrize(
    ("keys", "limit", "cause"),
    [("allow_break = false", "", "allow_break"), ("", "ports = ['other']", "may not run on p")],
    ids=["allow_break", "ports"],
)
def test_a_forbidden_sequence_runs_no_step(device, serve, keys, limit, cause):
    daemon = serve(config(device, "{ send = 'x' }, { break = true }", keys) + limit)
    result = daemon.run("run", "p", "s", check=False)
    assert result.returncode == 1 and cause in result.stderr
    device.assert_quiet()


def test_on_reset_replaces_a_pulse_from_pyserial_and_data_waits_for_it(
    device, free_port, own, serve
):
    port = free_port()
    serve(config(device, GATED, f"rfc2217 = {port}\non_reset = 's'"))
    client = own(serial.serial_for_url(f"rfc2217://127.0.0.1:{port}"))
    client.dtr = False
    client.dtr = True
    client.write(b"no pulse yet")
    device.expect(b"no pulse yet")
    client.dtr = False
    client.rts = True
    client.rts = False
    client.write(b"after")
    device.expect(b"<")
    device.write(b"go")
    device.expect(b">after")


def test_the_esp32_recipe_takes_esptool_into_the_bootloader_and_out_again(
    line, free_port, own, serve
):
    port = free_port()
    recipe = example("automation.md", "An ESP32's bootloader")
    daemon = serve(recipe.replace("/dev/ttyUSB0", str(line)).replace("7001", str(port)))
    daemon.wait_for_state("esp", "up")
    client = own(serial.serial_for_url(f"rfc2217://127.0.0.1:{port}", baudrate=115200))
    for _ in range(2):
        ClassicReset(client)()
        client.write(b"sync")
        wait_until(lambda: line.wire[-1:] == [b"c"], "the data that follows the reset")
        del line.wire[:-7], line.times[:-7]
        # RFC 2217 carries the two lines of one step as two requests, in either order.
        assert sorted(line.wire[:2]) == ["dtr on", "rts off"]
        line.expect(*line.wire[:2], "dtr off", b"sync")
    HardReset(client)()
    client.write(b"app")
    line.expect("rts on", "rts off", b"app")
    assert daemon.log.count("audit: sequence") == 2


def test_the_sysrq_recipe_waits_for_each_action(line, serve, start_run):
    daemon = serve(f'[ports.p]\ndevice = "{line}"\n' + example("automation.md", "Linux SysRq"))
    daemon.wait_for_state("p", "up")
    running = start_run(daemon, "p", "sysrq-reboot")
    for key, action in (b"s", b"Sync"), (b"u", b"Remount"):
        line.expect(*BREAK, key)
        line.write(b"[   81.2] Emergency %s complete\r\n" % action)
    line.expect(*BREAK, b"b")
    assert running.result().returncode == 0


def test_the_rommon_recipe_sends_a_break_once_the_router_boots(line, serve, start_run):
    daemon = serve(f'[ports.p]\ndevice = "{line}"\n' + example("automation.md", "Cisco ROMMON"))
    daemon.wait_for_state("p", "up")
    running = start_run(daemon, "p", "rommon")
    daemon.wait_for_log("audit: sequence")
    line.write(b"\r\nSystem Bootstrap, Version 15.0\r\n")
    line.expect(*BREAK)
    assert not running.done()
    line.write(b"\r\nrommon 1 > ")
    assert running.result().returncode == 0


def test_the_pdu_recipe_cycles_the_outlet_of_a_port_that_panics(device, folder, new_daemon):
    heading, calls = "Power cycling through a PDU", folder / "calls"
    calls.touch()
    for name, script in {
        "outlet": example("automation.md", heading, "sh"),
        "pdu-command": f'#!/bin/sh\necho "$@" >> {calls}\n',
    }.items():
        (folder / name).write_text(script)
        (folder / name).chmod(0o755)
    recipe = example("automation.md", heading).replace("/usr/local/bin", str(folder))
    daemon = new_daemon(f'[ports.db-2]\ndevice = "{device}"\n{recipe}')
    daemon.start(env={"PATH": f"{folder}:{os.environ['PATH']}"})
    device.write(b"[ 9.1] Kernel panic - not syncing: Fatal exception\r\n")
    wait_until(lambda: calls.read_text() == "4 off\n4 on\n", "the outlet to go off and on")
