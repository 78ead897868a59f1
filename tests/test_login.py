"""The telnet login, and `rackline passwd`."""

import pytest

from support.client import BRK, DO, IAC, NAWS, NEW_ENVIRON, SB, WILL
from support.paths import RACKLINE
from support.users import PASSWORD, answer_login, user
from support.wait import wait_until

IS, SEND, VAR, VALUE = b"\x00", b"\x01", b"\x00", b"\x01"


@pytest.fixture
def port(free_port):
    return free_port()


@pytest.fixture
def start(serve, device, port):
    """Serve sw1 behind a login. `more` continues the port's table."""

    def start(more="", users=None):
        users = users or user("oncall", "write", "break")
        return serve(
            f'{users}[ports.sw1]\ndevice = "{device}"\ntelnet = {port}\nlogin = true\n{more}'
        )

    return start


def offer_name(client, name):
    client.wait_for_command(DO, NEW_ENVIRON)
    client.command(WILL, NEW_ENVIRON)
    assert client.wait_for_command(SB, NEW_ENVIRON)[2:] == SEND + VAR + b"USER"
    client.subnegotiate(NEW_ENVIRON, IS + VAR + b"USER" + VALUE + name)


def test_nothing_passes_until_the_password_is_right(start, telnet, port, device):
    daemon = start("replay_lines = 5\nbanner = true\n")
    client = telnet(port)
    device.write(b"secret\r\n")
    wait_until(lambda: daemon.status("sw1")["counters"]["bytes_from_device"], "the output")
    client.command(BRK)
    client.send(b"oncall\rreboot\r")
    client.expect(b"login: oncall\r\nPassword: \r\nLogin incorrect\r\n")
    assert daemon.status("sw1")["clients"] == []

    answer_login(client, "oncall").read_until(b"secret\r\n")
    client.send(b"first")
    device.expect(b"first")
    assert daemon.status("sw1")["counters"]["breaks_sent"] == 0


def test_a_password_is_neither_echoed_nor_logged(start, telnet, port):
    daemon = start()
    client = telnet(port)
    # The first time, it is typed too early.
    answer_login(client, PASSWORD, "oncall")
    client.expect(b"Login incorrect\r\nlogin: ")
    client.send(f"oncall\r{PASSWORD}\r".encode())
    daemon.wait_for_clients("sw1", 1)
    client.expect(b"oncall\r\nPassword: \r\n")
    daemon.stop()
    assert b"horse" not in client.read_to_end()
    assert "horse" not in daemon.log + (daemon.log_dir / "sw1.log").read_text()


@pytest.mark.parametrize("enter", [b"\r", b"\n", b"\r\n", b"\r\0"])
@pytest.mark.parametrize("binary", [True, None])
def test_a_script_may_send_the_login_and_a_command_at_once(
    start, telnet, port, device, enter, binary
):
    start()
    telnet(port, binary).send(enter.join([b"oncall", PASSWORD.encode(), b"show"]))
    device.expect(b"show")


@pytest.mark.parametrize("rest", [b"\n", b"\0"])
def test_the_late_half_of_the_passwords_enter_is_not_typed(start, telnet, port, device, rest):
    daemon = start()
    client = answer_login(telnet(port), "oncall")
    daemon.wait_for_clients("sw1", 1)
    client.send(rest + b"show")
    device.expect(b"show")


def test_the_prompts_can_be_edited(start, telnet, port, device):
    start()
    telnet(port).send(f"root\x15oncalé\x7fl\r{PASSWORD}x\x08\rin".encode())
    device.expect(b"in")


def test_ctrl_c_ends_the_login(start, telnet, port):
    start()
    client = telnet(port)
    client.send(b"oncall\r\x03")
    assert b"cancelled" in client.read_to_end()


def test_a_user_with_no_hash_has_no_password(start, telnet, port):
    start(users=user("oncall", "write") + '[users.robot]\nwrite = "*"\n')
    # Another user's hash is checked in its place, so that the time tells nothing.
    answer_login(telnet(port), "robot").expect(b"Login incorrect\r\n")


def test_the_window_size_outlasts_the_login(start, telnet, port):
    daemon = start()
    client = telnet(port)
    client.command(WILL, NAWS)
    client.subnegotiate(NAWS, bytes([0, 132, 0, 43]))
    answer_login(client, "oncall")
    daemon.wait_for_clients("sw1", 1)
    assert daemon.status("sw1")["clients"][0]["window"] == {"rows": 43, "cols": 132}


def test_a_break_right_after_the_password_is_sent(start, telnet, port):
    daemon = start()
    telnet(port).write(f"oncall\r{PASSWORD}\r".encode() + bytes([IAC, BRK]))
    daemon.wait_for_log("audit: BREAK port=sw1 user=oncall")


@pytest.mark.parametrize("name", [b"oncall", b"-f oncall"])
def test_an_offered_name_only_fills_in_the_first_prompt(start, telnet, port, device, name):
    start()
    client = telnet(port)
    offer_name(client, name)
    client.expect(b"login: " + name + b"\r\nPassword: ")
    client.send(b"\r")
    client.expect(b"\r\nLogin incorrect\r\n")
    answer_login(client, "oncall").send(b"in")
    device.expect(b"in")


def test_an_offered_name_is_escaped_on_the_screen(start, telnet, port):
    start()
    client = telnet(port)
    offer_name(client, b"a\x1b[2Jb")
    client.expect(b"login: a\\x1b[2Jb\r\nPassword: ")


def test_an_empty_offer_leaves_the_prompt_alone(start, telnet, port):
    start()
    client = telnet(port)
    offer_name(client, b"")
    client.sync()
    client.send(b"oncall\r")
    client.expect(b"login: oncall\r\nPassword: ")


def test_an_offer_does_not_replace_a_name_that_is_being_typed(start, telnet, port, device):
    start()
    client = telnet(port)
    client.send(b"on")
    client.expect(b"login: on")
    offer_name(client, b"root")
    client.sync()
    client.send(f"call\r{PASSWORD}\rin".encode())
    device.expect(b"in")


def test_telnet_logs_in_with_its_own_option_for_the_name(start, terminal, port, device):
    daemon = start()
    client = terminal("telnet", "-l", "oncall", "127.0.0.1", port)
    client.read_until(b"login: oncall\r\nPassword: ")
    wait_until(client.is_raw, "character mode")
    client.write(f"{PASSWORD}\r".encode())
    daemon.wait_for_clients("sw1", 1)
    client.write(b"in")
    device.expect(b"in")
    device.write(b"sw1# ")
    assert client.read_until(b"sw1# ").strip() == b"sw1#"


@pytest.mark.parametrize("protocol", ["raw", "rfc2217"])
def test_check_refuses_a_login_where_none_can_be_asked(rackline, folder, protocol):
    config = folder / "rackline.toml"
    config.write_text(
        f'{user("oncall", "read")}[ports.sw1]\ndevice = "tty"\nlogin = true\n{protocol} = 7001\n'
    )
    result = rackline("check", "--config", config, check=False)
    assert result.returncode == 1
    assert "tls_client_ca" in result.stderr


def test_passwd_salts_each_hash(rackline):
    first, second = (rackline("passwd", input="sesame\n").stdout for _ in range(2))
    assert first.startswith("$argon2id$")
    assert first != second


@pytest.mark.parametrize("password", ["", "\n", "a\tb\n", "x" * 2000])
def test_passwd_refuses_what_no_prompt_would_take(rackline, password):
    result = rackline("passwd", input=password, check=False)
    assert (result.returncode, result.stdout) == (1, "")


def type_twice(program, first, second):
    for prompt, password in (b"Password: ", first), (b"\r\nAgain: ", second):
        program.expect(prompt)
        program.write(f"{password}\r".encode())
    return program.wait_for_exit()


def test_passwd_on_a_terminal_hides_a_password_that_then_works(
    terminal, start, telnet, port, device
):
    program = terminal(RACKLINE, "passwd")
    assert type_twice(program, "pässwörd", "pässwörd") == 0
    assert not program.is_raw()
    printed = program.read_to_end().decode().strip()
    start(users=f'[users.oncall]\npassword_hash = "{printed}"\nwrite = "*"\n')
    answer_login(telnet(port), "oncall", "pässwörd").send(b"in")
    device.expect(b"in")


def test_passwd_refuses_two_different_passwords(terminal):
    program = terminal(RACKLINE, "passwd")
    assert type_twice(program, "one", "two") == 1
    assert b"differ" in program.read_to_end()
