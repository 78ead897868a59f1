"""Past each limit of docs/limits.md the refusal is clear, and memory stays flat.

Everything runs under a cap on its address space, so a missing limit ends in a failed allocation.
"""

import contextlib
import json
import socket
import time

import pytest

from support.bare_pty import BarePty
from support.client import AYT, BRK, COM_PORT, DO, IAC, IP, NAWS, SB, SE, SocketStream
from support.comport import BAUD, PURGE, SIGNATURE, ComPort, request
from support.console import notice
from support.console_log import log_files, records
from support.one_port import port_table
from support.paths import RACKLINE
from support.process import run
from support.usage import MIB, Usage
from support.wait import wait_until
from support.wiring import assert_wired

CAP = "prlimit", f"--as={256 * MIB}"
CONFIG_MIB = 2


@pytest.fixture
def device(own, folder):
    return own(BarePty(folder / "tty"))


@pytest.fixture
def port(free_port):
    return free_port()


@pytest.fixture
def start(serve, device, port):
    return lambda keys="": serve(port_table(device, port, keys), prefix=CAP)


@pytest.fixture
def refusal(folder):
    """Run a command that must fail with a short message, and return that."""

    def refuse(*args):
        result = run(*CAP, RACKLINE, *args, check=False, cwd=folder)
        assert result.returncode == 1, result.stderr[:1000]
        assert len(result.stderr) < 16 << 10
        return result.stderr

    return refuse


@contextlib.contextmanager
def flat_memory(daemon, allowance=2 * MIB):
    usage = Usage(daemon.process)
    before = usage.peak_memory()
    yield
    assert usage.peak_memory() - before < allowance


def test_a_config_has_a_largest_size(folder, refusal):
    config = folder / "big.toml"
    config.write_text(("#" * 1023 + "\n") * (CONFIG_MIB << 10))
    run(*CAP, RACKLINE, "check", "--config", config)
    with config.open("ab") as file:
        file.truncate(1 << 40)
    assert f"{CONFIG_MIB} MiB in all" in refusal("check", "--config", config)


@pytest.mark.parametrize(
    "head, body, tail",
    [("a = ", "[", ""), ("a", ".a", " = 1"), ("a = [", "1,", "]"), ("", "=\n", "")],
    ids=["deep list", "deep key", "long list", "many errors"],
)
def test_a_reload_of_a_monstrous_config_leaves_the_daemon_serving(
    start, device, port, telnet, head, body, tail
):
    daemon = start()
    client = telnet(port)
    count = (CONFIG_MIB * MIB - 1000) // len(body)
    result = daemon.reload(head + body * count + tail, check=False)
    assert "nothing was changed" in result.stderr
    assert_wired(client, device)


def test_includes_nest_8_deep(folder, refusal):
    for depth in range(9):
        (folder / f"{depth}.toml").write_text(f'[server]\ninclude = "{depth + 1}.toml"\n')
    (folder / "9.toml").touch()
    run(*CAP, RACKLINE, "check", "--config", folder / "1.toml")
    assert "nested more than 8 deep" in refusal("check", "--config", "0.toml")


@pytest.mark.parametrize(
    "pattern, complaint", [("a" * 4097, "4096 bytes"), ("((a{100}){100}){100}", "too ")]
)
def test_a_huge_regex_is_refused(folder, refusal, pattern, complaint):
    (folder / "c.toml").write_text(f'[triggers.t]\nmatch = "{pattern}"\nsend = "x"\n')
    assert complaint in refusal("check", "--config", "c.toml")


ALIASES = f"define: &big {'x' * 100_000}\n" + "connection: &c\n  accepter: *big\n" * 1000
IMPORTS = {
    "aliases": ("in.yaml", f"%YAML 1.1\n---\n{ALIASES}", "than 32 MiB"),
    "nesting": ("in.yaml", "%YAML 1.1\n---\nconnection: " + "[" * 100 + "]" * 100, "than 32 deep"),
    "includes": ("in.cf", "#include in.cf\nconsole a { type device; }\n", "than 10 deep"),
    "size": ("in.yaml", "#" * (4 * MIB + 1), "larger than 4"),
}


@pytest.mark.parametrize("limit", IMPORTS)
def test_an_import_past_a_limit_is_refused(folder, refusal, limit):
    name, text, complaint = IMPORTS[limit]
    (folder / name).write_text(text)
    assert complaint in refusal("import", name)


def test_aliases_of_aliases_are_not_expanded(folder):
    levels = "".join(f"led: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(64))
    connection = "connection: &c\n  accepter: tcp,7001\n  connector: serialdev,/dev/ttyS9\n"
    (folder / "in.yaml").write_text(f"%YAML 1.1\n---\nled: &a0 [x]\n{levels}{connection}")
    assert "/dev/ttyS9" in run(*CAP, RACKLINE, "import", folder / "in.yaml").stdout


def test_a_port_takes_16_clients(start, device, port, telnet):
    daemon = start()
    clients = [telnet(port) for _ in range(16)]
    assert b"sw1 is full: max_clients is 16" in telnet(port, binary=None).read_to_end()
    assert daemon.status("sw1")["counters"]["connections_refused"] == 1
    assert_wired(clients[-1], device)


def test_an_address_may_have_64_unfinished_logins_and_none_grows(start, port, telnet):
    daemon = start("login = true")
    with flat_memory(daemon, 4 * MIB):
        clients = [telnet(port, binary=None) for _ in range(64)]
        assert b"64 unfinished logins" in telnet(port, binary=None).read_to_end()
        clients[0].read_until(b"login: ")
        clients[0].write(b"x" * (16 * MIB) + b"\r")
        assert clients[0].read_until(b"Password: ").count(b"x") == 1024


def test_a_control_message_over_1_mib_is_refused_by_its_header(start, own):
    daemon = start()
    connection = socket.socket(socket.AF_UNIX)
    connection.connect(str(daemon.socket))
    client = own(SocketStream(connection))
    client.write(b"M" + (MIB + 1).to_bytes(4))
    assert "over the limit of 1048576" in json.loads(client.read_to_end()[5:])["Err"]
    assert daemon.status("sw1")["state"] == "up"


def test_an_endless_metrics_request_is_refused(serve, port, tcp):
    serve(f"[server]\nmetrics = {port}\n", prefix=CAP)
    client = tcp(port)
    client.write(b"GET /metrics HTTP/1.1\r\nX: " + b"x" * (20 << 10))
    client.expect(b"HTTP/1.1 431 ")


def test_the_answer_to_send_may_have_4_mib(start, device, terminal):
    daemon = start()
    command = terminal(*daemon.argv("send", "sw1", "go", "--expect", "never"))
    device.expect(b"go\r")
    device.write(b"\0" * (5 * MIB))
    command.read_until(b"over the limit of 4 MiB")
    assert command.wait_for_exit() == 1


def test_an_endless_subnegotiation_is_dropped(start, device, port, telnet):
    daemon = start()
    client = telnet(port)
    with flat_memory(daemon):
        client.command(SB, NAWS)
        for _ in range(300):
            client.write(bytes(MIB))
        client.command(SE)
        assert_wired(client, device)
    assert daemon.status("sw1")["clients"][0]["window"] is None


@pytest.mark.parametrize(
    "protocol, question",
    [
        ("telnet", bytes([IAC, DO, 200])),
        ("login", bytes([IAC, DO, 200])),
        ("telnet", bytes([IAC, AYT])),
        ("rfc2217", request(SIGNATURE)),
        ("rfc2217", request(BAUD, 9600)),
    ],
    ids=["options", "options at the login", "AYT", "signatures", "settings"],
)
def test_a_storm_from_a_client_that_never_reads_is_held_back(
    start, device, port, free_port, tcp, telnet, protocol, question
):
    stormy = free_port()
    listeners = {
        "telnet": f"telnet = [{port}, {stormy}]",
        "login": f"telnet = [{port}, {{ listen = {stormy}, login = true }}]",
        "rfc2217": f"telnet = {port}\nrfc2217 = {stormy}",
    }
    daemon = start()
    daemon.reload(f'[ports.sw1]\ndevice = "{device}"\n{listeners[protocol]}\n')
    bystander, client = telnet(port), tcp(stormy)
    with flat_memory(daemon, 4 * MIB):
        with pytest.raises(AssertionError, match="stalled"):
            for _ in range(300):
                client.write(question * (MIB // len(question)), timeout=0.5)
        assert_wired(bystander, device)


@pytest.mark.timeout(300)
def test_a_gigabyte_with_no_newline_leaves_memory_flat(serve, own, port, telnet):
    """The device is a remote one, since a PTY is several times slower."""
    server = own(socket.create_server(("127.0.0.1", 0)))
    url = f"tcp://127.0.0.1:{server.getsockname()[1]}"
    trigger = '[triggers.end]\nmatch = "x+END"\nsend = "seen"'
    keys = f'log_max_size = "1 MiB"\nlog_keep = 1\nreplay_lines = 100\n{trigger}'
    daemon = serve(port_table(url, port, keys), prefix=CAP)
    device = own(SocketStream(server.accept()[0]))
    stalled = telnet(port)
    # The stalled client's 4 MiB, and the 16 MiB that may wait for the disk.
    with flat_memory(daemon, 28 * MIB):
        for _ in range(1000):
            device.write(b"x" * 1_000_000)
        device.write(b"END")
        device.expect(b"seen")
    assert "bytes skipped" in notice(stalled)
    daemon.stop()
    for file in log_files(daemon.log_dir, "sw1"):
        assert file.stat().st_size <= MIB
    lines = (daemon.log_dir / "sw1.log.1").read_bytes().splitlines(keepends=True)
    assert max(len(data) for data, _ in records(lines) if data) == 4096


def test_input_beyond_the_queue_waits_in_the_network_and_none_is_lost(start, device, port, telnet):
    daemon = start()
    client, paste = telnet(port), b"0123456789abcde\n" * MIB
    with flat_memory(daemon):
        writing = client.write_in_background(paste)
        with pytest.raises(TimeoutError):
            writing.result(0.5)
        device.expect(paste)
        writing.result()


def test_what_departed_clients_leave_queued_is_bounded(start, port, telnet):
    """They send 40 MB. Those that find the queue full keep theirs in the kernel."""
    daemon = start("max_clients = 1024")
    clients = [telnet(port) for _ in range(400)]
    with flat_memory(daemon, 16 * MIB):
        for client in clients:
            client.write(b"x" * 100_000)
            client.half_close()
        wait_until(lambda: len(daemon.status("sw1")["clients"]) < 330, "the queue to fill")
        clients[-1].assert_quiet(1)


def test_a_client_cannot_queue_breaks_without_end(start, device, port, telnet):
    start()
    client = telnet(port)
    client.write(bytes([IAC, BRK, ord("x")]) * 300)
    assert "no BREAK was sent" in notice(client)
    client.close()
    telnet(port).send(b"hello")
    device.read_until(b"hello")


@pytest.mark.parametrize("command", ["replay", "purge"])
def test_a_storm_of_costly_commands_takes_little_time(
    start, device, port, free_port, telnet, own, command
):
    """All ports share one thread. The measure is CPU time, which a busy machine does not add to."""
    line = free_port()
    daemon = start(f'rfc2217 = {line}\ncommand_key = "^T"\nreplay_lines = 1000')
    device.write((b"x" * 78 + b"\r\n") * 4000)
    client, usage = telnet(port), Usage(daemon.process)
    storm = b"\x14r" * 10_000
    if command == "purge":
        client.write(b"x" * 100_000)
        client.sync()
        client.write(bytes([IAC, IP]) * 25_000)
        client, storm = own(ComPort(line)), request(PURGE, 2) * 3000
    before = usage.cpu_seconds()
    client.write(storm)
    if command == "purge":
        client.write(request(BAUD, 0))
        client.wait_for_command(SB, COM_PORT, BAUD + 100)
    else:
        client.sync()
    assert usage.cpu_seconds() - before < 1


def test_clients_that_keep_failing_do_not_flood_the_journal(start, port, tcp, telnet):
    daemon = start("max_clients = 1")
    since = time.monotonic()
    for _ in range(1000):
        client = tcp(port)
        client.read_exactly(3)
        client.reset()
    daemon.wait_for_clients("sw1", 0)
    telnet(port)
    for _ in range(1000):
        client = tcp(port)
        client.read_to_end()
        client.close()
    daemon.stop()
    periods = 1 + (time.monotonic() - since) // 10
    assert "held back" in daemon.log
    assert daemon.log.count("audit: refused") <= 100 * periods
    assert daemon.log.count("\n") <= 200 * periods + 10


def test_a_lasting_fault_is_in_the_journal_once(new_daemon, device, port, own):
    own(socket.create_server(("127.0.0.1", port)))
    device.unplug()
    daemon = new_daemon(port_table(device, port))
    daemon.log_dir.touch()
    daemon.start(prefix=CAP)
    faults = "cannot open", "cannot listen", "losing output"
    for fault in faults:
        daemon.wait_for_log(fault)
    usage = Usage(daemon.process)
    # Each is tried again at least once a second.
    time.sleep(2.5)
    assert [daemon.log.count(fault) for fault in faults] == [1, 1, 1]
    assert usage.cpu_seconds() < 0.5


def test_refused_keys_do_not_flood_the_console_log(start, port, telnet):
    daemon = start("read_only = true")
    watchers = telnet(port), telnet(port)
    for watcher in watchers * 300:
        watcher.send(b"x")
        watcher.sync()
    wait_until(lambda: daemon.status("sw1")["counters"]["input_dropped_bytes"] == 600, "the count")
    daemon.stop()
    assert 1 <= (daemon.log_dir / "sw1.log").read_text().count("dropped") <= 10
