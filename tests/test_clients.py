"""Real telnet clients, with a real login and shell at the far end."""

import os
import random
import sys
from pathlib import Path

import pytest
from netmiko import ConnectHandler

from support.device import PASSWORD, PROMPT, USER, log_in
from support.one_port import port_table
from support.process import run
from support.wait import TIMEOUT, wait_until

TELNETLIB3 = Path(sys.executable).with_name("telnetlib3-client")
CLIENTS = {
    "inetutils": lambda port: ["inetutils-telnet", "127.0.0.1", port],
    "busybox": lambda port: ["busybox", "telnet", "127.0.0.1", port],
    "plink": lambda port: ["plink", "-telnet", "-P", port, "127.0.0.1"],
    "kermit": lambda port: ["kermit", "-Y", "-C", f"set host 127.0.0.1 {port} /telnet, connect"],
    "gensiot": lambda port: ["gensiot", f"telnet,tcp,127.0.0.1,{port}"],
    "telnetlib3": lambda port: [TELNETLIB3, "127.0.0.1", port],
}


@pytest.fixture
def port(free_port):
    return free_port()


@pytest.fixture
def connect(serve, device, port, terminal):
    """Return the daemon, and a client that has finished negotiating."""

    def start(name, keys=""):
        daemon = serve(port_table(device, port, f'banner = "Welcome\\n"\n{keys}'))
        client = terminal(*CLIENTS[name](port))
        client.read_until(b"Welcome")
        wait_until(client.is_raw, f"{name} to leave line mode")
        return daemon, client

    return start


@pytest.mark.parametrize("name", CLIENTS)
def test_enter_is_one_cr_and_the_client_logs_in_to_a_shell(connect, device, name):
    _, client = connect(name)
    for key in b"a", b"\r", b"b", b"\r", b"c":
        client.write(key)
        device.expect(key)

    device.start_login()
    log_in(client)
    client.write(b"echo $((6 * 7))x; cat\r")
    client.read_until(b"42x")
    client.write(b"\x04")
    client.read_until(PROMPT)


def test_netmiko_logs_in_and_runs_a_command(serve, device, port):
    serve(port_table(device, port))
    device.start_login()
    with ConnectHandler(
        device_type="generic_telnet",
        host="127.0.0.1",
        port=port,
        username=USER.decode(),
        password=PASSWORD.decode(),
    ) as shell:
        shell.std_login(pri_prompt_terminator=r"\$ $")
        assert shell.send_command("echo $((6 * 7))", expect_string=r"device\$").split()[0] == "42"


def telnet_command(client, command):
    client.write(b"\x1d")
    client.read_until(b"telnet> ")
    client.write(command + b"\r")
    wait_until(client.is_raw, "telnet to go back to the connection")


def test_inetutils_sends_break_and_the_other_commands(connect, device):
    daemon, client = connect("inetutils")
    telnet_command(client, b"send brk")
    daemon.wait_for_log("audit: BREAK port=sw1")
    telnet_command(client, b"send ayt")
    client.read_until(b"[rackline: yes; sw1 is up]")
    telnet_command(client, b"send ec el ip")
    device.expect(b"\x08\x15\x03")


def test_typing_goes_on_after_a_synch_from_inetutils(connect, device):
    _, client = connect("inetutils")
    telnet_command(client, b"send synch")
    client.write(b"after")
    device.expect(b"after")


def test_kermit_sends_break(connect):
    daemon, client = connect("kermit")
    client.write(b"\x1cb")
    daemon.wait_for_log("audit: BREAK port=sw1")


@pytest.mark.parametrize("name", ["busybox", "plink"])
def test_a_client_with_no_break_of_its_own_uses_the_command_key(connect, name):
    daemon, client = connect(name, 'command_key = "^T"')
    client.write(b"\x14b")
    client.read_until(b"[rackline: BREAK sent (500 ms)]")
    daemon.wait_for_log("audit: BREAK port=sw1")


@pytest.mark.parametrize("direction", ["upload", "download"])
def test_zmodem_moves_a_mebibyte(serve, device, port, folder, terminal, direction):
    content = random.Random(direction).randbytes(1 << 20)
    (folder / "image").write_bytes(content)
    (inbox := folder / "inbox").mkdir()
    sender, receiver = f"sz -q {folder}/image", "rz -q"
    near, far = (sender, receiver) if direction == "upload" else (receiver, sender)

    serve(port_table(device, port, 'banner = "Welcome\\n"'))
    client = terminal("inetutils-telnet", "-8", "-E", "127.0.0.1", port)
    client.read_until(b"Welcome")
    wait_until(client.is_raw, "telnet to leave line mode")
    # Behind socat, since lrzsz flushes its terminal as it ends, and a PTY then loses its goodbye.
    far_end = device.start("socat", "STDIO", f"EXEC:{far}", cwd=inbox)
    # As in a terminal emulator, lrzsz takes the place of the keyboard and the screen.
    os.set_blocking(client.fd, True)
    run("socat", f"FD:{client.fd}", f"EXEC:{near}", pass_fds=[client.fd], cwd=inbox)
    assert far_end.wait(TIMEOUT) == 0
    assert (inbox / "image").read_bytes() == content
