"""A call that hangs in a serial driver costs its own port a few seconds, and nothing else."""

from pathlib import Path

import pytest

from support.client import BRK
from support.one_port import port_table
from support.process import run
from support.wait import wait_until
from support.wiring import assert_wired


@pytest.fixture
def stuck(folder, serve, device, free_port, new_device, telnet):
    """A daemon whose BREAK on `device` hangs, its client, and a check of another port."""
    shim, mark = folder / "stuck.so", folder / "stuck"
    run("cc", "-shared", "-fPIC", "-o", shim, Path(__file__).parent / "support/stuck_break.c")
    port, other_port, other = free_port(), free_port(), new_device()
    config = port_table(device, port) + port_table(other, other_port, name="other")
    daemon = serve(config, env={"LD_PRELOAD": str(shim), "STUCK_MARK": str(mark)})
    client = telnet(port)
    client.command(BRK)
    wait_until(mark.exists, "the call to hang")
    assert_wired(telnet(other_port), other)
    return daemon, client


def test_the_break_is_given_up_and_the_port_goes_on(stuck, device):
    _, client = stuck
    client.read_until(b"no BREAK was sent: the driver gave no answer within 6s]\r\n", timeout=30)
    assert_wired(client, device)


def test_a_stop_does_not_wait_for_it(stuck):
    daemon, client = stuck
    daemon.stop()
    assert b"the server is stopping" in client.read_to_end()
