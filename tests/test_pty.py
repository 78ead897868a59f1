"""`rackline pty`: a local tty for a port of another server."""

import fcntl
import os
import random
import select
import signal
import socket
import termios

import pytest
import serial

from support import recorded_line
from support.client import DO, IAC, WONT, SocketStream
from support.comport import url
from support.local_tty import LocalTty, Tool
from support.private_ptys import PRIVATE_PTYS
from support.process import run
from support.wait import TIMEOUT, wait_until
from support.wiring import EVERY_BYTE, assert_wired

CLOSED = "the tool has closed the tty"


@pytest.fixture
def link(folder):
    return folder / f"tty-{folder.name}"


@pytest.fixture
def start(own, link):
    return lambda url, *args, **options: own(LocalTty(url, "--link", link, *args, **options))


@pytest.fixture
def port(free_port):
    return free_port()


@pytest.fixture
def daemon(serve, device, port):
    return serve(f'[ports.sw1]\ndevice = "{device}"\nrfc2217 = {port}\n')


@pytest.fixture
def tty(daemon, start, port):
    return start(url(port)).wait_for("connected to")


@pytest.fixture
def line(own, port, monkeypatch):
    """Another maker's server, which shows each change of the line in order with the data."""

    class Uart(recorded_line.Uart):
        def __setattr__(self, name, value):
            shown = ("baudrate", "bytesize", "parity", "stopbits", "rtscts", "xonxoff")
            if name == "baudrate" and value == 50:
                raise ValueError("this UART cannot go so slowly")
            if name in shown and value != getattr(self, name):
                self.report(f"{name} {value}")
            super().__setattr__(name, value)

    monkeypatch.setattr(recorded_line, "Uart", Uart)
    return own(recorded_line.RecordedLine(port))


def wait_for_speed(device, speed):
    def is_set():
        return run("stty", "-F", device, "speed").stdout == f"{speed}\n"

    wait_until(is_set, f"{speed} baud on the device")


@pytest.mark.parametrize("listener", ["rfc2217", "telnet", "raw"])
def test_every_byte_passes_both_ways(serve, device, port, start, link, own, listener):
    daemon = serve(f'[ports.sw1]\ndevice = "{device}"\n{listener} = {port}\n')
    start(f"{listener.replace('raw', 'tcp')}://127.0.0.1:{port}").wait_for("connected to")
    daemon.wait_for_clients("sw1", 1)
    tool = own(serial.Serial(str(link), 115200, timeout=TIMEOUT))
    # By the time of an answer, telnet's options are settled.
    tool.write(b"?")
    device.expect(b"?")
    device.write(b"!")
    assert tool.read(1) == b"!"
    tool.write(EVERY_BYTE)
    device.expect(EVERY_BYTE)
    device.write(EVERY_BYTE)
    assert tool.read(len(EVERY_BYTE)) == EVERY_BYTE


def test_a_large_transfer_is_exact_in_each_direction(tty, device, link, own):
    tool, data = own(Tool(link)), random.Random(1).randbytes(1 << 20)
    for source, sink in (tool, device), (device, tool):
        writing = source.write_in_background(data)
        sink.expect(data)
        writing.result()


def test_picocom_sets_the_rate_and_changes_it_with_no_data(tty, device, link, terminal):
    picocom = terminal("picocom", "--baud", 57600, link)
    picocom.read_until(b"Terminal ready\r\n")
    assert_wired(picocom, device)
    wait_for_speed(device, 57600)
    picocom.write(b"\x01\x15")
    wait_for_speed(device, 115200)
    picocom.write(b"\x01\x18")
    assert picocom.wait_for_exit() == 0


def test_a_change_reaches_the_line_before_the_data_written_after_it(line, start, link, own):
    start(line).wait_for("connected to")
    tool = own(serial.Serial(str(link)))
    for baud in [115200, 74880, 1200, 921600] * 5:
        tool.baudrate = baud
        tool.write(b"hi")
        line.expect(f"baudrate {baud}", b"hi")


def test_stop_bits_flow_control_and_a_hangup_reach_the_line(line, start, link, own):
    start(line).wait_for("connected to")
    tool = own(serial.Serial(str(link)))
    for name, value, *wire in [
        ("stopbits", 2, "stopbits 2"),
        ("rtscts", True, "rtscts True"),
        ("rtscts", False, "rtscts False"),
        ("xonxoff", True, "xonxoff True"),
        ("baudrate", 0, "dtr off", "rts off"),
        ("baudrate", 9600, "dtr on", "rts on"),
    ]:
        setattr(tool, name, value)
        line.expect(*wire)


def test_the_options_set_the_line_and_a_tool_keeps_the_format(line, start, link, own):
    start(line, "--baud", 2400, "--format", "7E2").wait_for("at 2400 7E2")
    line.expect("bytesize 7", "parity E", "stopbits 2", "baudrate 2400")
    assert run("stty", "-F", link, "speed").stdout == "2400\n"
    own(serial.Serial(str(link), 4800)).write(b"x")
    line.expect("baudrate 4800", b"x")


def test_a_refused_rate_is_reported_and_the_tty_goes_on(line, start, link, own):
    tty = start(line).wait_for("connected to")
    tool = own(serial.Serial(str(link), 50))
    tty.wait_for("refused baud = 50").wait_for("the line stays 9600 8N1")
    tool.write(b"a")
    line.expect(b"a")
    tool.baudrate = 300
    tool.write(b"b")
    line.expect("baudrate 300", b"b")


def test_tools_that_leave_at_once_are_heard(line, start, link):
    start(line).wait_for("connected to")
    run("stty", "-F", link, 19200)
    line.expect("baudrate 19200")
    for _ in range(20):
        run("sh", "-c", 'printf ab >"$0"', link)
    line.expect(b"ab" * 20)


def test_output_with_no_tool_blocks_nothing_and_is_not_kept(start, port, link, own):
    listener = own(socket.create_server(("127.0.0.1", port)))
    listener.settimeout(TIMEOUT)
    start(f"telnet://127.0.0.1:{port}")
    server = own(SocketStream(listener.accept()[0]))
    # More than the buffers on the way hold. The second answer shows that all of it is dealt with.
    server.write(b"old" * (4 << 20))
    for option in 98, 99:
        server.write(bytes([IAC, DO, option]))
        server.read_until(bytes([IAC, WONT, option]))
    tool = own(Tool(link))
    server.write(b"new")
    tool.expect(b"new")


def test_what_one_tool_left_unread_is_not_shown_to_the_next(tty, device, link, own):
    first = own(Tool(link))
    device.write(b"x")
    assert select.select([first.fd], [], [], TIMEOUT)[0]
    first.close()
    tty.wait_for(CLOSED)
    assert_wired(own(Tool(link)), device)


def test_a_tool_that_locked_the_tty_does_not_keep_the_next_out(daemon, port, start, device, link):
    # Without the capability that lets root open a locked tty.
    tty = start(url(port), prefix=["unshare", "-r"]).wait_for("connected to")
    with serial.Serial(str(link), 38400) as first:
        fcntl.ioctl(first.fd, termios.TIOCEXCL)
        first.write(b"last words")
    tty.wait_for("left the tty locked")
    device.expect(b"last words")
    script = 'stty -F "$0" speed && printf next >"$0"'
    assert run("unshare", "-r", "sh", "-c", script, link).stdout == "38400\n"
    device.expect(b"next")


def test_a_tool_stays_on_through_a_restart_of_the_server(daemon, tty, device, link, own):
    tool, target = own(Tool(link)), link.readlink()
    daemon.stop()
    tty.wait_for("lost rfc2217://")
    run("stty", "-F", link, 57600)
    tool.write(b"stale")
    tty.wait_for("bytes of input dropped: 5")
    daemon.start()
    tty.wait_for("at 57600 8N1")
    assert_wired(tool, device)
    wait_for_speed(device, 57600)
    assert link.readlink() == target


def test_it_starts_before_the_server(start, serve, device, port, link, own):
    tty = start(url(port)).wait_for("connection refused; trying again")
    tool = own(Tool(link))
    serve(f'[ports.sw1]\ndevice = "{device}"\nrfc2217 = {port}\n')
    tty.wait_for("connected to")
    assert_wired(tool, device)


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGINT, signal.SIGHUP])
def test_the_link_is_removed_at_the_end(start, port, link, how):
    tty = start(url(port), prefix=["env", "--default-signal"]).wait_for("leads to /dev/pts/")
    assert link.is_char_device()
    tty.stop(how)
    assert not link.is_symlink()


def test_under_nohup_it_outlives_a_hangup(daemon, start, port, device, link, own):
    tty = start(url(port), prefix=["nohup"]).wait_for("connected to")
    tty.process.send_signal(signal.SIGHUP)
    assert_wired(own(Tool(link)), device)


def test_what_has_taken_the_links_place_is_left_at_the_end(start, port, link):
    tty = start(url(port)).wait_for("leads to")
    link.unlink()
    link.symlink_to("elsewhere")
    tty.stop()
    assert os.readlink(link) == "elsewhere"


@pytest.mark.parametrize("left", ["/dev/pts/0", "/dev/pts/7"])
def test_a_stale_link_is_replaced_even_if_its_number_comes_again(start, port, link, left):
    link.symlink_to(left)
    tty = start(url(port), prefix=PRIVATE_PTYS).wait_for("leads to /dev/pts/0")
    assert os.readlink(link) == "/dev/pts/0"
    tty.stop()


@pytest.mark.parametrize(
    ("kind", "cause"),
    [
        ("file", "it exists, and is not a link"),
        ("folder", "it exists, and is not a link"),
        ("link to a file", "it already leads to"),
        ("link in use", "it already leads to /dev/pts/"),
    ],
)
def test_nothing_but_a_stale_link_is_replaced(rackline, start, port, link, kind, cause):
    {
        "file": link.touch,
        "folder": link.mkdir,
        "link to a file": lambda: link.symlink_to(__file__),
        "link in use": lambda: start(url(port)).wait_for("leads to"),
    }[kind]()
    before = link.lstat()
    result = rackline("pty", url(port), "--link", link, check=False)
    assert result.returncode == 1
    assert result.stderr.startswith(f"rackline: cannot make the link {link}: {cause}")
    after = link.lstat()
    assert (after.st_ino, after.st_ctime_ns) == (before.st_ino, before.st_ctime_ns)


def test_a_link_in_a_missing_folder_is_an_error(rackline, port):
    result = rackline("pty", url(port), "--link", "absent/tty", check=False)
    assert result.returncode == 1
    assert result.stderr == "rackline: cannot make the link absent/tty: no such file or directory\n"
