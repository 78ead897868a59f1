"""Each option that `import` maps, on a real ser2net and then on rackline: both must look alike.

A row is a visit, the config that it is made to, and what its client and device see.
"""

import contextlib
import re
import socket
import termios
import time
from pathlib import Path

import pytest
import serial

from support.client import SocketStream
from support.moving import Bench
from support.ser2net import connection
from support.wait import TIMEOUT, wait_until
from support.wiring import EVERY_BYTE, assert_wired

ROWS = []
TELNET = "telnet,tcp,127.0.0.1,$port"
RFC2217 = "telnet(rfc2217),tcp,127.0.0.1,$port"


def row(config, seen, name=""):
    """`$port`, `$other`, `$far`, `$device` and `$folder` in the config are filled in."""

    def add(visit):
        ROWS.append(pytest.param(config, visit, seen, id=f"{visit.__name__} {name}".strip()))
        return visit

    return add


def one(*options, accepter="tcp,127.0.0.1,$port", line="9600n81,local", connector=None, name="sw1"):
    return connection(name, accepter, connector or f"serialdev,$device,{line}", *options)


@row(one(), (EVERY_BYTE, EVERY_BYTE), "raw")
@row(one("chardelay: false"), (EVERY_BYTE, EVERY_BYTE), "with no chardelay")
def every_byte_passes(bench):
    return exchange(bench.opened(bench.tcp()), bench.device)


def exchange(client, device):
    getattr(client, "send", client.write)(EVERY_BYTE)
    typed = device.read_exactly(len(EVERY_BYTE))
    device.write(EVERY_BYTE)
    return typed, client.read_exactly(len(EVERY_BYTE))


@row(one(accepter=TELNET), (EVERY_BYTE, EVERY_BYTE), "telnet")
@row(one(accepter=RFC2217), (EVERY_BYTE, EVERY_BYTE), "rfc2217")
def newlines_pass_without_binary(bench):
    client = bench.telnet(binary=False)
    return exchange(bench.opened(client), bench.device)


SLOW = "default: {name: speed, value: 300n82, class: serialdev}\n"


@row(one(line="19200n82,rtscts,local"), (termios.B19200, "2 stop bits", "rtscts"), "rtscts")
@row(one(line="4800,XONXOFF"), (termios.B4800, "xonxoff"), "xonxoff")
@row(one(line="2400 8DATABITS NONE 2STOPBITS"), (termios.B2400, "2 stop bits"), "older words")
@row(one(accepter="ipv4,tcp,127.0.0.1,$port"), (termios.B9600,), "family first")
@row(SLOW + one(line="1200"), (termios.B1200, "2 stop bits"), "default")
@row(
    f"include: $folder/part*.yaml\n\f{SLOW}\f{one(line='local')}",
    (termios.B300, "2 stop bits"),
    "glob",
)
def the_line_is_set(bench):
    bench.opened(bench.tcp())
    return bench.line()


@row(
    one() + one(accepter="tcp,127.0.0.1,$other", line="115200n82,rtscts", name="fast"),
    [(termios.B9600,), (termios.B115200, "2 stop bits", "rtscts"), (termios.B9600,)],
)
def each_tcp_port_of_a_device_has_its_own_line(bench):
    lines = []
    for port in bench.port, bench.other, bench.port:
        client = bench.opened(bench.tcp(port))
        lines.append(bench.line())
        bench.leave(client)
    return lines


@row(one(accepter=RFC2217), (EVERY_BYTE, termios.B57600))
def pyserial_sets_the_speed(bench):
    # On a PTY, ser2net does not confirm changes of the modem lines.
    url = f"rfc2217://127.0.0.1:{bench.port}?ign_set_control"
    client = bench.opened(bench.own(serial.serial_for_url(url, baudrate=57600, timeout=20)))
    bench.device.write(EVERY_BYTE)
    return client.read(len(EVERY_BYTE)), bench.line()[0]


@row(one("max-connections: 2", accepter=RFC2217), termios.B2400)
def the_later_rfc2217_client_sets_the_speed(bench):
    url = f"rfc2217://127.0.0.1:{bench.port}?ign_set_control"
    for baud in 57600, 2400:
        bench.opened(bench.own(serial.serial_for_url(url, baudrate=baud, timeout=20)))
    return bench.line()[0]


BANNER = r"banner: '\r\nport \p device \d \N [\B]\r\n'"
SHOWN = b"\r\nport %btcp,127.0.0.1,PORT device serialdev,TTY,%b sw1 [%b]\r\npong"


@row(one(BANNER), SHOWN % (b"", b"9600n81,local", b"9600N81,CLOCAL"), "raw")
@row(
    one(BANNER, accepter=TELNET, line="115200n81"),
    SHOWN % (b"telnet,", b"115200n81", b"115200N81"),
    "telnet",
)
@row(one(r"banner: 'a\nb{time}\033\z'", accepter=TELNET), b"a\nb{time}\x1bzpong", "exact")
@row(one(r"banner: 'at \H:\i:\S\n'", accepter=RFC2217), b"at TIME\npong", "time")
@row(one(r"banner: '\376\x80'"), b"\xfe\x80pong", "bytes")
def a_banner_comes_first(bench):
    client = bench.opened(bench.telnet())
    bench.device.write(b"pong")
    shown = client.read_until(b"pong").replace(b"%d" % bench.port, b"PORT")
    shown = re.sub(rb"\d\d:\d\d:\d\d", b"TIME", shown.replace(bytes(bench.device.path), b"TTY"))
    # Some versions of ser2net put a stray comma before the settings.
    return shown.replace(b"[,", b"[")


STRINGS = r"openstr: 'at\r\377'", r"closestr: 'bye \N\r'"


# ser2net flushes a PTY as it closes it, which may lose the last string. So the device is a socket.
@row(one(*STRINGS, "max-connections: 2", connector="unix,$folder/vm"), b"at\r\xff12bye sw1\r")
def the_first_client_opens_and_the_last_closes(bench):
    first = bench.tcp()
    device = bench.accept(bench.far_socket)
    first.write(b"1")
    got = device.read_until(b"1")
    second = bench.tcp()
    second.write(b"2")
    got += device.read_until(b"2")
    for client in first, second:
        client.half_close()
        client.read_to_end()
    return got + device.read_to_end()


@row(one(r"closeon: 'logout\r'", "max-connections: 2"), [b"so logout\r"] * 2)
def a_marker_closes_every_client(bench):
    clients = [bench.opened(bench.tcp()) for _ in range(2)]
    bench.device.write(b"so logout\r")
    return [client.read_to_end() for client in clients]


# ser2net does not keep to a delay of a second or more.
PATIENT = "chardelay-min: 990000", "chardelay-max: 990000"


@row(one(*PATIENT, r"sendon: 'd\n'"), (b"", b"abcd\n"), "at sendon")
@row(one(*PATIENT, "dev-to-net-bufsize: 5"), (b"", b"abcd\n"), "when it is full")
def a_frame_is_sent(bench):
    client = bench.opened(bench.tcp())

    def attempt():
        """One that a busy machine has held up until the delay ran out does not count."""
        start = time.monotonic()
        bench.device.write(b"a")
        early = client.drain(0.1)
        bench.device.write(b"bcd\ne")
        frame = client.read_some(100, 1)
        if frame and time.monotonic() - start < 0.8:
            return early, frame
        if not frame.endswith(b"e"):
            client.read_until(b"e")
        return None

    return wait_until(attempt, "an attempt within the delay")


@row(one(), ("second", True), "refused")
@row(one("kickolduser: true"), ("first", False), "kickolduser")
def of_two_clients_one_is_closed(bench):
    clients = {"first": bench.opened(bench.tcp()), "second": bench.tcp()}

    def closed():
        for name, client in clients.items():
            said[name] += client.drain(0.05)
        return [name for name, client in clients.items() if client.ended]

    said = dict.fromkeys(clients, b"")
    [gone] = wait_until(closed, "a client to be closed")
    del clients[gone]
    assert_wired(*clients.values(), bench.device)
    return gone, b"in use" in said[gone]


@row(one("max-connections: 2"), [False, False, True], "refused")
@row(one("max-connections: 2", "kickolduser: true"), 1, "kickolduser")
def of_three_clients_one_is_closed(bench):
    clients = [bench.opened(bench.tcp()), bench.opened(bench.tcp()), bench.tcp()]

    def ended():
        for client in clients:
            client.drain(0.05)
        return [client.ended for client in clients]

    wait_until(lambda: any(ended()), "a client to be closed")
    for client in clients:
        if not client.ended:
            bench.opened(client)
    # The two servers choose another of the old clients to kick.
    return ended() if clients[2].ended else sum(ended())


@row(one("no-acc-to-con: true", accepter=TELNET), (b"", True))
def a_watcher_cannot_type_and_holds_the_seat(bench):
    client = bench.heard(bench.telnet())
    client.write(b"reboot\r")
    second = bench.telnet()
    second.read_to_end()
    bench.device.write(b"pong")
    client.read_until(b"pong")
    return bench.device.drain(), second.ended


DEFAULT_ADDRESS = "default: {name: remaddr, value: '127.0.0.1,0'}\n"


@row(one("remaddr: 127.0.0.2,0;127.0.0.3,0"), True, "own")
@row(DEFAULT_ADDRESS + one("remaddr: 127.0.0.2,0"), True, "in place of the default")
def only_the_named_address_gets_in(bench):
    stranger = bench.tcp()
    stranger.read_to_end()
    assert_wired(bench.tcp(source="127.0.0.2"), bench.device)
    return stranger.ended


@row(one().replace("  connector", "  timeout: 1\n  connector"), b"")
def an_idle_client_is_closed(bench):
    return bench.tcp().read_to_end()


@row(one(accepter=TELNET), True)
def a_telnet_client_is_closed_with_its_device(bench):
    client = bench.opened(bench.telnet())
    bench.device.unplug()
    client.read_to_end()
    return client.ended


@row(one(accepter="udp,127.0.0.1,$port"), (b"ping", b"pong"))
def datagrams_pass(bench):
    client = bench.own(socket.socket(type=socket.SOCK_DGRAM))
    client.settimeout(TIMEOUT)
    client.sendto(b"ping", ("127.0.0.1", bench.port))
    typed = bench.device.read_exactly(4)
    bench.device.write(b"pong")
    return typed, client.recv(100)


@row(one(accepter="unix,$folder/in"), (EVERY_BYTE, EVERY_BYTE))
def a_unix_socket_is_a_way_in(bench):
    client = bench.own(socket.socket(socket.AF_UNIX))
    wait_until(lambda: client.connect_ex(str(bench.folder / "in")) == 0, "the socket to listen")
    return exchange(bench.opened(SocketStream(client)), bench.device)


@row(one(accepter="conacc,tcp,127.0.0.1,$far"), b"ping", "conacc")
@row(one("connback: tcp,127.0.0.1,$far", accepter="127.0.0.1,$port"), b"ping", "connback")
def the_server_connects_to_its_client(bench):
    def is_called():
        bench.device.write(b".")
        return bench.is_called()

    wait_until(is_called, "the server to connect")
    bench.heard(bench.accept(bench.far)).write(b"ping")
    return bench.device.read_until(b"ping").lstrip(b".")


@row(one(connector="tcp,127.0.0.1,$far"), (EVERY_BYTE, EVERY_BYTE))
def a_tcp_port_is_the_device(bench):
    return exchange(bench.tcp(), bench.accept(bench.far))


@row(one(connector="unix,$folder/vm"), (EVERY_BYTE, EVERY_BYTE))
def a_unix_socket_is_the_device(bench):
    return exchange(bench.tcp(), bench.accept(bench.far_socket))


@row(one(connector="telnet,tcp,127.0.0.1,$far"), b"a\xff\xffb")
def a_telnet_port_is_the_device(bench):
    client, far = bench.tcp(), bench.accept(bench.far)
    client.write(b"a\xffb")
    return far.read_match(rb"a\xff+b")[0]


PROGRAM = """sh -c 'echo error >&2; echo "$0" up; exec cat' a,b"""


@row(one(connector=f"stdio,{PROGRAM}"), (b"a,b up\n", b"x\ry\n"), "stdio")
@row(one(connector=f"stdio(stderr-to-stdout),{PROGRAM}"), (b"error\na,b up\n", b"x\ry\n"), "stderr")
@row(
    one(connector=f"pty,{PROGRAM.replace('cat', 'sleep 60')}"),
    (b"error\r\na,b up\r\n", b"x\r\ny\r\n"),
    "pty",
)
def a_program_is_the_device(bench):
    client = bench.tcp()
    greeting = client.read_match(rb"(?s).*up\r?\n")[0]
    client.write(b"x\ry\n")
    return greeting, client.read_match(rb"(?s).*y\r?\n")[0]


@pytest.mark.parametrize(("config", "visit", "seen"), ROWS)
def test_a_visit_is_the_same_before_and_after_the_move(
    config, visit, seen, folder, free_port, rackline, ser2net, serve
):
    ports = {name: free_port() for name in ("port", "other", "far")}
    words = ports | {"folder": folder, "device": folder / f"tty-{folder.name}"}

    def fill(text):
        return re.sub(r"\$(port|other|far|folder|device)", lambda m: str(words[m[1]]), text)

    def is_bound(text):
        return text in Path("/proc/net/udp").read_text() + Path("/proc/net/unix").read_text()

    main, *included = fill(config).split("\f")
    for number, text in enumerate(included):
        (folder / f"part{number}.yaml").write_text(text)
    listening = [ports[name] for name in re.findall(r"tcp,127.0.0.1,\$(port|other)", config)]

    with contextlib.ExitStack() as stack:
        bench = Bench(stack, folder, **ports)
        old = ser2net(main, *listening)
        if "accepter: udp" in main:
            wait_until(lambda: is_bound(f"0100007F:{bench.port:04X} "), "ser2net's UDP socket")
        if "accepter: unix" in main:
            wait_until(lambda: is_bound(f"{folder}/in"), "ser2net's Unix socket")
        bench.pid = old.process.pid
        before = visit(bench)
        old.close()
    (folder / "in").unlink(missing_ok=True)
    with contextlib.ExitStack() as stack:
        bench = Bench(stack, folder, **ports)
        bench.pid = serve(rackline("import", old.config).stdout).process.pid
        after = visit(bench)
    assert (before, after) == (seen, seen)
