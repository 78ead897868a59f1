"""`rackline send`: one line to many consoles, and their answers."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.device import log_in


@pytest.fixture
def start_send():
    """`rackline send` in the background. Returns a future."""
    with ThreadPoolExecutor() as pool:
        yield lambda daemon, *words: pool.submit(daemon.run, "send", *words, check=False)


@pytest.fixture
def rack(new_device, serve):
    """A daemon, and the devices of leaf-1, leaf-2 and spine."""
    devices = {name: new_device() for name in ("leaf-1", "leaf-2", "spine")}
    config = "".join(f'[ports.{name}]\ndevice = "{each}"\n' for name, each in devices.items())
    return serve(config), *devices.values()


def one_port(device, keys=""):
    return f'[ports.p]\ndevice = "{device}"\n{keys}\n'


def test_matching_ports_are_typed_on_at_once_and_answer_under_their_names(rack, start_send):
    daemon, first, second, spine = rack
    sending = start_send(daemon, "leaf-*", "show version", "--expect", "#")
    first.expect(b"show version\r")
    second.expect(b"show version\r")
    second.write(b"v2\r\nleaf-1:\r\n#")
    first.write(b"\x1b[1mv1\x1b[0m\x1b]0;title\x07\r\n#")
    result = sending.result()
    assert result.stdout == "leaf-1:\n  v1\n  #\nleaf-2:\n  v2\n  leaf-1:\n  #\n"
    assert result.returncode == 0
    spine.assert_quiet(0.1)


def test_ports_that_time_out_or_are_down_are_named_and_the_rest_still_answer(rack, start_send):
    daemon, first, second, spine = rack
    spine.unplug()
    daemon.wait_for_state("spine", "down")
    sending = start_send(daemon, "*", "x", "--expect", "#", "--timeout", "2s", "--json")
    for device, answer in (first, b"done#"), (second, b"half"):
        device.expect(b"x\r")
        device.write(answer)
    result = sending.result()
    done, late, down = json.loads(result.stdout)["ports"]
    assert done == {"name": "leaf-1", "output": "done#", "timed_out": False, "error": None}
    assert (late["output"], late["timed_out"]) == ("half", True)
    assert not down["timed_out"] and "down" in down["error"]
    assert result.returncode == 1
    assert "timed out: leaf-2\n" in result.stderr and "spine: the device is down" in result.stderr


def test_a_shells_echo_of_the_text_does_not_end_the_answer(device, free_port, serve, tcp):
    port = free_port()
    daemon = serve(one_port(device, f"raw = {port}"))
    device.start_login()
    log_in(tcp(port))
    result = daemon.run("send", "p", "sleep 0.2; echo $((6 * 7))", "--expect", r"\$")
    assert "\n  42\n  device$" in result.stdout


def test_with_no_pattern_an_answer_ends_in_silence_even_on_an_idle_port(device, serve):
    daemon = serve(one_port(device, "open = 'on-demand'"))
    device.start("sh", "-c", "head -c 3 > /dev/null; echo one; sleep 0.1; echo two; sleep 60")
    assert daemon.run("send", "p", "go").stdout == "p:\n  one\n  two\n"
    daemon.wait_for_state("p", "idle")


@pytest.mark.parametrize(
    ("flags", "typed"), [([], b"\x81\r\n"), (["--no-enter"], b"\x81")], ids=["enter", "no enter"]
)
def test_the_ports_encoding_and_enter_apply(device, serve, start_send, flags, typed):
    daemon = serve(one_port(device, "encoding = 'cp437'\nenter = 'crlf'"))
    sending = start_send(daemon, "p", "ü", "--expect", "╗", *flags)
    device.expect(typed)
    device.write("╔═╗".encode("cp437"))
    assert sending.result().stdout == "p:\n  ╔═╗\n"
    device.assert_quiet(0.1)


def test_a_device_that_is_lost_before_it_answers_fails_at_once(device, serve, start_send):
    sending = start_send(serve(one_port(device)), "p", "x", "--expect", "#", "--timeout", "1h")
    device.expect(b"x\r")
    device.unplug()
    assert sending.result().returncode == 1
    assert "p: device down" in sending.result().stderr


def test_an_endless_answer_is_cut_off(device, serve):
    daemon = serve(one_port(device, "log = 'off'"))
    device.start("sh", "-c", "head -c 1 > /dev/null; exec yes 0123456789")
    result = daemon.run("send", "p", "x", "--expect", "#", "--timeout", "1h", check=False)
    assert result.returncode == 1 and "limit of 4 MiB" in result.stderr


def test_what_was_not_typed_in_time_is_never_typed(device, serve):
    daemon = serve(one_port(device, "char_delay = '50ms'"))
    result = daemon.run("send", "p", "x" * 100, "--timeout", "300ms", check=False)
    assert result.returncode == 1 and "timed out" in result.stderr
    assert 0 < len(device.drain(0.1)) < 100
    device.assert_quiet()
    assert "audit: send" in daemon.log


def test_a_port_in_a_file_transfer_is_left_alone_and_named(device, free_port, serve, telnet):
    port = free_port()
    daemon = serve(one_port(device, f"telnet = {port}\ncommand_key = true"))
    client = telnet(port)
    client.send(b"\x14x")
    client.read_until(b"transparent")
    result = daemon.run("send", "*", "show version", check=False)
    device.assert_quiet(0.1)
    assert result.returncode == 1 and "rackline: p: " in result.stderr


@pytest.mark.parametrize(
    ("words", "status", "cause"),
    [(["leaf-*", "x"], 1, "no port matches"), (["p", "x", "--expect", "("], 2, "invalid regex")],
    ids=["glob", "regex"],
)
def test_a_mistake_in_the_command_types_nothing(device, serve, words, status, cause):
    result = serve(one_port(device)).run("send", *words, check=False)
    assert result.returncode == status and cause in result.stderr
    device.assert_quiet(0.1)
