"""TLS on each protocol, client certificates, and new certificates on reload."""

import random
import shutil
import ssl

import pytest

from support.client import COM_PORT, SB, WILL
from support.process import run
from support.tls import Authority, Certificate, Tls, TlsTelnet
from support.users import answer_login, user

PROTOCOLS = ["telnet", "raw", "rfc2217"]


@pytest.fixture(scope="module")
def ca(tmp_path_factory):
    return Authority(tmp_path_factory.mktemp("tls") / "ca")


@pytest.fixture(scope="module")
def other_ca(tmp_path_factory):
    return Authority(tmp_path_factory.mktemp("tls") / "other")


@pytest.fixture
def port(free_port):
    return free_port()


@pytest.fixture
def config(device, port):
    def config(server_keys, protocol="raw", more=""):
        return (
            f"[server]\n{server_keys}{user('oncall', 'write')}"
            f'[ports.sw1]\ndevice = "{device}"\n'
            f"{protocol} = {{ listen = {port}, tls = true }}\n{more}"
        )

    return config


@pytest.fixture
def connect(own, port):
    def connect(context, protocol="raw", **options):
        return own((Tls if protocol == "raw" else TlsTelnet)(port, context, **options))

    return connect


def converse(client, device):
    client.write(b"show")
    device.expect(b"show")
    device.write(b"sw1# ")
    client.expect(b"sw1# ")


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_every_byte_passes_through_tls(serve, config, connect, ca, device, protocol):
    serve(config(ca.server_keys(), protocol))
    client = connect(ca.context(), protocol)
    data = random.Random(1).randbytes(200_000)
    (client.write if protocol == "raw" else client.send)(data)
    device.expect(data)
    writing = device.write_in_background(data)
    client.expect(data)
    writing.result()


def test_rfc2217_sets_the_line_through_tls(serve, config, connect, ca):
    daemon = serve(config(ca.server_keys(), "rfc2217"))
    client = connect(ca.context(), "rfc2217")
    client.command(WILL, COM_PORT)
    client.subnegotiate(COM_PORT, b"\x01" + (115200).to_bytes(4))
    client.wait_for_command(SB, COM_PORT, 101)
    assert daemon.status("sw1")["baud"] == 115200


def test_tls_1_2_is_the_oldest_version(serve, config, ca, port):
    serve(config(ca.server_keys()))
    argv = ["openssl", "s_client", "-connect", f"127.0.0.1:{port}", "-cipher", "ALL:@SECLEVEL=0"]
    assert run(*argv, "-tls1_2", check=False).returncode == 0
    assert "alert" in run(*argv, "-tls1_1", check=False).stderr


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_client_with_no_tls_gets_nowhere(serve, config, ca, tcp, port, protocol):
    daemon = serve(config(ca.server_keys(), protocol))
    client = tcp(port)
    client.write(b"reboot\r\n")
    client.read_to_end()
    daemon.wait_for_log("audit: refused port=sw1 .*TLS")
    assert daemon.status("sw1")["counters"]["bytes_to_device"] == 0


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_certificate_logs_its_user_in(serve, config, connect, ca, device, protocol):
    daemon = serve(config(ca.server_keys(ca), protocol, "login = true\n"))
    converse(connect(ca.context(ca.issue("oncall")), protocol), device)
    assert daemon.status("sw1")["clients"][0]["user"] == "oncall"
    daemon.wait_for_log(f"audit: login port=sw1 user=oncall .*via={protocol}: by certificate")


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_with_a_client_ca_nobody_is_anonymous(serve, config, connect, ca, protocol):
    daemon = serve(config(ca.server_keys(ca), protocol))
    connect(ca.context()).read_to_end()
    daemon.wait_for_log("audit: refused port=sw1 user=- .*needs a login")
    assert daemon.status("sw1")["counters"]["connections"] == 0


@pytest.mark.parametrize("has_client_ca", [False, True])
def test_telnet_takes_a_password_from_a_client_with_no_certificate(
    serve, config, connect, ca, device, has_client_ca
):
    serve(config(ca.server_keys(has_client_ca and ca), "telnet", "login = true\n"))
    converse(answer_login(connect(ca.context(), "telnet"), "oncall"), device)


@pytest.mark.parametrize("fault", ["other CA", "for servers", "no name", "no such user"])
def test_a_bad_certificate_is_refused_in_one_audit_line(
    serve, config, connect, ca, other_ca, folder, fault
):
    daemon = serve(config(ca.server_keys(ca)))
    subject, issuer, use = {
        "other CA": ("/CN=oncall", other_ca, "clientAuth"),
        "for servers": ("/CN=oncall", ca, "serverAuth"),
        "no name": ("/O=oncall", ca, "clientAuth"),
        "no such user": ("/CN=intern", ca, "clientAuth"),
    }[fault]
    client = connect(ca.context(Certificate(folder / "bad", subject, issuer, use)))
    assert client.read_to_end() == b""
    assert daemon.status("sw1")["counters"]["connections"] == 0
    daemon.stop()
    assert daemon.log.count("audit: refused port=sw1") == 1


def test_reload_reads_the_certificate_again_and_keeps_clients(
    serve, config, connect, other_ca, device, folder
):
    ca = Authority(folder / "ca")
    daemon = serve(config(ca.server_keys()))
    before = connect(ca.context())
    shutil.copy(other_ca.server.cert, ca.server.cert)
    shutil.copy(other_ca.server.key, ca.server.key)
    daemon.run("reload")
    converse(before, device)
    converse(connect(other_ca.context()), device)
    with pytest.raises(ssl.SSLCertVerificationError):
        connect(ca.context())


def test_a_key_that_does_not_suit_fails_check_and_reload(
    serve, config, connect, other_ca, device, folder
):
    ca = Authority(folder / "ca")
    daemon = serve(config(ca.server_keys()))
    shutil.copy(other_ca.server.key, ca.server.key)
    for command in "check", "reload":
        result = daemon.run(command, check=False)
        assert result.returncode == 1
        assert "does not suit tls_cert" in result.stderr
    converse(connect(ca.context()), device)


def test_a_new_client_ca_ends_the_clients_of_the_old_one(
    serve, config, connect, ca, other_ca, device
):
    daemon = serve(config(ca.server_keys(ca)))
    old = ca.context(ca.issue("oncall"))
    client = connect(old)
    converse(client, device)
    daemon.reload(config(ca.server_keys(other_ca)))
    assert connect(old).read_to_end() == b""
    converse(connect(ca.context(other_ca.issue("oncall"))), device)
    assert client.read_to_end() == b""


def test_a_missing_certificate_stops_only_the_tls_listeners(
    serve, config, connect, device, folder, free_port, telnet
):
    ca, plain = Authority(folder / "ca"), free_port()
    aside = ca.server.cert.rename(folder / "aside")
    daemon = serve(config(ca.server_keys(), more=f"telnet = {plain}\n"))
    states = {each["tls"]: each["state"] for each in daemon.status("sw1")["listeners"]}
    assert states == {True: "down", False: "up"}
    converse(telnet(plain), device)
    aside.rename(ca.server.cert)
    daemon.run("reload")
    converse(connect(ca.context()), device)


def test_the_user_is_a_certificates_last_common_name(serve, config, connect, ca, device):
    serve(config(ca.server_keys(ca)))
    nested = Certificate(ca.folder / "nested", "/DC=example/CN=Users/CN=oncall", ca, "clientAuth")
    converse(connect(ca.context(nested)), device)


def test_a_version_1_certificate_gets_the_way_to_make_a_newer_one(serve, config, connect, ca):
    daemon, old = serve(config(ca.server_keys(ca))), ca.issue("old")
    request = run("openssl", "req", "-new", "-key", old.key, "-subj", "/CN=oncall").stdout
    run(
        "openssl", "x509", "-req", "-CA", ca.cert, "-CAkey", ca.key, "-out", old.cert, input=request
    )
    assert "Version: 1" in run("openssl", "x509", "-text", "-in", old.cert).stdout
    connect(ca.context(old)).read_to_end()
    daemon.wait_for_log("make one of version 3")
