"""The SSH listener, with OpenSSH, plink and paramiko."""

import random
import re
import socket
import stat
from concurrent.futures import ThreadPoolExecutor

import paramiko
import pytest

from support.client import BRK, IAC, SocketStream
from support.process import run
from support.ssh import Key, Piped, ssh_argv
from support.users import PASSWORD, user
from support.wait import TIMEOUT, wait_until

CHOOSER = b"q quits): "
GREETING = b"q to quit]\r\n"


@pytest.fixture(scope="module")
def key(tmp_path_factory):
    return Key(tmp_path_factory.mktemp("ssh") / "key")


@pytest.fixture
def port(free_port):
    return free_port()


@pytest.fixture
def start(serve, device, port, key):
    """Serve sw1, on which oncall has every right. `more` continues the port's table."""

    def start(more="", keys=(key,), path=device):
        oncall = user("oncall", "write", "break", "control", keys=keys)
        return serve(f'[server]\nssh = {port}\n{oncall}[ports.sw1]\ndevice = "{path}"\n{more}')

    return start


@pytest.fixture
def argv(port, key):
    return lambda *words, **options: ssh_argv(port, *words, **{"key": key} | options)


@pytest.fixture
def ssh(argv):
    """Run one command as oncall."""
    return lambda *words, **options: run(*argv("oncall", *words, **options), check=False)


@pytest.fixture
def attach(argv, terminal):
    def attach(**options):
        client = terminal(*argv("oncall:sw1"), **options)
        client.read_until(GREETING)
        return client

    return attach


@pytest.fixture
def pipe(argv, own):
    return lambda **options: own(Piped(*argv("oncall:sw1", flags=["-T"], **options)))


@pytest.fixture
def transport(own, port):
    """A paramiko connection that has logged in with the password."""

    def connect(login="oncall:sw1"):
        transport = own(paramiko.Transport(("127.0.0.1", port)))
        transport.connect(username=login, password=PASSWORD)
        return transport

    return connect


@pytest.fixture
def far_server(own, free_port):
    """A telnet server in the device's place shows each BREAK in its stream, which a PTY cannot."""
    return own(socket.create_server(("127.0.0.1", free_port())))


def fingerprint(daemon):
    return daemon.wait_for_log(r"host key ssh-ed25519 (SHA256:\S+)")[1]


def converse(client, device):
    client.write(b"show\r")
    device.expect(b"show\r")
    device.write(b"sw1# ")
    client.read_until(b"sw1# ")


@pytest.mark.parametrize("kind", ["ed25519", "rsa", "ecdsa"])
def test_openssh_attaches_with_a_key(start, argv, terminal, device, folder, kind):
    key = Key(folder / "key", kind)
    daemon = start(keys=[key])
    client = terminal(*argv("oncall:sw1", key=key))
    client.read_until(GREETING)
    converse(client, device)
    client.write(b"\x14q")
    assert client.wait_for_exit() == 0
    logged = daemon.wait_for_log(r"audit: login port=sw1 user=oncall .*by key (\S+)")[1]
    assert logged == run("ssh-keygen", "-lf", key.path).stdout.split()[1]


def test_a_key_that_is_not_the_users_is_refused(start, ssh, folder):
    daemon = start()
    result = ssh("list", key=Key(folder / "other"))
    assert (result.returncode, result.stdout) == (255, "")
    daemon.wait_for_log("audit: refused .*user=oncall .*no key was accepted")


def test_a_signature_made_with_sha1_is_refused(start, ssh, folder):
    key = Key(folder / "key", "rsa")
    start(keys=[key])
    assert ssh("list", key=key, PubkeyAcceptedAlgorithms="rsa-sha2-256").returncode == 0
    assert ssh("list", key=key, PubkeyAcceptedAlgorithms="ssh-rsa").returncode == 255


def test_openssh_gets_another_try_after_a_wrong_password(start, argv, terminal, device):
    start()
    client = terminal(*argv("oncall:sw1", key=None))
    for password in "wrong", PASSWORD:
        client.read_until(b"password: ")
        client.write(f"{password}\r".encode())
    client.read_until(GREETING)
    converse(client, device)


def test_plink_attaches_with_a_key(start, terminal, device, port, key, folder):
    daemon = start()
    run("puttygen", key.path, "-o", folder / "key.ppk")
    options = ["-batch", "-noagent", "-hostkey", fingerprint(daemon), "-i", "key.ppk"]
    client = terminal("plink", "-ssh", *options, "-P", port, "-l", "oncall:sw1", "127.0.0.1")
    client.read_until(GREETING)
    converse(client, device)


def test_plink_runs_commands_with_a_password(start, port, folder):
    options = ["-batch", "-noagent", "-hostkey", fingerprint(start()), "-pw", PASSWORD, "-P", port]
    plink = ["plink", "-ssh", *options, "oncall@127.0.0.1"]
    assert run(*plink, "list", env={"HOME": str(folder)}).stdout.startswith("sw1 ")
    assert run(*plink, "break sw2", env={"HOME": str(folder)}, check=False).returncode == 1


def test_paramiko_attaches_and_follows_the_window(start, transport, device):
    daemon = start()
    channel = transport().open_session()
    channel.settimeout(TIMEOUT)
    channel.get_pty(width=100, height=30)
    channel.invoke_shell()
    lines = channel.makefile("rb")
    assert lines.readline().endswith(GREETING)
    channel.resize_pty(width=132, height=43)
    channel.sendall(b"\x14z")
    device.expect(b"stty rows 43 cols 132\r")
    device.write(b"done\r\n")
    assert lines.readline() == b"done\r\n"
    channel.close()
    daemon.wait_for_clients("sw1", 0)


def test_paramiko_can_try_a_key_and_then_a_password(start, own, port, folder):
    start()
    client = own(paramiko.SSHClient())
    client.set_missing_host_key_policy(paramiko.AutoAddPolicy)
    client.connect(
        "127.0.0.1",
        port,
        "oncall",
        PASSWORD,
        key_filename=str(Key(folder / "other").path),
        allow_agent=False,
        look_for_keys=False,
        # The default transport asks for the service before each try, and russh answers only once.
        transport_factory=paramiko.ServiceRequestingTransport,
    )
    assert client.exec_command("list")[1].read().startswith(b"sw1 ")


def test_a_ports_name_in_place_of_a_command_attaches(start, argv, terminal, device):
    start()
    client = terminal(*argv("oncall", "sw1", flags=["-t"]))
    client.read_until(GREETING)
    converse(client, device)
    client.write(b"\x14q")
    assert client.wait_for_exit() == 0


def test_a_ports_name_with_no_terminal_attaches_a_pipe(start, argv, own, device):
    start()
    client = own(Piped(*argv("oncall", "sw1")))
    client.write(b"\x14q\n")
    device.expect(b"\x14q\n")
    device.write(b"\xff\n")
    client.expect(b"\xff\n")


def test_a_commands_name_wins_over_a_ports(start, ssh, argv, terminal, new_device):
    start(f'[ports.list]\ndevice = "{new_device()}"\n')
    assert [line.split()[0] for line in ssh("list").stdout.splitlines()] == ["sw1", "list"]
    assert b"[rackline: list," in terminal(*argv("oncall:list")).read_until(GREETING)


@pytest.mark.parametrize(("word", "meant"), [("sw11", "sw1"), ("lisst", "list")])
def test_a_word_that_is_no_port_or_command_gets_a_hint(start, ssh, word, meant):
    start()
    result = ssh(word)
    assert (result.returncode, result.stdout) == (1, "")
    assert f'there is no port or command "{word}"; did you mean {meant}?' in result.stderr


def test_the_window_size_follows_openssh(start, attach):
    daemon = start()

    def window():
        return daemon.status("sw1")["clients"][0]["window"]

    client = attach(size=(30, 100))
    assert window() == {"rows": 30, "cols": 100}
    client.resize(50, 120)
    wait_until(lambda: window() == {"rows": 50, "cols": 120}, "the new size")


@pytest.mark.parametrize("answer", [b"2", b"sw2"])
def test_the_chooser_takes_a_number_or_a_name(start, argv, terminal, new_device, answer):
    second = new_device()
    start(f'[ports.sw2]\ndevice = "{second}"\ndescription = "top of rack"\n')
    client = terminal(*argv("oncall"))
    assert re.search(rb"1  sw1 .*\r\n +2  sw2 .*top of rack\r\n", client.read_until(CHOOSER))
    client.write(b"3\r")
    assert b'there is no port "3"' in client.read_until(CHOOSER)
    client.write(answer + b"\rtyped ahead")
    second.expect(b"typed ahead")


@pytest.mark.parametrize("keys", [b"q\r", b"\x03"])
def test_the_chooser_can_be_left(start, argv, terminal, keys):
    start()
    client = terminal(*argv("oncall"))
    client.read_until(CHOOSER)
    client.write(keys)
    assert client.wait_for_exit() == 0


@pytest.mark.parametrize(("mode", "erasures"), [("iutf8", 1), ("-iutf8", 2)])
def test_iutf8_decides_how_much_backspace_erases(start, argv, terminal, mode, erasures):
    start()
    client = terminal("sh", "-c", f'stty {mode} && exec "$@"', "sh", *argv("oncall"))
    client.read_until(CHOOSER)
    client.write("sw1é".encode() + b"\x7f" * erasures + b"\r")
    assert client.read_match(rb"rackline: sw1,|there is no port")[0] == b"rackline: sw1,"


def test_list_shows_each_port(start, ssh, folder):
    start(f'description = "core"\n[ports.sw2]\ndevice = "{folder}/absent"\nbaud = 115200\n')
    result = ssh("list")
    assert result.returncode == 0
    assert [line.split() for line in result.stdout.splitlines()] == [
        ["sw1", "up", "9600", "8N1", "0", "attached", "core"],
        ["sw2", "down", "115200", "8N1", "0", "attached"],
    ]


def test_the_log_can_be_read_as_soon_as_the_daemon_is_ready(start, ssh):
    start()
    assert ssh("log sw1").returncode == 0


def test_log_prints_and_follows(start, ssh, argv, terminal, device):
    start()
    device.write(b"one\r\ntwo\r\n")
    wait_until(lambda: ssh("log sw1 --raw").stdout == "one\ntwo\n", "the log")
    assert re.fullmatch(r"\S+Z \| two\n", ssh("log sw1 -n 1").stdout)
    follower = terminal(*argv("oncall", "log sw1 -f", flags=["-t"]))
    follower.read_until(b"| two\r\n")
    device.write(b"three\r\n")
    follower.read_until(b"| three\r\n")
    follower.write(b"\x03")
    assert follower.wait_for_exit() == 0


@pytest.mark.parametrize(("asked", "used"), [("", 600), ("0", 600), ("1", 500), ("700", 700)])
def test_break_reports_the_clamped_length(start, ssh, asked, used):
    start("break_ms = 600\n")
    result = ssh(f"break sw1 {asked}")
    assert (result.returncode, result.stdout) == (0, f"sw1: BREAK sent, {used} ms\n")


def test_run_gives_the_outcome_of_the_sequence(start, ssh, device):
    start(
        '[sequences.greet]\nsteps = [{ send = "hello" }]\n'
        '[sequences.fail]\nsteps = [{ exec = ["false"] }]\n'
    )
    assert ssh("run sw1 greet").returncode == 0
    device.expect(b"hello")
    result = ssh("run sw1 fail")
    assert (result.returncode, result.stdout) == (1, "")
    assert "sequence fail failed" in result.stderr


def test_a_command_that_fails_exits_1_and_says_why(start, ssh, folder):
    start(f'allow_break = false\n[ports.gone]\ndevice = "{folder}/absent"\n')
    for command, reason in {
        "break sw1": "allow_break = false",
        "break gone": "no BREAK was sent",
        "break gone soon": '"soon" is not a number',
        "log sw9": 'there is no port "sw9"',
        "run sw1 nothing": 'there is no sequence "nothing"',
        "": "the commands are",
    }.items():
        result = ssh(*command.split())
        assert (result.returncode, result.stdout) == (1, ""), command
        assert reason in result.stderr


def test_a_client_that_is_kicked_exits_1(start, pipe):
    daemon = start()
    client = pipe()
    daemon.wait_for_clients("sw1", 1)
    daemon.run("kick", "sw1")
    assert client.read_to_end() == b""
    assert b"disconnected" in client.stderr.read_to_end()
    assert client.process.wait(TIMEOUT) == 1


@pytest.mark.parametrize("rekey", ["default", "256K"])
def test_megabytes_pass_unchanged_both_ways_with_no_terminal(start, pipe, device, rekey):
    daemon = start('banner = true\nenter = "lf"\nencoding = "cp437"\nlog = "off"\n')
    client = pipe(RekeyLimit=rekey)
    daemon.wait_for_clients("sw1", 1)
    up, down = (b"\r~.\x14q" + random.Random(seed).randbytes(4 << 20) for seed in (1, 2))
    with ThreadPoolExecutor() as pool:
        jobs = [pool.submit(client.write, up), pool.submit(device.expect, up)]
        jobs += [pool.submit(device.write, down), pool.submit(client.expect, down)]
        for job in jobs:
            job.result()
    assert b"[rackline: sw1" in client.stderr.read_until(b"\n")


def test_a_pipe_gets_its_answer_after_its_input_has_ended(start, pipe, device):
    daemon = start()
    client = pipe()
    client.write(b"uptime\r")
    client.socket.shutdown(socket.SHUT_WR)
    device.expect(b"uptime\r")
    daemon.wait_for_clients("sw1", 0)
    device.write(b"3 days\r\n")
    assert client.read_to_end() == b"3 days\r\n"
    assert client.process.wait(TIMEOUT) == 0


def test_the_break_escape_keeps_its_place_in_the_data(start, attach, far_server, own):
    daemon = start(path=f"telnet://127.0.0.1:{far_server.getsockname()[1]}")
    far = own(SocketStream(far_server.accept()[0]))
    daemon.wait_for_state("sw1", "up")
    client = attach()
    # OpenSSH sends the request ahead of any data that it read in the same go.
    client.write(b"before\n")
    far.read_until(b"before\n")
    client.write(b"~Bafter")
    assert far.read_until(b"after") == bytes([IAC, BRK]) + b"after"


def test_a_break_request_waits_for_the_data_before_it(start, transport, far_server, own):
    daemon = start(
        'char_delay = "10ms"\n', path=f"telnet://127.0.0.1:{far_server.getsockname()[1]}"
    )
    far = own(SocketStream(far_server.accept()[0]))
    daemon.wait_for_state("sw1", "up")
    channel = transport().open_session()
    channel.invoke_shell()
    request = paramiko.Message()
    request.add_byte(paramiko.common.cMSG_CHANNEL_REQUEST)
    request.add(channel.remote_chanid, "break", False, 500)
    channel.sendall(b"before")
    # paramiko has no call for RFC 4335.
    channel.transport._send_user_message(request)
    channel.sendall(b"after")
    assert far.read_until(b"after").endswith(b"before" + bytes([IAC, BRK]) + b"after")


def test_there_is_no_shell(start, ssh, folder):
    start()
    for command in f"touch {folder}/made", f"list; touch {folder}/made":
        assert ssh(command).returncode == 1
    assert not (folder / "made").exists()


def test_there_is_no_forwarding_or_subsystem(start, ssh, free_port):
    start(f"raw = {(raw := free_port())}\n")
    for flags, command, complaint in [
        (["-s"], ["sftp"], "subsystem request failed"),
        (["-W", f"127.0.0.1:{raw}"], [], "forwarding failed"),
        (["-R", f"{free_port()}:127.0.0.1:{raw}"], ["list"], "forwarding failed"),
    ]:
        result = ssh(*command, flags=flags, ExitOnForwardFailure="yes")
        assert (result.returncode, result.stdout) == (255, ""), flags
        assert complaint in result.stderr


def test_the_host_key_is_private_logged_and_kept(start, port):
    def shown():
        scanned = run("ssh-keyscan", "-t", "ed25519", "-p", port, "127.0.0.1").stdout
        return run("ssh-keygen", "-lf", "-", input=scanned).stdout.split()[1]

    daemon = start()
    first = shown()
    assert first == fingerprint(daemon)
    assert stat.S_IMODE((daemon.state_dir / "ssh_host_ed25519_key").stat().st_mode) == 0o600
    daemon.stop()
    daemon.start()
    assert shown() == first


def test_a_damaged_host_key_is_reported_and_left_alone(start, ssh):
    daemon = start()
    daemon.stop()
    file = daemon.state_dir / "ssh_host_ed25519_key"
    file.write_text("damaged")
    daemon.start().wait_for_log("temporary host key")
    assert ssh("list").returncode == 0
    assert file.read_text() == "damaged"


def fill(client):
    """Write until every buffer on the way to the device is full."""
    with pytest.raises(AssertionError, match="stalled"):
        client.write(b"x" * (64 << 20), timeout=0.5)


def test_a_client_that_goes_while_the_device_takes_no_input_frees_its_seat(start, pipe):
    daemon = start('sharing = "exclusive"\n')
    client = pipe()
    daemon.wait_for_clients("sw1", 1)
    fill(client)
    client.close()
    daemon.wait_for_clients("sw1", 0)


def test_output_flows_while_the_clients_input_waits(start, pipe, device):
    daemon = start('char_delay = "100ms"\n')
    client = pipe()
    daemon.wait_for_clients("sw1", 1)
    fill(client)
    device.write(b"still here")
    client.expect(b"still here")
