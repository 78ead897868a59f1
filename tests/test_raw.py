"""The raw listener, and listeners of several kinds on one port."""

import random

import pytest

from support.client import BINARY, DO, IAC
from support.comport import ComPort
from support.console import notice
from support.process import run
from support.wiring import EVERY_BYTE, assert_wired


@pytest.fixture
def raw_port(device, free_port, serve):
    def start(keys=""):
        port = free_port()
        return serve(f'[ports.plc]\ndevice = "{device}"\nraw = {port}\n{keys}\n'), port

    return start


def test_every_byte_passes_whatever_the_text_keys_say(device, raw_port, tcp):
    daemon, port = raw_port(
        'banner = "hello"\nreplay_lines = 5\ncommand_key = "^T"\n'
        'encoding = "cp437"\nnet_unicode = true\nenter = "lf"'
    )
    first = tcp(port)
    assert_wired(first, device, skip_output=True)
    client = tcp(port)
    client.write(EVERY_BYTE)
    device.expect(EVERY_BYTE)
    device.write(EVERY_BYTE)
    client.expect(EVERY_BYTE)
    daemon.stop()
    assert client.read_to_end() == b""


def test_megabytes_pass_unchanged_each_way(device, raw_port, tcp):
    client = tcp(raw_port()[1])
    data = random.Random(1).randbytes(2 << 20)
    for sender, receiver in (client, device), (device, client):
        sending = sender.write_in_background(data)
        receiver.expect(data)
        sending.result()


def test_a_half_closed_client_gets_the_answer_and_then_the_end(device, raw_port, tcp):
    daemon, port = raw_port()
    client = tcp(port)
    client.write(b"reload\r")
    client.half_close()
    device.expect(b"reload\r")
    daemon.wait_for_clients("plc", 0)
    device.write(b"Proceed?")
    assert client.read_to_end() == b"Proceed?"


def test_nc_gets_the_answer_to_what_it_piped_in(device, raw_port):
    _, port = raw_port()
    device.start("cat")
    assert run("nc", "-N", "127.0.0.1", port, input=b"reload\r").stdout == b"reload\r"


def test_input_outlasts_a_client_that_closes_at_once(device, raw_port, tcp):
    client = tcp(raw_port()[1])
    data = random.Random(2).randbytes(100_000)
    client.write(data)
    client.close()
    device.expect(data)


def test_a_telnet_client_is_passed_untouched_and_the_log_says_so(device, raw_port, tcp):
    daemon, port = raw_port()
    opening = bytes([IAC, DO, BINARY])
    client = tcp(port)
    client.write(opening)
    device.expect(opening)
    daemon.wait_for_log("looks like a telnet client.*should use a telnet listener")
    device.write(b"first")
    client.expect(b"first")


def test_listeners_of_every_kind_share_one_device(device, free_port, raw_port, tcp, telnet, own):
    telnet_port, rfc2217_port = free_port(), free_port()
    daemon, port = raw_port(f"telnet = {telnet_port}\nrfc2217 = {rfc2217_port}")
    raw, others = tcp(port), [telnet(telnet_port), own(ComPort(rfc2217_port))]
    daemon.wait_for_clients("plc", 3)
    device.write(EVERY_BYTE)
    for client in raw, *others:
        client.expect(EVERY_BYTE)
    for send in raw.write, *(client.send for client in others):
        send(EVERY_BYTE)
        device.expect(EVERY_BYTE)


@pytest.mark.parametrize("default", [True, False])
def test_a_listener_table_overrides_read_only(default, device, free_port, serve, tcp):
    plain, table = free_port(), free_port()
    daemon = serve(
        f'[ports.plc]\ndevice = "{device}"\nread_only = {str(default).lower()}\n'
        f"raw = [{plain}, {{ listen = {table}, read_only = {str(not default).lower()} }}]\n"
    )
    watcher, writer = (tcp(port) for port in ((plain, table) if default else (table, plain)))
    watcher.write(b"never")
    daemon.wait_for_log("dropped")
    assert_wired(writer, device, skip_output=True)
    watcher.expect(b"pong")


def test_a_listener_table_overrides_notices(device, free_port, serve, telnet):
    people, scripts = free_port(), free_port()
    serve(
        f'[ports.plc]\ndevice = "{device}"\n'
        f"telnet = [{people}, {{ listen = {scripts}, notices = false }}]\n"
    )
    person, script = telnet(people), telnet(scripts)
    device.unplug()
    assert "down" in notice(person)
    assert script.read_to_end() == b""
