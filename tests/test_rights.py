"""Users' rights and `allow`, on every way into a port, and what a reload does to them."""

import re

import pytest

from support.client import BRK, COM_PORT, SB, WILL
from support.process import run
from support.ssh import Key, Piped, ssh_argv
from support.tls import Authority, Tls, TlsTelnet
from support.users import answer_login, user
from support.wait import TIMEOUT, wait_until

RIGHTS = ["read", "write", "break", "control"]
WAYS = ["telnet", "raw", "rfc2217", "ssh"]
SET_BAUD, SET_CONTROL, BREAK_ON, BREAK_OFF = 1, 5, 5, 6


@pytest.fixture(scope="module")
def key(tmp_path_factory):
    return Key(tmp_path_factory.mktemp("rights") / "key")


@pytest.fixture(scope="module")
def ca(tmp_path_factory):
    return Authority(tmp_path_factory.mktemp("rights") / "ca")


@pytest.fixture(scope="module")
def context(ca):
    return ca.context(ca.issue("oncall"))


@pytest.fixture
def ports(free_port):
    return {way: free_port() for way in WAYS}


@pytest.fixture
def config(ports, device, key, ca):
    """sw1 with every way in, and oncall with `rights` on it. `more` continues the port's table."""

    def config(*rights, more="", **account):
        return f"""
            [server]
            ssh = {ports["ssh"]}
            {ca.server_keys(ca)}
            {user("oncall", *rights, **{"ports": ["sw?"], "keys": [key]} | account)}
            [sequences.pause]
            steps = [{{ wait = "1ms" }}]
            [ports.sw1]
            device = "{device}"
            login = true
            telnet = {{ listen = {ports["telnet"]}, command_key = "^T" }}
            raw = {{ listen = {ports["raw"]}, tls = true }}
            rfc2217 = {{ listen = {ports["rfc2217"]}, tls = true }}
            {more}
        """

    return config


@pytest.fixture
def connect(ports, key, context, own, telnet, terminal):
    """Log in as oncall: with a password on telnet, a key on SSH, and else a certificate."""

    def connect(way):
        port = ports[way]
        if way == "telnet":
            return answer_login(telnet(port), "oncall")
        if way == "ssh":
            return terminal(*ssh_argv(port, "oncall:sw1", key=key))
        return own(Tls(port, context) if way == "raw" else TlsTelnet(port, context, binary=None))

    return connect


@pytest.fixture
def ssh(ports, key):
    def ssh(*command, login="oncall", **options):
        return run(*ssh_argv(ports["ssh"], login, *command, key=key, **options), check=False)

    return ssh


def assert_reads(client, daemon, device):
    daemon.wait_for_clients("sw1", 1)
    device.write(b"output")
    client.read_until(b"output")


def wait_for_console_log(daemon):
    wait_until((daemon.log_dir / "sw1.log").exists, "the console log")


def can_type(client, daemon, device):
    def counts():
        counters = daemon.status("sw1")["counters"]
        return counters["bytes_to_device"], counters["input_dropped_bytes"]

    before = counts()
    client.write(b"x")
    wait_until(lambda: counts() != before, "the key to be written or dropped")
    daemon.run("send", "sw1", ".", "--no-enter", "--timeout", "1ms", check=False)
    return device.read_until(b".") == b"x."


def can_break(client, way):
    if way == "rfc2217":
        client.subnegotiate(COM_PORT, bytes([SET_CONTROL, BREAK_ON]))
        answer = client.wait_for_command(SB, COM_PORT, 100 + SET_CONTROL)
        client.subnegotiate(COM_PORT, bytes([SET_CONTROL, BREAK_OFF]))
        return answer[-1] == BREAK_ON
    client.command(BRK) if way == "telnet" else client.write(b"\r~B")
    return client.read_match(rb"no BREAK was sent|BREAK sent")[0] == b"BREAK sent"


def can_set_the_line(client, way, daemon):
    if way == "rfc2217":
        client.subnegotiate(COM_PORT, bytes([SET_BAUD]) + (19200).to_bytes(4))
        client.wait_for_command(SB, COM_PORT, 100 + SET_BAUD)
    else:
        client.write(b"\x14s19200\r")
        client.read_match(rb"the line is at|lacks the control right")
    return daemon.status("sw1")["baud"] == 19200


def can_run_a_sequence(client):
    client.write(b"\x14epause\r")
    return client.read_match(rb"is done|lacks the control right")[0] == b"is done"


@pytest.mark.parametrize("right", RIGHTS)
@pytest.mark.parametrize("way", WAYS)
def test_each_right_gives_its_own_actions_and_reading(serve, config, connect, device, way, right):
    daemon = serve(config(right))
    client = connect(way)
    assert_reads(client, daemon, device)
    assert can_type(client, daemon, device) == (right == "write")
    if way == "rfc2217":
        client.command(WILL, COM_PORT)
    if way != "raw":
        assert can_set_the_line(client, way, daemon) == (right == "control")
    if way in ("telnet", "ssh"):
        assert can_run_a_sequence(client) == (right == "control")
    if way != "raw":
        assert can_break(client, way) == (right == "break")


@pytest.mark.parametrize("right", RIGHTS)
def test_each_ssh_command_needs_its_right(serve, config, ssh, right):
    wait_for_console_log(serve(config(right)))
    commands = ["log sw1", "break sw1", "run sw1 pause"]
    statuses = [ssh(command).returncode for command in commands]
    assert statuses == [0, int(right != "break"), int(right != "control")]


@pytest.mark.parametrize("way", WAYS)
def test_nothing_is_granted_by_default(serve, config, connect, way):
    daemon = serve(config())
    connect(way).read_to_end()
    daemon.wait_for_log(f"audit: refused port=sw1 user=oncall .*via={way}: .*lacks the read right")
    assert daemon.status("sw1")["counters"]["connections"] == 0


@pytest.mark.parametrize("way", WAYS)
def test_read_only_binds_a_user_with_every_right(serve, config, connect, device, way):
    daemon = serve(config(*RIGHTS, more="read_only = true"))
    client = connect(way)
    assert_reads(client, daemon, device)
    assert not can_type(client, daemon, device)


def test_a_client_with_no_login_cannot_start_a_program(serve, device, free_port, telnet, folder):
    port = free_port()
    serve(
        f'[ports.sw1]\ndevice = "{device}"\ntelnet = {port}\ncommand_key = "^T"\n'
        f'[sequences.power]\nsteps = [{{ exec = ["touch", "{folder}/ran"] }}]\n'
    )
    client = telnet(port)
    client.send(b"\x14epower\r")
    client.read_until(b"needs a login")
    assert not (folder / "ran").exists()


@pytest.mark.parametrize("way", ["raw", "rfc2217"])
def test_a_reload_ends_a_writer_that_cannot_be_told_of_its_demotion(serve, config, connect, way):
    daemon = serve(config("write"))
    client = connect(way)
    daemon.wait_for_clients("sw1", 1)
    daemon.reload(config("read"))
    client.read_to_end()
    daemon.wait_for_log("audit: leave .*lacks the write right")


@pytest.mark.parametrize("way", ["telnet", "ssh"])
def test_a_reload_demotes_promotes_and_ends_a_client(serve, config, connect, device, way):
    daemon = serve(config("write"))
    client = connect(way)
    assert_reads(client, daemon, device)
    daemon.reload(config("read"))
    assert not can_type(client, daemon, device)
    assert_reads(client, daemon, device)
    daemon.reload(config("write"))
    assert can_type(client, daemon, device)
    daemon.reload(config())
    device.write(b"secret")
    assert b"secret" not in client.read_to_end()


@pytest.mark.parametrize(
    ("way", "change"),
    [("telnet", {"password": "new"}), ("ssh", {"keys": []})]
    + [(way, {"more": 'allow = "127.0.0.2"'}) for way in WAYS],
)
def test_a_reload_ends_a_client_that_could_no_longer_come_in(serve, config, connect, way, change):
    daemon = serve(config("write"))
    client = connect(way)
    daemon.wait_for_clients("sw1", 1)
    daemon.reload(config("write", **change))
    client.read_to_end()
    daemon.wait_for_log("audit: leave .*after a reload")


def test_a_reload_that_turns_login_on_ends_anonymous_clients(serve, config, ports, telnet):
    daemon = serve(config("write").replace("login = true", ""))
    client = telnet(ports["telnet"])
    daemon.reload(config("write"))
    assert b"needs a login" in client.read_to_end()


def test_a_reload_ends_the_following_of_a_log(serve, config, ports, key, own, device):
    daemon = serve(config("read"))
    wait_for_console_log(daemon)
    follower = own(Piped(*ssh_argv(ports["ssh"], "oncall", "log sw1 -f", key=key)))
    device.write(b"public\r\n")
    follower.read_until(b"public")
    daemon.reload(config())
    device.write(b"secret\r\n")
    assert b"secret" not in follower.read_to_end()
    assert follower.process.wait(TIMEOUT) == 1


def test_a_port_that_may_not_be_read_is_like_one_that_does_not_exist(
    serve, config, ssh, new_device
):
    def answers():
        commands = ["list", "log vault", "log vaul", "break vault", "run vault pause"]
        results = [*map(ssh, commands), ssh(login="oncall:vault")]
        return [(each.returncode, each.stdout, each.stderr) for each in results]

    daemon = serve(config(*RIGHTS))
    without = answers()
    daemon.reload(config(*RIGHTS, more=f'[ports.vault]\ndevice = "{new_device()}"'))
    assert answers() == without
    assert [status for status, _, _ in without] == [0, 1, 1, 1, 1, 1]


def test_the_chooser_shows_and_counts_only_readable_ports(
    serve, config, ports, key, terminal, new_device
):
    serve(config("read", more=f'[ports.vault]\ndevice = "{new_device()}"'))
    client = terminal(*ssh_argv(ports["ssh"], "oncall", key=key))
    assert b"vault" not in client.read_until(b"q quits): ")
    for answer in b"2", b"vault":
        client.write(answer + b"\r")
        client.read_until(b'there is no port "' + answer + b'"\r\n')


@pytest.mark.parametrize("bind", ["127.0.0.1", "::ffff:127.0.0.1"])
@pytest.mark.parametrize("allowed", ["127.0.0.2", "127.0.0.2/31", "::ffff:127.0.0.2"])
def test_allow_covers_every_way_in(serve, ports, device, key, tcp, ssh, bind, allowed):
    listeners = "".join(f"{way} = {ports[way]}\n" for way in WAYS if way != "ssh")
    daemon = serve(
        f'[server]\nbind = "{bind}"\nssh = {ports["ssh"]}\n{user("oncall", "read", keys=[key])}'
        f'[ports.sw1]\ndevice = "{device}"\nallow = "{allowed}"\n{listeners}'
    )
    for count, way in enumerate(WAYS[:-1], 1):
        tcp(ports[way], source="127.0.0.4").read_to_end()
        tcp(ports[way], source="127.0.0.2")
        daemon.wait_for_clients("sw1", count)
    assert ssh("list", BindAddress="127.0.0.4").returncode == 255
    assert ssh("list", BindAddress="127.0.0.2").stdout.startswith("sw1 ")
    daemon.stop()
    assert re.findall(r"audit: refused .*address=127\.0\.0\.4:\d+ via=(\w+)", daemon.log) == WAYS


def test_ssh_hides_a_port_that_does_not_allow_the_address(serve, config, ssh, new_device):
    serve(config(*RIGHTS, more=f'allow = "127.0.0.2"\n[ports.sw2]\ndevice = "{new_device()}"'))
    assert ssh("list").stdout.split()[::6] == ["sw2"]
    for result in ssh(login="oncall:sw1"), *map(ssh, ["log sw1", "break sw1", "run sw1 pause"]):
        assert result.returncode == 1
        assert 'there is no port "sw1"' in result.stderr
