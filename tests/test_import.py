"""`rackline import`: its output for each format, and the same service as ser2net gave."""

import re
import termios
import tomllib

import pytest
import serial

from support.bare_pty import BarePty
from support.paths import ROOT
from support.wait import wait_until
from support.wiring import EVERY_BYTE, assert_wired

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


def test_ser2net_4_connections_to_one_device_are_joined_or_disabled(rackline):
    ports = ports_of(rackline("import", FIXTURES / "ser2net.yaml").stdout)
    assert list(ports) == ["switch", "board", "board-slow", "vault"]
    assert has(ports["switch"], baud=9600, format="7E1", telnet="[::]:7001", sharing="takeover")
    raw = {"listen": "[::]:7003", "allow": ["192.0.2.7", "2001:db8::7"]}
    assert has(ports["board"], baud=115200, flow="rtscts", rfc2217="127.0.0.1:7002", raw=raw)
    assert has(ports["board-slow"], enabled=False, baud=2400)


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
    assert {name: port["device"] for name, port in ports_of(result.stdout).items()} == {
        "switch": "/dev/ttyUSB9",
        "meter": "/dev/ttyUSB10",
        "router": "telnet://ts.example.net:3030",
    }
    assert tomllib.loads(result.stdout)["users"]["ops2"]["write"] == ["switch", "meter"]
    assert "conserver.cf:23: the console `shell` is left out" in result.stderr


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
def before_and_after(folder, free_port, new_path, own, rackline, ser2net, serve):
    """What `visit(port, device)` returns with ser2net, and then with rackline on its import."""

    def compare(visit, accepter, line="9600n81,local", option="max-connections: 1"):
        port, device = free_port(), own(BarePty(new_path(f"tty-{folder.name}-")))
        old = ser2net(
            f"connection: &sw1\n  accepter: {accepter},127.0.0.1,{port}\n"
            f"  connector: serialdev,{device},{line}\n  options:\n    {option}\n",
            port,
        )
        before = visit(port, device)
        old.close()
        device.plug()
        serve(rackline("import", old.config).stdout)
        return before, visit(port, device)

    return compare


def wait_until_open(client, device):
    """Both servers open the device for its first client, and may flush it as they do."""
    client.write(b"!")
    device.read_until(b"!")


def test_a_raw_client_has_the_same_bytes_and_line_before_and_after_the_move(before_and_after, tcp):
    def visit(port, device):
        client = tcp(port)
        wait_until_open(client, device)
        client.write(EVERY_BYTE)
        typed = device.read_exactly(len(EVERY_BYTE))
        device.write(EVERY_BYTE)
        _, _, control, _, _, speed, _ = termios.tcgetattr(device.fd)
        line = speed, control & (termios.CSTOPB | termios.CRTSCTS)
        return typed, client.read_exactly(len(EVERY_BYTE)), line

    line = termios.B19200, termios.CSTOPB | termios.CRTSCTS
    before, after = before_and_after(visit, "tcp", "19200n82,rtscts,local")
    assert before == after == (EVERY_BYTE, EVERY_BYTE, line)


@pytest.mark.parametrize("line", ["115200n81", "9600n81,local"])
def test_a_client_sees_the_same_banner_before_and_after_the_move(before_and_after, terminal, line):
    def visit(port, device):
        client = terminal("telnet", "127.0.0.1", port)
        banner = client.read_match(rb"port .*\]")[0]
        wait_until(client.is_raw, "telnet to leave line mode")
        assert_wired(client, device, skip_output=True)
        return banner

    option = r"banner: '\r\nport \p device \d \N [\B]\r\n'"
    before, after = before_and_after(visit, "telnet,tcp", line, option)
    # Some versions of ser2net put a stray comma before the settings.
    assert before.replace(b"[,", b"[") == after.replace(b"[,", b"[")


def test_pyserial_sets_the_same_speed_before_and_after_the_move(before_and_after, own):
    def visit(port, device):
        # On a PTY, ser2net does not confirm changes of the modem lines.
        url = f"rfc2217://127.0.0.1:{port}?ign_set_control"
        client = own(serial.serial_for_url(url, baudrate=57600, timeout=20))
        wait_until_open(client, device)
        device.write(EVERY_BYTE)
        seen = client.read(len(EVERY_BYTE)), termios.tcgetattr(device.fd)[5]
        client.close()
        return seen

    before, after = before_and_after(visit, "telnet(rfc2217),tcp")
    assert before == after == (EVERY_BYTE, termios.B57600)


@pytest.mark.parametrize("kicks", [False, True], ids=["refused", "kickolduser"])
def test_a_second_client_fares_the_same_before_and_after_the_move(before_and_after, tcp, kicks):
    def visit(port, device):
        first = tcp(port)
        wait_until_open(first, device)
        second = tcp(port)
        (first if kicks else second).read_to_end()
        stays = second if kicks else first
        stays.write(b"mine")
        return device.read_exactly(4)

    option = f"kickolduser: {str(kicks).lower()}"
    assert before_and_after(visit, "tcp", option=option) == (b"mine", b"mine")
