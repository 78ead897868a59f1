"""`rackline import`: its output for each format."""

import re
import socket
import tomllib

import pytest

from support.client import BRK, DM, IAC, SocketStream
from support.paths import ROOT
from support.ser2net import connection
from support.wait import TIMEOUT, wait_until

FIXTURES = ROOT / "tests/fixtures/import"
FORMATS = ["ser2net.yaml", "ser2net.conf", "conserver.cf"]


def ports_of(text):
    """Each port's keys, with the defaults filled in."""
    config = tomllib.loads(text)
    return {name: config.get("defaults", {}) | port for name, port in config["ports"].items()}


def has(port, **keys):
    return {key: port.get(key) for key in keys} == keys


@pytest.mark.parametrize("name", FORMATS)
def test_an_import_passes_check_and_each_note_is_also_a_comment(folder, rackline, name):
    result = rackline("import", FIXTURES / name)
    (folder / "new.toml").write_text(result.stdout)
    rackline("check", "--config", "new.toml")
    notes = result.stderr.splitlines()
    assert notes
    for note in notes:
        assert re.search(rf"{name}:\d+: ", note)
        assert f"# {note}\n" in result.stdout


@pytest.mark.parametrize("name", FORMATS)
def test_the_format_is_told_by_content_even_from_a_pipe_with_a_bom_and_crlf(rackline, name):
    saved_on_windows = b"\xef\xbb\xbf" + (FIXTURES / name).read_bytes().replace(b"\n", b"\r\n")
    piped = rackline("import", "-", input=saved_on_windows).stdout.decode()
    assert tomllib.loads(piped) == tomllib.loads(rackline("import", FIXTURES / name).stdout)


def test_ser2net_4_connections_to_one_device_are_joined_each_at_its_own_speed(rackline):
    ports = ports_of(rackline("import", FIXTURES / "ser2net.yaml").stdout)
    assert list(ports) == ["switch", "board", "vault"]
    assert has(ports["switch"], baud=9600, format="7E1", telnet="[::]:7001", sharing="takeover")
    board = ports["board"]
    assert has(board, baud=115200, flow="rtscts")
    assert has(board["rfc2217"], listen="127.0.0.1:7002", baud=115200, allow=None)
    assert board["raw"] == [
        {
            "listen": "[::]:7003",
            "baud": 115200,
            "flow": "rtscts",
            "allow": ["192.0.2.7", "2001:db8::7"],
        },
        {"listen": "[::]:7004", "baud": 2400, "flow": "none"},
    ]


def test_a_port_that_had_authentication_does_not_come_out_open(rackline):
    result = rackline("import", FIXTURES / "ser2net.yaml")
    assert has(ports_of(result.stdout)["vault"], enabled=False, telnet=None, raw=None, rfc2217=None)
    assert re.search(r"ser2net.yaml:40: .*authentication", result.stderr)


def test_ser2net_3_lines_keep_their_settings_and_the_colons_of_a_path(rackline):
    first, second, third = ports_of(rackline("import", FIXTURES / "ser2net.conf").stdout).values()
    assert has(first, baud=9600, format="7E1", telnet="[::]:7001", idle_timeout="600s")
    path = "/dev/serial/by-path/pci-0000:00:14.0-usb-0:2:1.0-port0"
    assert has(second, device=path, baud=19200, flow="rtscts", rfc2217="127.0.0.1:7002")
    assert has(third, format="8N2", flow="xonxoff", raw="[::]:7003", allow=["192.0.2.7"])


def test_conserver_consoles_and_rights_are_worked_out_through_an_include(folder, rackline):
    (folder / "main.cf").write_text(f"#include {FIXTURES}/conserver.cf\n")
    result = rackline("import", "main.cf")
    assert {name: port.get("device") for name, port in ports_of(result.stdout).items()} == {
        "switch": "/dev/ttyUSB9",
        "meter": "/dev/ttyUSB10",
        "router": "telnet://ts.example.net:3030",
        "shell": None,
    }
    assert tomllib.loads(result.stdout)["users"]["ops2"]["write"] == ["switch", "meter", "shell"]
    assert ports_of(result.stdout)["shell"]["exec"] == ["/bin/sh", "-i"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "cannot read old"),
        ("hello\n", "not a ser2net.yaml"),
        ("connection: &a\n\taccepter: 7001\n", "old:2: "),
        ("#include gone.cf\nconsole a { type device; device /dev/x; }\n", "gone.cf"),
    ],
    ids=["no file", "other format", "bad syntax", "lost include"],
)
def test_a_file_that_cannot_be_read_whole_gives_no_config(folder, rackline, content, cause):
    if content:
        (folder / "old").write_text(content)
    result = rackline("import", "old", check=False)
    assert (result.returncode, result.stdout) == (1, "")
    assert cause in result.stderr


@pytest.fixture
def serve_import(folder, rackline, serve):
    def start(old):
        (folder / "old").write_text(old)
        return serve(rackline("import", "old").stdout)

    return start


def test_a_synch_is_a_break_where_ser2nets_manual_says_so(serve_import, free_port, own, telnet):
    """There is nothing to compare with: ser2net 4.3 takes the option, and sends no BREAK."""
    port, far = free_port(), free_port()
    listener = own(socket.create_server(("127.0.0.1", far)))
    listener.settimeout(TIMEOUT)
    ends = f"telnet,tcp,127.0.0.1,{port}", f"telnet,tcp,127.0.0.1,{far}"
    serve_import(connection("a", *ends, "telnet-brk-on-sync: true"))
    client = telnet(port)
    device = own(SocketStream(listener.accept()[0]))
    client.write(b"!")
    device.read_until(b"!")
    client.socket.send(bytes([IAC, DM]), socket.MSG_OOB)
    device.read_until(bytes([IAC, BRK]))


def test_a_conserver_program_runs_through_the_shell_and_gets_its_break_string(serve_import, folder):
    seen = folder / "seen"
    command = f"stty raw; head -c 3 >{seen}; exec cat"
    daemon = serve_import(
        f'console a {{ type exec; exec "{command}"; break 3; }} break 3 {{ string "\\r~B"; }}'
    )
    wait_until(seen.exists, "the program to start")
    daemon.wait_for_state("a", "up")
    daemon.run("break", "a")
    wait_until(lambda: seen.read_bytes() == b"\r~B", "the break string")


def test_a_conserver_console_gets_its_idlestring_and_runs_its_break_sequence(serve_import, device):
    daemon = serve_import(
        f'console a {{ type device; device {device}; break 4; idletimeout 1; idlestring "^@"; }}'
    )
    device.expect(b"\0")
    daemon.run("run", "a", "break-4")
    assert device.read_until(b"\x02").replace(b"\0", b"") == b"\r~\x02"


def test_an_imported_program_is_never_passed_on_to_the_next_client(
    folder, free_port, rackline, serve, tcp
):
    port, old = free_port(), folder / "ser2net.yaml"
    old.write_text(
        f"connection: &shell\n  accepter: tcp,127.0.0.1,{port}\n"
        "  connector: pty,/bin/sh -c 'echo pid $$; exec cat'\n  options:\n    kickolduser: true\n"
    )
    serve(rackline("import", old).stdout)
    seen = set()
    for turn in range(4):
        client = tcp(port)
        seen.add(client.read_match(rb"pid (\d+)\r")[1])
        if turn % 2:
            client.half_close()
    assert len(seen) == 4
