"""Runs the tests of slow lines side by side in one guest, since they mostly wait."""

import contextlib
import functools
from concurrent.futures import ThreadPoolExecutor

from support.client import Tcp, Telnet
from support.comport import ComPort
from support.guest.daemon import GuestDaemon
from support.guest.served import Served
from support.guest.slow_uart import SlowUart
from support.guest.usb.hub import Hub
from support.paths import RACKLINE
from support.wiring import assert_wired

AT_ONCE = 6
TRIES = 3


class RigDaemon(GuestDaemon):
    def _finish_log(self):
        """What is printed would show under whichever test pytest is waiting for."""
        self.last_log = self.log
        assert "panicked at" not in self.last_log, "the daemon panicked"


class Rig:
    """One test's share of the guest. What it makes is closed when the test ends."""

    def __init__(self, hub, stack):
        self.guest, self._hub, self._stack = hub.guest, hub, stack
        self.chips, self.daemons = [], []

    def own(self, thing):
        return self._stack.enter_context(contextlib.closing(thing))

    def unplugged(self, kind):
        self.chips.append(self.own(kind(self._hub)))
        return self.chips[-1]

    def plugged(self, kind):
        """`kind` is a class of pretend USB chip, or `SlowUart`."""
        return self.own(SlowUart(self.guest)) if kind is SlowUart else self.unplugged(kind).plug()

    def daemon(self, config):
        self.daemons.append(self.own(RigDaemon(self.guest, config)))
        return self.daemons[-1].start()

    def serve(self, chip, keys="", protocol="telnet"):
        return Served(self.guest, self.daemon, getattr(chip, "match", chip), keys, protocol)

    def connect(self, port, protocol="telnet"):
        return self.own({"telnet": Telnet, "raw": Tcp, "rfc2217": ComPort}[protocol](port))

    def wired(self, kind, keys="", protocol="telnet"):
        """A chip, its served port and a client, once bytes have passed both ways."""
        chip = self.plugged(kind)
        console = self.serve(chip, keys, protocol)
        client = self.connect(console.port, protocol)
        assert_wired(client, chip, skip_output=True)
        chip.mark()
        return chip, console, client

    def in_background(self, work, *args, **options):
        """Returns a future."""
        return self._stack.enter_context(ThreadPoolExecutor(1)).submit(work, *args, **options)


def side_by_side(body):
    """`Runs` has the body running already, so pytest's own call only waits for its outcome."""

    @functools.wraps(body)
    def test(rig, **_):
        rig.result()

    return test


class Runs(dict):
    """The future of each of these pytest items."""

    def __init__(self, guest, tests):
        guest.put("/usr/local/bin/rackline", RACKLINE)
        self._hub = Hub(guest)
        # There is one 16550, so its tests take turns.
        self._on_usb, self._on_uart = ThreadPoolExecutor(AT_ONCE), ThreadPoolExecutor(1)
        for test in tests:
            arguments = test.callspec.params if hasattr(test, "callspec") else {}
            on_uart = any(getattr(each, "chip", None) is SlowUart for each in arguments.values())
            pool = self._on_uart if on_uart else self._on_usb
            self[test] = pool.submit(self._run, test.function.__wrapped__, arguments)

    def _run(self, body, arguments):
        for tries_left in reversed(range(TRIES)):
            stack = contextlib.ExitStack()
            rig = Rig(self._hub, stack)
            try:
                with stack:
                    return body(rig, **arguments)
            except Exception as error:
                # A chip that missed the driver's deadline was not the chip that the test asked for.
                if tries_left and any(chip.was_late for chip in rig.chips):
                    continue
                for daemon in rig.daemons:
                    error.add_note(f"The daemon's log:\n{getattr(daemon, 'last_log', '')}")
                raise

    def close(self):
        for pool in self._on_usb, self._on_uart:
            pool.shutdown(wait=False, cancel_futures=True)
        for pool in self._on_usb, self._on_uart:
            pool.shutdown()
