"""Locks, opening on demand, and `on_device_loss` by listener, on PTYs."""

import os
import termios
from pathlib import Path

import pytest

from support.comport import BAUD, ComPort
from support.console import notice
from support.one_port import port_table
from support.wiring import assert_wired


def lock_file(device):
    return Path(f"/run/lock/LCK..pts_{device.path.resolve().name}")


def link_lock_file(device):
    """minicom locks the name that it was given, without following it."""
    return Path(f"/run/lock/LCK..{device.path.name}")


def is_held(daemon, device):
    """Whether the daemon has a descriptor of the device."""
    node = device.path.resolve()
    return any(fd.resolve() == node for fd in Path(f"/proc/{daemon.process.pid}/fd").iterdir())


@pytest.fixture
def start(device, free_port, serve):
    def start(keys="", protocol="telnet"):
        port = free_port()
        return serve(f'[ports.sw1]\ndevice = "{device}"\n{protocol} = {port}\n{keys}\n'), port

    return start


@pytest.fixture
def foreign_lock(request, device):
    """A lock file of this test's own PTY, which must not outlast it."""
    file = link_lock_file(device) if getattr(request, "param", "") == "link" else lock_file(device)
    yield file
    file.unlink(missing_ok=True)


def test_the_line_needs_no_carrier_and_does_not_hang_up(device, start, own):
    # Opened first, since the daemon makes the device exclusive.
    line = own(os.fdopen(os.open(device.path, os.O_RDONLY | os.O_NOCTTY), "rb", buffering=0))
    iflag, oflag, cflag, *rest = termios.tcgetattr(line)
    modem = cflag & ~termios.CLOCAL | termios.HUPCL
    termios.tcsetattr(line, termios.TCSANOW, [iflag, oflag, modem, *rest])
    daemon, _ = start()
    daemon.wait_for_state("sw1", "up")
    assert termios.tcgetattr(line)[2] & (termios.CLOCAL | termios.HUPCL) == termios.CLOCAL


@pytest.mark.parametrize(("flow", "seen"), [("none", b"a\x13\x11b"), ("xonxoff", b"ab")])
def test_xon_and_xoff_reach_a_client_unless_they_control_the_flow(device, start, tcp, flow, seen):
    daemon, port = start(f'flow = "{flow}"', "raw")
    client = tcp(port)
    daemon.wait_for_clients("sw1", 1)
    device.write(b"a\x13\x11b")
    client.expect(seen)


def test_the_lock_files_name_the_daemon_until_it_stops(device, start):
    daemon, _ = start()
    files = lock_file(device), link_lock_file(device)
    assert [file.read_text() for file in files] == [f"{daemon.process.pid:10}\n"] * 2
    daemon.stop()
    assert not any(file.exists() for file in files)


@pytest.mark.parametrize("foreign_lock", ["node", "link"], indirect=True)
def test_a_lock_file_keeps_the_port_down_and_names_its_holder(device, foreign_lock, start):
    foreign_lock.write_text(f"{os.getpid():10}\n")
    daemon, _ = start()
    status = daemon.status("sw1")
    assert status["state"] == "down"
    assert str(os.getpid()) in status["error"]
    assert str(foreign_lock) in status["error"]
    assert not is_held(daemon, device)
    foreign_lock.unlink()
    daemon.wait_for_state("sw1", "up")


@pytest.mark.parametrize("content", [f"{2**22 + 1:10}\n", "", "junk", "0\n", "-1\n"])
def test_a_stale_lock_file_is_replaced(content, foreign_lock, start):
    foreign_lock.write_text(content)
    daemon, _ = start()
    assert daemon.status("sw1")["state"] == "up"
    assert int(foreign_lock.read_text()) == daemon.process.pid


def test_the_port_waits_for_picocom_and_names_it(device, start, terminal, telnet):
    picocom = terminal("picocom", device)
    picocom.read_until(b"Terminal ready")
    daemon, port = start()
    assert "picocom" in daemon.status("sw1")["error"]
    client = telnet(port)
    assert "picocom" in notice(client)
    assert_wired(picocom, device, skip_output=True)
    picocom.write(b"\x01\x18")
    assert "back" in notice(client)
    assert_wired(client, device, skip_output=True)


def test_picocom_gets_the_device_only_between_release_and_acquire(device, start, terminal, telnet):
    daemon, port = start()
    client = telnet(port)
    assert terminal("picocom", device).wait_for_exit() != 0
    assert_wired(client, device, skip_output=True)

    daemon.run("release", "sw1")
    assert "released" in notice(client)
    assert not lock_file(device).exists()
    picocom = terminal("picocom", device)
    picocom.read_until(b"Terminal ready")
    assert_wired(picocom, device, skip_output=True)
    early = daemon.run("acquire", "sw1", check=False)
    assert early.returncode == 1
    assert "picocom" in early.stderr

    picocom.write(b"\x01\x18")
    notice(client, "is back")
    assert_wired(client, device, skip_output=True)


def test_a_second_daemon_leaves_the_first_its_device_and_its_lock(device, start, telnet):
    first, port = start()
    second, _ = start()
    assert str(first.process.pid) in second.status("sw1")["error"]
    second.stop()
    assert int(lock_file(device).read_text()) == first.process.pid
    assert_wired(telnet(port), device, skip_output=True)


def test_rs485_on_a_line_without_it_keeps_the_port_down(start):
    status = start("rs485 = true")[0].status("sw1")
    assert status["state"] == "down"
    assert "rs485" in status["error"]


def test_an_rfc2217_client_is_closed_on_a_loss_and_none_is_let_in(device, start, own, telnet):
    daemon, port = start(protocol="rfc2217")
    client = own(ComPort(port))
    device.unplug()
    assert client.read_to_end() == b""
    assert telnet(port, binary=None).read_to_end() == b""
    assert daemon.status("sw1")["counters"]["device_losses"] == 1


def test_a_listener_table_lets_a_raw_client_wait_in_silence(device, free_port, start, tcp):
    port = free_port()
    daemon, _ = start(f'raw = {{ listen = {port}, on_device_loss = "wait" }}')
    client = tcp(port)
    assert_wired(client, device, skip_output=True)
    device.unplug()
    daemon.wait_for_state("sw1", "down")
    client.write(b"never kept")
    daemon.wait_for_log("dropped")
    device.plug()
    daemon.wait_for_state("sw1", "up")
    device.write(b"first")
    client.expect(b"first")
    assert_wired(client, device, skip_output=True)


def test_on_demand_holds_the_device_from_the_first_client_to_the_last(device, start, tcp):
    daemon, port = start('open = "on-demand"', "raw")
    assert daemon.status("sw1")["state"] == "idle"
    assert not is_held(daemon, device)
    first, second = tcp(port), tcp(port)
    assert_wired(first, device, skip_output=True)
    assert lock_file(device).exists()
    first.reset()
    daemon.wait_for_clients("sw1", 1)
    assert_wired(second, device, skip_output=True)
    assert daemon.log.count("device up") == 1
    second.close()
    daemon.wait_for_state("sw1", "idle")
    assert not is_held(daemon, device)
    assert not lock_file(device).exists()


def test_on_demand_opens_for_a_command(device, start):
    daemon, _ = start('open = "on-demand"')
    daemon.run("send", "sw1", "reload")
    device.expect(b"reload\r")
    daemon.wait_for_state("sw1", "idle")
    assert "500" in daemon.run("break", "sw1").stdout
    daemon.wait_for_state("sw1", "idle")


def test_on_demand_answers_the_first_rfc2217_request_and_forgets_it(start, own):
    daemon, port = start('open = "on-demand"', "rfc2217")
    client = own(ComPort(port))
    assert client.ask(BAUD, 19200) == 19200
    client.reset()
    daemon.wait_for_state("sw1", "idle")
    assert own(ComPort(port)).ask(BAUD, 0) == 9600


def test_on_demand_tries_again_for_each_client(device, start, tcp):
    device.unplug()
    daemon, port = start('open = "on-demand"', "raw")
    assert tcp(port).read_to_end() == b""
    daemon.wait_for_state("sw1", "idle")
    device.plug()
    assert_wired(tcp(port), device, skip_output=True)


def test_links_in_two_folders_that_share_a_name_do_not_lock_each_other_out(
    folder, new_device, serve, free_port
):
    for side in "left", "right":
        link = folder / side / f"tty-{folder.name}"
        link.parent.mkdir()
        link.symlink_to(new_device().path)
        serve(port_table(link, free_port())).wait_for_state("sw1", "up")
