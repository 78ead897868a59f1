"""A driver whose modem lines cannot be read for a moment, as on a busy USB bus."""

from support.comport import MODEMSTATE, ComPort
from support.private_ptys import PRIVATE_PTYS
from support.wait import wait_until

CD = 0x80


def test_the_modem_lines_are_read_again_after_one_failure(free_port, own, serve, shim):
    """The device is a PTY's master, which the daemon takes for a serial port."""
    port = free_port()
    shim.turn_on("modem-lines")
    config = f'[ports.sw1]\ndevice = "/dev/pts/ptmx"\nrfc2217 = {port}\n'
    daemon = serve(config, env=shim.env, prefix=PRIVATE_PTYS)
    client = own(ComPort(port))
    assert not client.answer(MODEMSTATE) & CD

    client.sync()
    shim.turn_on("fail-one-modem-read")
    wait_until(lambda: not shim.is_on("fail-one-modem-read"), "the read that fails")
    client.commands.clear()
    client.assert_quiet(0.5)
    assert client.commands == [], "a failed read is no change of the lines"
    shim.turn_on("carrier")
    assert client.answer(MODEMSTATE) & CD
    shim.turn_off("carrier")
    assert not client.answer(MODEMSTATE) & CD
    assert daemon.status("sw1")["modem"]["cd"] is False
