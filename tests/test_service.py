"""The daemon as a service manager sees it: its notices, a bad config, listeners, and the stop."""

import re
import resource
import signal
import socket
import time

import pytest

from support.client import BRK
from support.namespace import PRIVATE_NETWORK, inside
from support.one_port import port_table
from support.process import run
from support.wiring import assert_wired

TYPO = "buad = 9600"


@pytest.fixture
def port(free_port):
    return free_port()


@pytest.fixture
def home(folder):
    """Keeps the search for a last good config away from the user's own directories."""
    return {"XDG_STATE_HOME": str(folder)}


def test_ready_comes_with_a_status_line_that_follows_the_ports(
    serve, new_device, free_port, notify_socket, telnet
):
    steady, late, port = new_device(), new_device(), free_port()
    late.unplug()
    config = port_table(steady, port) + port_table(late, free_port(), name="sw2")
    daemon = serve(config, env=notify_socket.env)
    notify_socket.wait_for("READY=1$")
    notify_socket.wait_for("STATUS=1 port up, 1 down$")
    assert_wired(telnet(port), steady)
    late.plug()
    notify_socket.wait_for("STATUS=2 ports up, 0 down$")
    late.unplug()
    notify_socket.wait_for("STATUS=1 port up, 1 down$")
    daemon.stop()
    notify_socket.wait_for("STOPPING=1$")


def test_the_watchdog_is_fed_during_a_break(serve, device, port, notify_socket, telnet):
    config = port_table(device, port, "break_ms = 3000")
    serve(config, env=notify_socket.env | {"WATCHDOG_USEC": "150000"})
    client = telnet(port)
    client.command(BRK)
    client.send(b"after")
    for _ in range(15):
        notify_socket.wait_for("WATCHDOG=1$")
    device.assert_quiet(0.01)


def test_the_log_says_where_each_port_listens(serve, device, port):
    assert f"sw1: listening on 127.0.0.1:{port}" in serve(port_table(device, port)).log


def test_lines_for_the_journal_carry_a_priority_and_no_time(new_daemon, folder, port):
    daemon = new_daemon(port_table(folder / "absent", port))
    as_journal = 'JOURNAL_STREAM=$(stat -Lc %d:%i /proc/$$/fd/2) exec "$@"'
    daemon.start(prefix=["sh", "-c", as_journal, "sh"])
    daemon.wait_for_log("(?m)^<4>sw1: cannot open")
    daemon.wait_for_log("(?m)^<6>rackline .* is ready")


def test_fallback_serves_the_last_good_config_loudly_until_a_reload(
    serve, device, port, notify_socket, home, telnet
):
    daemon = serve(port_table(device, port))
    daemon.write_config(port_table(device, port, TYPO))
    # Twice, since a start on the last good config must not spoil it.
    for _ in range(2):
        daemon.kill()
        daemon.start("--fallback", env=notify_socket.env | home)
        loud = r"SERVING THE LAST GOOD CONFIG.*rackline\.toml:4.*buad"
        daemon.wait_for_log(f"ERROR {loud}")
        notify_socket.wait_for(f"STATUS=1 port up, 0 down; {loud}")
    assert "buad" in daemon.status()["config_error"]
    assert "buad" in daemon.run("status").stdout
    client = telnet(port)
    assert_wired(client, device)

    daemon.reload(port_table(device, port, "baud = 9600"))
    notify_socket.wait_for("STATUS=1 port up, 0 down$")
    assert daemon.status()["config_error"] is None
    assert_wired(client, device)


def test_fallback_has_the_included_files_too(new_daemon, device, port, home, telnet):
    daemon = new_daemon('[server]\ninclude = "more.toml"\n')
    (daemon.folder / "more.toml").write_text(port_table(device, port))
    daemon.start().stop()
    (daemon.folder / "more.toml").unlink()
    daemon.start("--fallback", env=home)
    assert_wired(telnet(port), device)


def test_fallback_outlasts_a_file_that_is_no_longer_toml(serve, device, port, folder, telnet):
    systemd = {"STATE_DIRECTORY": str(folder), "RUNTIME_DIRECTORY": str(folder)}
    daemon = serve(port_table(device, port), env=systemd)
    daemon.stop()
    daemon.config.write_bytes(bytes(200))
    daemon.start("--fallback", env=systemd)
    assert_wired(telnet(port), device)


def test_a_config_with_no_ports_is_warned_of_and_is_not_kept_as_the_last_good(
    serve, device, port, home
):
    daemon = serve(port_table(device, port))
    daemon.stop()
    daemon.write_config("")
    daemon.start("--fallback", env=home).stop()
    assert re.search("WARN .*no ports", daemon.log)
    daemon.write_config(TYPO)
    daemon.start("--fallback", env=home)
    daemon.wait_for_state("sw1", "up")


def test_a_typo_is_fatal_without_the_option_or_without_a_good_start(new_daemon, device, port, home):
    good, bad = port_table(device, port), port_table(device, port, TYPO)
    daemon = new_daemon(bad)
    first = daemon.run("serve", "--fallback", check=False, env=home)
    assert first.returncode == 1
    assert "buad" in first.stderr and "no last good config" in first.stderr

    daemon.write_config(good)
    daemon.start().stop()
    daemon.write_config(bad)
    assert daemon.run("serve", check=False, env=home).returncode == 1


def test_a_typo_and_sighup_leave_the_config_and_the_client(serve, device, port, telnet):
    daemon = serve(port_table(device, port))
    client = telnet(port)
    daemon.write_config(port_table(device, port, TYPO))
    daemon.process.send_signal(signal.SIGHUP)
    daemon.wait_for_log("buad")
    assert_wired(client, device)


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGINT], ids=lambda how: how.name)
def test_a_stop_tells_the_clients_and_a_restart_has_the_same_port(serve, device, port, telnet, how):
    daemon = serve(port_table(device, port))
    client = telnet(port)
    daemon.stop(how)
    assert client.read_to_end() == b"[rackline: disconnected: the server is stopping]\r\n"
    assert not daemon.socket.exists()
    daemon.start()
    assert_wired(telnet(port), device)


def test_sigterm_is_prompt_with_a_blocked_device_and_a_break(serve, new_device, free_port, telnet):
    blocked, held = free_port(), free_port()
    daemon = serve(
        port_table(new_device(), blocked)
        + port_table(new_device(), held, "break_ms = 3000", name="sw2")
    )
    with pytest.raises(AssertionError, match="stalled"):
        telnet(blocked).write(b"x" * (64 << 20), timeout=0.3)
    telnet(held).command(BRK)
    daemon.wait_for_log("audit: BREAK")
    start = time.monotonic()
    daemon.stop()
    assert time.monotonic() - start < 2


def test_a_second_daemon_on_the_same_config_leaves_the_first_alone(serve, device, port, telnet):
    daemon = serve(port_table(device, port))
    second = daemon.run("serve", check=False)
    assert second.returncode == 1 and "already running" in second.stderr
    assert daemon.status("sw1")["state"] == "up"
    assert_wired(telnet(port), device)


def test_the_descriptor_limit_is_raised(serve, device, port):
    daemon = serve(port_table(device, port), prefix=["prlimit", "--nofile=64:512"])
    assert resource.prlimit(daemon.process.pid, resource.RLIMIT_NOFILE) == (512, 512)


def test_a_listener_outlasts_a_shortage_of_descriptors(serve, device, port, telnet, tcp):
    config = port_table(device, port, "max_clients = 100")
    daemon = serve(config, prefix=["prlimit", "--nofile=48"])
    first, crowd = telnet(port), [tcp(port) for _ in range(48)]
    daemon.wait_for_log("sw1: cannot accept .*too many open files")
    assert_wired(first, device)
    for client in crowd:
        client.reset()
    assert_wired(telnet(port), device)


def test_a_tcp_port_that_is_taken_is_retried(serve, new_device, free_port, notify_socket, telnet):
    late, other, late_port, other_port = new_device(), new_device(), free_port(), free_port()
    config = port_table(late, late_port) + port_table(other, other_port, name="sw2")
    with socket.create_server(("127.0.0.1", late_port)):
        daemon = serve(config, env=notify_socket.env)
        cause = f"cannot listen on 127.0.0.1:{late_port}: address already in use"
        daemon.wait_for_log(f"sw1: {cause}")
        notify_socket.wait_for("STATUS=2 ports up, 0 down; 1 listener down$")
        (listener,) = daemon.status("sw1")["listeners"]
        assert listener["state"] == "down" and cause in listener["error"]
        assert cause in daemon.run("status").stdout
        assert_wired(telnet(other_port), other)
    notify_socket.wait_for("STATUS=2 ports up, 0 down$")
    assert_wired(telnet(late_port), late)


def test_a_listener_starts_when_its_address_comes(serve, new_device, terminal):
    late, other = new_device(), new_device()
    config = port_table(late, '"192.0.2.1:7001"') + port_table(other, 7002, name="sw2")
    daemon = serve(config, prefix=PRIVATE_NETWORK)
    there = inside(daemon.process)
    daemon.wait_for_log("sw1: cannot listen on 192.0.2.1:7001: .*no interface has this address")
    terminal(*there, "nc", "127.0.0.1", 7002).write(b"early\n")
    other.expect(b"early\n")

    run(*there, "ip", "address", "add", "192.0.2.1/32", "dev", "lo")
    daemon.wait_for_log("sw1: listening on 192.0.2.1:7001")
    terminal(*there, "nc", "192.0.2.1", 7001).write(b"late\n")
    late.expect(b"late\n")
