"""How an absent device is awaited: by event, at no cost, and never by opening a stranger."""

import os
import socket
import time
from pathlib import Path

import pytest

from support.bare_pty import BarePty
from support.client import BRK
from support.one_port import port_table
from support.private_ptys import PRIVATE_PTYS, PrivatePty
from support.shim import BREAK
from support.usage import Usage
from support.users import answer_login, user
from support.wait import wait_until
from support.wiring import assert_wired


def crawling_clock():
    """The daemon's clock runs at a 400th of its speed: its 50 ms are the 20 s that a test waits."""
    (library,) = Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1")
    return {"LD_PRELOAD": str(library), "FAKETIME": "+0 x0.0025"}


@pytest.mark.parametrize("folders", ["", "serial/by-id"], ids=["its folder", "no folder yet"])
def test_a_device_is_opened_as_it_appears_and_its_first_line_is_caught(
    folders, folder, free_port, new_daemon, own, telnet
):
    """udev makes /dev/serial/by-id with the first adapter, and removes it with the last."""
    path, port = folder / folders / f"tty-{folder.name}", free_port()
    daemon = new_daemon(port_table(path, port)).start(env=crawling_clock())
    client = telnet(port)
    for _ in range(3):
        client.read_until(b"the device is down")
        path.parent.mkdir(parents=True, exist_ok=True)
        board = own(BarePty(path))
        board.write(b"U-Boot SPL\r\n")
        client.read_match(rb"the device is back.*\nU-Boot SPL\r\n")
        board.unplug()
        if folders:
            path.parent.rmdir()
            path.parent.parent.rmdir()
    # A stop has waits of its own, which would crawl too.
    daemon.kill()


@pytest.mark.side_by_side
def test_480_absent_devices_cost_no_thread_and_hardly_a_wake_up(folder, own, serve):
    def absent(count):
        table = '[ports.p{0}]\ndevice = "{1}/{2}/tty-{1.name}-{0}"\nlog = "off"\n'
        (folder / str(count)).mkdir()
        return serve("".join(table.format(number, folder, count) for number in range(count)))

    one, many = absent(1), absent(480)
    least, usage = Usage(one.process), Usage(many.process)
    # Threads that made the first attempts go after a moment.
    time.sleep(5)
    before, threads = usage.switches(), []
    for _ in range(20):
        time.sleep(0.5)
        threads.append(usage.threads() - least.threads())
    switches = sum(count - before.get(thread, 0) for thread, count in usage.switches().items())
    assert sorted(threads)[len(threads) // 2] <= 0
    assert switches < 100

    own(BarePty(folder / f"480/tty-{folder.name}-479"))
    many.wait_for_state("p479", "up")


@pytest.mark.parametrize("while_released", [False, True], ids=["while open", "while released"])
def test_a_link_that_outlives_its_pty_is_not_followed_to_a_stranger(
    while_released, folder, free_port, own, serve, telnet
):
    link, port = folder / "link", free_port()
    daemon = serve(port_table(link, port), prefix=PRIVATE_PTYS)
    owner = own(PrivatePty(daemon))
    link.symlink_to(owner.name)
    daemon.wait_for_state("sw1", "up")
    client = telnet(port)
    assert_wired(client, owner)

    if while_released:
        daemon.run("release", "sw1")
    owner.close()
    client.read_until(b"the device is down")

    def successor():
        """The number is free once the daemon has closed its end."""
        pty = own(PrivatePty(daemon))
        return pty if pty.name == owner.name else pty.close()

    stranger = wait_until(successor, "the PTY's number")
    daemon.run("acquire", "sw1", check=False)
    assert b"the device is back" not in client.drain(2)
    client.send(b"reboot\r")
    client.read_until(b"input was dropped")
    stranger.assert_quiet()
    assert daemon.status("sw1")["state"] == "down"

    (folder / "new").symlink_to(stranger.name)
    os.replace(folder / "new", link)
    client.read_match(rb"the device is back.*\n")
    assert_wired(client, stranger)


@pytest.mark.side_by_side
def test_a_resolver_that_does_not_answer_holds_up_only_the_devices_that_need_it(
    device, free_port, own, serve, shim, telnet
):
    port, far_port = free_port(), free_port()
    own(socket.create_server(("127.0.0.1", far_port)))
    table = '[ports.far{0}]\ndevice = "tcp://ts{0}.invalid:4001"\nlog = "off"\n'
    daemon = serve(
        port_table(device, port, "login = true")
        + f'[ports.numeric]\ndevice = "tcp://127.0.0.1:{far_port}"\n'
        + "".join(map(table.format, range(300)))
        + user("ann", "write", "break"),
        env=shim.env,
    )
    wait_until(lambda: shim.count("lookups"), "a lookup")
    # Long enough for each port to give its lookup up, and to start another, three times over.
    end = time.monotonic() + 20
    while time.monotonic() < end:
        for name in "sw1", "numeric":
            daemon.run("release", name)
            daemon.run("acquire", name)
        client = answer_login(telnet(port), "ann")
        assert_wired(client, device, skip_output=True)
        client.command(BRK)
        device.expect(BREAK)
        client.close()
        time.sleep(1)
    assert Usage(daemon.process).threads() < 100
    assert "ts299.invalid" in daemon.status("far299")["error"]
