"""Slowed and capped logins, the guard against browsers, audit lines, and exposed listeners."""

import re
import time

import paramiko
import pytest

from support.client import BRK
from support.docs import example
from support.process import run
from support.ssh import Key, ssh_argv
from support.tls import Authority, Tls
from support.users import PASSWORD, answer_login, password_hash, user
from support.wait import wait_until

PER_ADDRESS, IN_ALL = 64, 512
REQUEST = b"POST /x HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Length: 9\r\n\r\n\rreboot\r\n"


@pytest.fixture(scope="module")
def key(tmp_path_factory):
    return Key(tmp_path_factory.mktemp("guards") / "key")


@pytest.fixture(scope="module")
def ca(tmp_path_factory):
    return Authority(tmp_path_factory.mktemp("guards") / "ca")


@pytest.fixture
def ports(free_port):
    return {way: free_port() for way in ("login", "ssh", "tls", "telnet", "rfc2217")}


@pytest.fixture
def start(serve, device, ports, key, ca):
    return lambda more="": serve(f"""
        [server]
        ssh = {ports["ssh"]}
        {ca.server_keys()}
        {user("oncall", "write", "break", keys=[key])}
        [ports.sw1]
        device = "{device}"
        telnet = [{ports["telnet"]}, {{ listen = {ports["login"]}, login = true }}]
        raw = {{ listen = {ports["tls"]}, tls = true }}
        rfc2217 = {ports["rfc2217"]}
        {more}
    """)


def audit(daemon):
    """Only a daemon that has stopped is sure to have written all its lines."""
    daemon.stop()
    return re.findall(r"audit: (.*)", daemon.log)


def address_of(client):
    return "{}:{}".format(*client.socket.getsockname())


def assert_device_got_nothing(device, client):
    client.send(b"first")
    device.expect(b"first")


@pytest.mark.parametrize("name", ["oncall", "nobody"])
def test_a_failure_takes_a_second_whether_or_not_the_name_exists(start, ports, telnet, name):
    start()
    began = time.monotonic()
    answer_login(telnet(ports["login"]), name, "wrong").expect(b"Login incorrect\r\nlogin: ")
    assert time.monotonic() - began >= 1


def test_three_failures_take_ever_longer_and_hold_up_no_other_address(start, ports, telnet, device):
    daemon = start()
    began = time.monotonic()
    guesser = telnet(ports["login"], source="127.0.0.2")
    guesser.send(b"oncall\rwrong\r" * 4)
    daemon.wait_for_log("wrong password", count=2)
    answer_login(telnet(ports["login"], source="127.0.0.3"), "oncall").send(b"in")
    device.expect(b"in")
    assert daemon.log.count("wrong password") == 2
    assert guesser.read_to_end().count(b"Login incorrect") == 3
    assert time.monotonic() - began >= 1 + 2 + 4


def test_hanging_up_or_changing_to_ssh_does_not_skip_the_wait(start, ports, telnet, own):
    daemon = start()
    began = time.monotonic()
    guesser = telnet(ports["login"])
    guesser.send(b"oncall\rwrong\r")
    guesser.half_close()
    transport = own(paramiko.Transport(("127.0.0.1", ports["ssh"])))
    transport.connect(username="oncall", password=PASSWORD)
    assert time.monotonic() - began >= 1
    daemon.wait_for_log("wrong password")


@pytest.mark.parametrize("way", ["login", "ssh", "tls"])
def test_an_address_at_its_cap_locks_out_no_other(start, ports, tcp, telnet, device, way):
    daemon = start()
    idle = [tcp(ports[way], source="127.0.0.2") for _ in range(PER_ADDRESS)]
    extra = tcp(ports[way], source="127.0.0.2")
    extra.read_to_end()
    refused = daemon.wait_for_log(rf"address=(\S+) .*has {PER_ADDRESS} unfinished logins")
    assert refused[1] == address_of(extra)
    answer_login(telnet(ports["login"], source="127.0.0.3"), "oncall").send(b"in")
    device.expect(b"in")

    for client in idle:
        client.close()

    def is_let_in():
        client = telnet(ports["login"], binary=None, source="127.0.0.2")
        return client.read_match(rb"refused|login: ")[0] == b"login: "

    wait_until(is_let_in, "the places to be free again")


def test_a_full_house_makes_room_at_the_cost_of_the_busiest_address(
    start, ports, tcp, telnet, device, key, ca, own
):
    daemon = start()
    attached, slow = telnet(ports["telnet"]), telnet(ports["login"])
    for number in range(IN_ALL):
        last = tcp(ports["ssh"], source=f"127.0.0.{2 + number // PER_ADDRESS}")
        if number % PER_ADDRESS == PER_ADDRESS - 1:
            attached.send(b".")
            device.expect(b".")
    last.read_until(b"SSH-2.0")
    daemon.wait_for_log("too many unfinished logins")
    assert run(*ssh_argv(ports["ssh"], "oncall", "list", key=key)).stdout.startswith("sw1")
    for client in answer_login(slow, "oncall"), own(Tls(ports["tls"], ca.context())):
        client.write(b"in")
        device.expect(b"in")


@pytest.mark.parametrize("way", ["telnet", "rfc2217", "login"])
@pytest.mark.parametrize(
    "request_",
    [REQUEST, b"GET /" + b"a" * 5000 + b" HTTP/1.1\r\n\r\n", b"\x16\x03\x01\x02\x00\rreboot\r"],
    ids=["post", "long", "https"],
)
def test_a_browser_does_not_get_to_type(start, ports, tcp, telnet, device, way, request_):
    daemon = start()
    browser = tcp(ports[way])
    browser.write(request_)
    browser.read_to_end()
    daemon.wait_for_log("audit: refused port=sw1 .*HTTP or TLS request")
    assert_device_got_nothing(device, telnet(ports["telnet"]))


def test_curl_does_not_get_to_type(start, ports, telnet, device):
    daemon = start()
    url = f"http://127.0.0.1:{ports['telnet']}/"
    run("curl", "-q", "--noproxy", "*", "--data-binary", "\rreboot\r", url, check=False)
    daemon.wait_for_log("HTTP or TLS request")
    assert_device_got_nothing(device, telnet(ports["telnet"]))


@pytest.mark.parametrize("typed", [b"G", b"POST", b"GET /status\r", b"\x16"])
def test_typing_that_starts_like_a_request_arrives(start, ports, tcp, device, typed):
    start()
    tcp(ports["telnet"]).write(typed)
    device.expect(typed)


def test_a_login_a_break_and_a_refusal_are_one_line_each(start, ports, telnet, device):
    daemon = start()
    client = telnet(ports["login"])
    answer_login(client, "oncall", "wrong")
    answer_login(client, "oncall")
    daemon.wait_for_clients("sw1", 1)
    client.command(BRK)
    client.send(b".")
    device.expect(b".")
    fields = f"port=sw1 user=oncall address={address_of(client)} via=telnet"
    client.close()
    daemon.wait_for_log("audit: leave")
    assert audit(daemon) == [
        f"refused {fields}: login: wrong password",
        f"login {fields}: by password",
        f"attach {fields}: may type",
        f"BREAK {fields}: 500 ms",
        f"leave {fields}: connection closed",
    ]


def test_a_refused_break_is_one_line(start, ports, telnet):
    daemon = start("allow_break = false")
    client = telnet(ports["telnet"])
    client.command(BRK)
    client.read_until(b"no BREAK was sent")
    fields = f"port=sw1 user=- address={address_of(client)} via=telnet"
    assert audit(daemon)[1:-1] == [f"refused {fields}: BREAK: sw1 has allow_break = false"]


def test_a_name_cannot_forge_an_audit_line(start, ports, own):
    daemon = start()
    transport = own(paramiko.Transport(("127.0.0.1", ports["ssh"])))
    with pytest.raises(paramiko.AuthenticationException):
        transport.connect(username="a\n\x1b[2J user=root:b\r\u202e\x9b", password="wrong")
    [line] = audit(daemon)
    assert re.fullmatch(r"refused port=\S+ user=\S+ address=\S+ via=ssh: login: unknown user", line)
    assert r"user=a\n\x1b[2J\x20user\x3droot " in line
    assert line.isascii() and line.isprintable()


def test_a_flood_of_refusals_hides_none_of_another_address(start, ports, tcp):
    daemon = start('allow = "127.0.0.1"')
    for source in ["127.0.0.2"] * 120 + ["127.0.0.3"]:
        tcp(ports["telnet"], source=source).read_to_end()
    sources = [re.search(r"address=(.*?):", line)[1] for line in audit(daemon)]
    assert sources == ["127.0.0.2"] * 100 + ["127.0.0.3"]


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        ('telnet = "0.0.0.0:7001"', "open to anyone"),
        ('raw = "[::]:7001"', "open to anyone"),
        ('telnet = "0.0.0.0:7001"\nlogin = true', "over plain telnet"),
        ('telnet = "0.0.0.0:7001"\nallow = "10.0.0.0/8"', None),
        ("telnet = 7001", None),
    ],
)
def test_check_warns_of_an_exposed_listener(rackline, folder, keys, warning):
    config = folder / "rackline.toml"
    config.write_text(f'{user("oncall", "read")}[ports.sw1]\ndevice = "/dev/sw1"\n{keys}\n')
    said = rackline("check", "--config", config).stderr
    assert warning in said if warning else not said


def test_the_hardened_example_passes_check_with_no_warning(rackline, folder, ca, key):
    config = example("security.md", "A hardened example")
    for placeholder, value in {
        "tls/server.crt": ca.server.cert,
        "tls/server.key": ca.server.key,
        "tls/clients-ca.crt": ca.cert,
        "ssh-ed25519 AAAA...": key.public,
        "$argon2id$...": password_hash(),
    }.items():
        assert placeholder in config
        config = config.replace(placeholder, str(value))
    (folder / "rackline.toml").write_text(config)
    assert rackline("check", "--config", folder / "rackline.toml").stderr == ""
