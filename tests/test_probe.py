"""`probe`, on devices that are readable only at their own rate."""

import json
import os
import termios
import threading
import tomllib

import pytest

from support.process import run
from support.ssh import Key, ssh_argv
from support.users import user
from support.wait import wait_until

NOISE = b"\xf8\x80x\x00\xe0"
PROMPT = b"\r\nsw1> "
LONG = 60


class Picky:
    """Answers each byte, and talks by itself if `is_chatty`. `heard` has each byte and its rate."""

    def __init__(self, device, baud, is_chatty=False):
        self.device, self.heard = device, []
        self._baud, self._is_chatty = baud, is_chatty
        self._near = os.open(device.path, os.O_RDONLY | os.O_NOCTTY)
        self._ended = threading.Event()
        self._thread = threading.Thread(target=self._run)
        self._thread.start()

    def rate(self):
        speed = termios.tcgetattr(self._near)[5]
        names = (name for name in dir(termios) if name[0] == "B" and name[1:].isdigit())
        return next((int(name[1:]) for name in names if getattr(termios, name) == speed), None)

    def _run(self):
        while not self._ended.is_set():
            typed = self.device.read_some(64, 0.2)
            self.heard += [(bytes([byte]), self.rate()) for byte in typed]
            if typed or self._is_chatty:
                self.device.write(PROMPT if self.rate() == self._baud else NOISE)

    def close(self):
        self._ended.set()
        self._thread.join()
        os.close(self._near)


@pytest.fixture
def picky(own, new_device):
    return lambda *args, **options: own(Picky(new_device(), *args, **options))


def port(name, device, *keys):
    return "\n".join([f"[ports.{name}]", f'device = "{device}"', *keys, ""])


def results(output):
    return {it["name"]: (it["result"], it.get("baud")) for it in json.loads(output)["ports"]}


@pytest.mark.side_by_side
def test_a_rack_is_probed_at_once_and_left_as_it_was(picky, new_device, serve, free_port, tcp):
    quiet, chatty, noisy = picky(38400), picky(115200, is_chatty=True), picky(50)
    silent, used, listen = new_device(), picky(9600), free_port()
    daemon = serve(
        port("quiet", quiet.device)
        + port("chatty", chatty.device)
        + port("noisy", noisy.device)
        + port("silent", silent)
        + port("used", used.device, f"raw = {listen}")
        + port("absent", f"{silent}.absent")
    )
    tcp(listen)
    daemon.wait_for_clients("used", 1)
    text = daemon.run("probe", "*", timeout=LONG).stdout
    assert tomllib.loads(text) == {"ports": {"quiet": {"baud": 38400}, "chatty": {"baud": 115200}}}
    for line in "# it shows: sw1>", "noisy: garbage at", "silent: silent", "used: in use by raw":
        assert line in text
    assert "# absent: the device is down" in text
    rates = [rate for _, rate in quiet.heard]
    assert {byte for byte, _ in quiet.heard + noisy.heard} == {b"\r"}
    assert rates == sorted(set(rates), reverse=True) and rates[-1] == 38400
    assert chatty.heard == used.heard == []
    assert {it.rate() for it in (quiet, chatty, noisy, used)} == {9600}


def test_it_only_listens_without_the_rights_to_send(picky, serve, free_port, folder):
    first, second, key, ssh = picky(9600), picky(9600), Key(folder / "key"), free_port()
    daemon = serve(
        port("sw1", first.device)
        + port("sw2", second.device, "allow_break = false")
        + user("kim", "read", "write", "control", keys=[key])
        + user("lee", "read", "write", "break", keys=[key])
        + f"[server]\nssh = {ssh}\n"
    )
    for result, why in [
        (daemon.run("probe", "sw1", "--listen-only", check=False), "--listen-only"),
        (daemon.run("probe", "sw2", check=False), "allow_break"),
        (run(*ssh_argv(ssh, "kim", "probe sw1", key=key), check=False), "break right"),
    ]:
        assert result.returncode == 1 and "silent; nothing was sent" in result.stdout
        assert why in result.stdout
    assert "control right" in run(*ssh_argv(ssh, "lee", "probe sw1", key=key), check=False).stderr
    assert first.heard == second.heard == []


def test_a_half_typed_command_is_not_submitted(device, serve):
    daemon = serve(port("sw1", device))
    daemon.run("send", "sw1", "reload", "--no-enter", "--timeout", "0.2")
    assert "half typed" in daemon.run("probe", "sw1", check=False).stdout
    assert device.drain() == b"reload"


@pytest.mark.parametrize("ending", ["client", "interrupt", "cancel"])
def test_the_rate_is_put_back_when_a_probe_is_cut_short(
    ending, picky, serve, free_port, tcp, terminal
):
    far, listen = picky(50), free_port()
    daemon = serve(port("sw1", far.device, f"raw = {listen}"))
    command = terminal(*daemon.argv("probe", "sw1"))
    wait_until(lambda: far.heard, "the first Enter")
    if ending == "client":
        tcp(listen).write(b"x")
        command.read_until(b"in use by raw")
        wait_until(lambda: far.heard[-1] == (b"x", 9600), "the client's key at its own rate")
    elif ending == "interrupt":
        command.write(b"\x03")
    else:
        daemon.run("cancel", "sw1")
    assert command.wait_for_exit() != 0
    wait_until(lambda: far.rate() == 9600 and not daemon.status("sw1")["busy"], "the old rate")


def test_a_real_uart_is_probed_at_the_rates_that_it_has(guest, guest_serve):
    uart = guest.plugged("16550")
    daemon, rates, answers = guest_serve(port("console", uart)), [], []
    asking = threading.Thread(
        target=lambda: answers.append(daemon.run("probe", "console", "--json", timeout=LONG))
    )
    asking.start()
    for _ in range(4):
        uart.expect(b"\r")
        rates.append(uart.state()["baud"])
        uart.write(PROMPT if rates[-1] == 19200 else NOISE)
    asking.join()
    assert rates == [115200, 57600, 38400, 19200]
    assert results(answers[0].stdout) == {"console": ("found", 19200)}
    assert uart.state()["baud"] == 9600 and not uart.breaks()
