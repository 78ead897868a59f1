"""Character sets: what a screen shows, what keys become, and who gets exact bytes."""

import random
import time

import pyte
import pytest
import serial

from support.console import Console
from support.ssh import Key, ssh_argv
from support.wait import wait_until

BOX = ["╔══╗", "║é░║", "╚══╝"]
END = b"<end>"


@pytest.fixture
def console(device, free_port, serve):
    return Console(device, free_port, serve)


@pytest.fixture
def attach(console, folder, telnet, terminal):
    """Start the daemon with these keys, and return a person who came in by this way."""

    def start(*keys, way="telnet"):
        if way == "ssh":
            key = Key(folder / "key")
            user = f'[users.u]\nssh_keys = ["{key.public}"]\nwrite = ["*"]'
            keys = (*keys, "[server]\nssh = {spare}", user)
        daemon = console.start(*keys)
        if way == "telnet":
            client = telnet(console.listen)
        else:
            by_ssh = way == "ssh"
            argv = ssh_argv(console.spare, "u:sw1", key=key) if by_ssh else None
            client = terminal(*(argv or daemon.argv("connect", "sw1")))
            wait_until(client.is_raw, "the client to take its terminal")
        daemon.wait_for_clients("sw1", 1)
        shown(console.device, client, b"")
        return client

    return start


def shown(device, client, output, bytewise=False):
    """What the client gets for this output. It fails unless that is valid UTF-8."""
    for piece in [bytes([byte]) for byte in output] if bytewise else [output]:
        device.write(piece)
        time.sleep(0.002)
    device.write(END)
    return client.read_until(END).removesuffix(END).decode()


def screen_of(text):
    """Unlike most terminals in UTF-8, this one obeys character set switches, so a leak shows."""
    screen = pyte.Screen(80, 24)
    stream = pyte.Stream(screen)
    stream.use_utf8 = False
    stream.feed(text)
    return screen


def rows(screen):
    return [row.rstrip() for row in screen.display if row.strip()]


@pytest.mark.parametrize("way", ["telnet", "ssh", "connect"])
def test_a_bios_screen_shows_its_boxes_and_keys_are_converted_back(device, attach, way):
    client = attach("encoding = 'cp437'", way=way)
    drawn = "".join(f"\x1b[{n};1H{row}" for n, row in enumerate(BOX, 1))
    screen = screen_of(shown(device, client, f"\x1b[2J\x1b[44m{drawn}".encode("cp437")))
    assert rows(screen) == BOX
    assert screen.buffer[0][0].bg == "blue"
    client.write("é€\x1b[A".encode())
    device.expect(b"\x82?\x1b[A")


@pytest.mark.parametrize(
    ("encoding", "text"),
    [
        ("utf-8", "é─😀"),
        ("latin1", "Größe ÿ"),
        ("koi8-r", "вход"),
        ("shift_jis", "表示ソ"),
        ("euc-kr", "로그인"),
        ("gbk", "登录"),
        ("big5", "許功蓋"),
    ],
)
def test_text_survives_both_ways_a_byte_at_a_time(device, attach, encoding, text):
    client = attach(f"encoding = '{encoding}'")
    assert shown(device, client, text.encode(encoding), bytewise=True) == text
    for byte in text.encode():
        client.send(bytes([byte]))
        client.sync()
    device.expect(text.encode(encoding))


def test_by_default_nothing_is_touched(device, attach):
    client = attach()
    data = bytes(range(256)) + b"\x1b%G\x1b(0lqk\x0e"
    device.write(data)
    client.expect(data)
    client.send(data)
    device.expect(data)


def test_a_legacy_device_switches_to_utf8_and_back_for_late_clients_too(
    console, device, attach, telnet
):
    client = attach("encoding = 'latin1'")
    assert shown(device, client, b"\xe9\x1b%G\xc3\xa9", bytewise=True) == "éé"
    late = telnet(console.listen)
    late.send("é".encode())
    device.expect(b"\xc3\xa9")
    assert shown(device, late, b"\xc3\xa9\x1b%@\xe9") == "éé"
    late.send("é".encode())
    device.expect(b"\xe9")


def test_there_is_no_way_out_of_utf8(device, attach):
    client = attach("encoding = 'utf-8'")
    switches = b"\x1b%@\x1b(K\x1b$B\x1b$)C\x1b-A\x0e\x0f\xc2\x9b"
    assert shown(device, client, switches + "é".encode(), bytewise=True) == "é"
    assert shown(device, client, b"a\xffb\x1b[31m\x1b[2;3H") == "a\ufffdb\x1b[31m\x1b[2;3H"


@pytest.mark.parametrize(
    ("enter", "leave"), [(b"\x1b(0", b"\x1b(B"), (b"\x1b)0\x0e", b"\x0f")], ids=["G0", "SO and SI"]
)
def test_an_installers_line_drawing_becomes_unicode(device, attach, enter, leave):
    dialog = b"[lqqk\r\nx]ok[x\r\nmqqj]".replace(b"[", enter).replace(b"]", leave)
    text = shown(device, attach("encoding = 'utf-8'"), dialog)
    assert text == "┌──┐\r\n│ok│\r\n└──┘"


@pytest.mark.parametrize(
    "ending", [b"\x1b(0", b"\x1b]0;"], ids=["in line drawing", "in a control string"]
)
def test_the_prompt_is_readable_after_a_megabyte_of_noise(device, attach, ending):
    client = attach("encoding = 'utf-8'", "log = 'off'")
    noise = random.Random(ending).randbytes(1 << 20) + ending
    prompt = b"\r\nrouter login: "
    assert "router login:" not in "".join(screen_of((ending + prompt).decode()).display)
    device.write_in_background(noise + prompt)
    text = client.read_until(prompt).decode()
    screen = screen_of(text)
    assert screen.display[screen.cursor.y].startswith("router login: ")


def test_net_unicode_is_nfc_with_crlf_and_no_c1_or_bom(device, attach):
    client = attach("net_unicode = true")
    output = "\ufeffe\u0301\n\u212b\u0090\r\n".encode()
    assert shown(device, client, output) == "\u00e9\r\n\u00c5\r\n"


def test_net_unicode_does_not_hold_an_echo_back_for_an_accent(device, attach):
    client = attach("net_unicode = true")
    for key in b"e", b"\r":
        device.write(key)
        client.expect(key)


def test_a_replay_and_the_text_log_are_in_utf8(console, telnet):
    daemon = console.start("encoding = 'cp437'", "replay_lines = 5")
    console.prints(f"{BOX[0]}\r\n".encode("cp437"))
    telnet(console.listen).read_until(BOX[0].encode())
    daemon.stop()
    assert f"| {BOX[0]}\n" in (daemon.log_dir / "sw1.log").read_text()


def test_a_reloaded_encoding_reaches_a_client_that_stays(console, device, attach):
    client = attach("encoding = 'cp437'")
    console.reload("encoding = 'latin1'")
    assert shown(device, client, b"\xe9").endswith("é")


TEXT_KEYS = ("encoding = 'cp437'", "net_unicode = true", "enter = 'crlf'")
UNTOUCHED = b"\xc9\xff\n\x1b%G\x1b(0q\r"


def test_raw_and_rfc2217_streams_are_never_converted(console, device, own, tcp):
    daemon = console.start(*TEXT_KEYS, "telnet = false", "raw = {listen}", "rfc2217 = {spare}")
    raw = tcp(console.listen)
    pyserial = own(serial.serial_for_url(f"rfc2217://127.0.0.1:{console.spare}", timeout=20))
    daemon.wait_for_clients("sw1", 2)
    for client in raw, pyserial:
        client.write(UNTOUCHED)
        device.expect(UNTOUCHED)
    device.write(UNTOUCHED)
    raw.expect(UNTOUCHED)
    assert pyserial.read(len(UNTOUCHED)) == UNTOUCHED


def test_connect_with_no_terminal_is_never_converted(console, device, folder, terminal):
    daemon = console.start(*TEXT_KEYS)
    (folder / "in").write_bytes(UNTOUCHED)
    (folder / "out").touch()
    terminal("sh", "-c", '(cat in; sleep 60) | "$@" > out', "sh", *daemon.argv("connect", "sw1"))
    device.expect(UNTOUCHED)
    device.write(UNTOUCHED)
    wait_until(lambda: (folder / "out").read_bytes() == UNTOUCHED, "the exact output")


def test_check_names_the_line_of_an_unknown_encoding(folder, rackline):
    (folder / "bad.toml").write_text('[ports.p]\ndevice = "/dev/null"\nencoding = "cp473"\n')
    result = rackline("check", "--config", "bad.toml", check=False)
    assert result.returncode == 1
    assert "bad.toml:3" in result.stderr and "cp473" in result.stderr
