"""The recipe of docs/virtual.md for a console behind ssh, whose far end is another rackline."""

import contextlib
from types import SimpleNamespace

import pytest

from support.guest.daemon import GuestDaemon
from support.guest.service import DEB, Service
from support.package import build_deb
from support.process import run
from support.recipe import recipe
from support.recorded_line import RecordedLine, pieces
from support.ssh import Key
from support.wait import TIMEOUT, wait_until

HEADING = "A console behind ssh"
AS_SERVICE = "setpriv --reuid=rackline --regid=rackline --clear-groups"
BREAK = "break on", "break off"
SLOW = 6 * TIMEOUT


def far_config(device, port, public_key=None):
    keys = f'ssh_keys = ["{public_key}"]\nwrite = ["*"]\nbreak = ["*"]\n'
    user = f"[users.gateway]\n{keys}" if public_key else ""
    return f'[server]\nssh = {port}\n[ports.db1]\ndevice = "{device}"\n{user}'


def assert_break_and_key(wire):
    """ssh sends a request ahead of the data that it read with it, so the Enter has two places."""
    wire = [piece for item in wire for piece in pieces(item)]
    assert wire in ([b"\r", *BREAK, b"s"], [*BREAK, b"\r", b"s"])


@pytest.fixture
def cascade(folder, free_port, own, serve, telnet):
    """`start()` gives the near daemon, and `attach()` also a client that has reached the line."""
    ssh_port, port, line = free_port(), free_port(), own(RecordedLine(free_port()))
    places = {"/etc/rackline": folder, "/var/lib/rackline": folder, AS_SERVICE: ""}
    places |= {"cs1.example.net": "127.0.0.1", "2222": ssh_port, "7101": port}
    block = recipe("virtual.md", HEADING, places)
    far = serve(far_config(line, ssh_port))
    far.wait_for_state("db1", "up")
    (folder / "ssh_config").write_text(block("text"))
    fingerprint = run("sh", "-ec", block("sh")).stdout.split()[1]
    assert fingerprint in far.log
    far.reload(far_config(line, ssh_port, (folder / "id_ed25519.pub").read_text().strip()))

    def attach():
        near = serve(block())
        far.wait_for_clients("db1", 1)
        near.wait_for_state("db1", "up")
        client = telnet(port, binary=True)
        near.wait_for_clients("db1", 1)
        line.write(b"login: ")
        client.read_until(b"login: ")
        return near, client

    return SimpleNamespace(far=far, line=line, attach=attach, start=lambda: serve(block()))


def test_keys_and_a_break_reach_the_far_line(cascade):
    near, client = cascade.attach()
    client.send(b"root")
    cascade.line.expect(b"root")
    near.run("break", "db1")
    client.send(b"s")
    wait_until(lambda: b"s" in cascade.line.wire, "the key after the BREAK")
    assert_break_and_key(cascade.line.wire)


def test_a_writer_cannot_open_sshs_command_line_or_suspend_it(cascade):
    _, client = cascade.attach()
    client.send(b"\r~C")
    client.read_until(b"commandline disabled")
    client.send(b"\r~\x1a")
    client.read_until(b"[suspend ssh]")
    client.send(b"x")
    wait_until(lambda: b"x" in cascade.line.wire, "ssh to go on")


def test_the_connection_is_made_again_after_a_writer_has_ended_it(cascade):
    near, client = cascade.attach()
    client.send(b"\r~.")
    near.wait_for_log("Connection to 127.0.0.1 closed")
    cascade.far.wait_for_log("audit: attach", count=2)
    cascade.line.write(b"again")
    client.read_until(b"again")


@pytest.mark.parametrize("known", ["another key", "no key"])
def test_a_host_that_is_not_the_known_one_is_refused(cascade, folder, known):
    hosts = folder / "known_hosts"
    name = hosts.read_text().split()[0]
    hosts.write_text(f"{name} {Key(folder / 'other').public}\n" if known == "another key" else "")
    near = cascade.start()
    wait_until(lambda: "Host key verification failed" in near.run("status").stdout, "the refusal")
    assert "audit: login" not in cascade.far.log


@contextlib.contextmanager
def installed(guest, folder):
    """Leaves the package, or its absence, as it was."""
    service = Service(guest)
    was_there = service.shell("command -v rackline", check=False)
    if not was_there:
        guest.put(DEB, build_deb(folder))
        service.install()
    try:
        yield service
    finally:
        service.close()
        service.shell(
            """
            systemctl stop rackline
            rm -f /etc/rackline/ssh_config /etc/rackline/known_hosts /var/lib/rackline/id_ed25519*
            rm -f /var/log/rackline/db1.log
            """
        )
        if not was_there:
            service.purge()
            service.shell(f"rm {DEB}; userdel rackline")


def test_it_works_in_the_sandbox_of_the_real_unit(systemd_guest, folder, telnet):
    guest, port = systemd_guest, systemd_guest.forward()
    places = {"cs1.example.net": "127.0.0.1", "7101": f'"0.0.0.0:{port}"'}
    block = recipe("virtual.md", HEADING, places)
    with installed(guest, folder) as service:
        service.serve("")
        with contextlib.closing(GuestDaemon(guest, far_config(guest.uart, 2222))) as far:
            far.start()
            guest.put("/etc/rackline/ssh_config", block("text"))
            service.shell(f"set -e\n{block('sh')}")
            public_key = service.shell("cat /var/lib/rackline/id_ed25519.pub")
            far.reload(far_config(guest.uart, 2222, public_key))
            service.reload(block())
            far.wait_for_log("audit: attach", timeout=SLOW)
            client = telnet(port, binary=True)
            service.wait_for_clients("db1", 1)
            guest.uart.write(b"login: ")
            client.read_until(b"login: ")
            guest.uart.mark()
            service.run("break", "db1")
            client.send(b"s")
            guest.uart.expect(b"\rs")
            assert_break_and_key(guest.uart.wire())
