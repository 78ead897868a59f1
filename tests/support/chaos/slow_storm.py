"""Pastes, kicks and slow readers on one slow line, by seeded dice, and then its books."""

import collections
import contextlib
import time

from support.client import Tcp
from support.ledger import balanced_counters
from support.numbered import output
from support.slow.pace import Slow
from support.wait import wait_until


class SlowStorm:
    def __init__(self, line, way, random):
        self._line, self._random = line, random
        self._is_remote = way != "pty"
        self.done = collections.Counter()
        self._acts = [self._paste, self._kick, self._cancel, self._print]
        # Another server cannot be made to hurry, so a BREAK behind a paste may be refused there.
        self._acts += [self._break] * (way == "pty")
        self._stack = contextlib.ExitStack()
        self._printed = 0
        self._reader = self._reader_from = None

    def blow(self, seconds):
        end = time.monotonic() + seconds
        with self._stack:
            self._seat_a_reader()
            while time.monotonic() < end or len(self.done) < len(self._acts):
                for act in self._random.sample(self._acts, len(self._acts)):
                    act()
                    self.done[act.__name__] += 1
                    balanced_counters(self._line.status())
                    time.sleep(self._random.uniform(0, 1))
            self._check_books()

    def _connect(self):
        before = self._line.status()["counters"]["connections"]
        client = self._stack.enter_context(contextlib.closing(Tcp(self._line.raw)))
        wait_until(lambda: self._line.status()["counters"]["connections"] > before, "a seat")
        return client

    def _seat_a_reader(self):
        """It reads no faster than 2400 baud, and must get all that is printed from now on."""
        self._wait_for_output()
        self._reader = self._stack.enter_context(contextlib.closing(Slow(self._connect(), 2400)))
        self._reader_from = self._printed

    def _wait_for_output(self):
        def is_read():
            return self._line.status()["counters"]["bytes_from_device"] == self._printed

        wait_until(is_read, "the daemon to read all that was printed")

    def _paste(self):
        client, size = self._connect(), self._random.choice([100, 20_000, 200_000])
        before = self._line.status()["counters"]["bytes_from_clients"]
        client.write(b"x" * size)
        wait_until(
            lambda: self._line.status()["counters"]["bytes_from_clients"] == before + size,
            "the paste",
        )
        self._random.choice([client.half_close, client.reset])()

    def _print(self):
        count = self._line.device.baud // 20
        self._line.device.write(output(0, self._printed, count))
        self._printed += count

    def _kick(self):
        self._check_reader()
        self._line.daemon.run("kick", "sw1")
        assert self._reader.read_to_end() == b"", "the kick left a client"
        self._seat_a_reader()

    def _cancel(self):
        self._line.daemon.run("cancel", "sw1")
        # What a socket has taken cannot be called back, and may still hold the port up.
        assert "nothing" in self._line.daemon.run("cancel", "sw1").stdout
        assert self._is_remote or not self._line.status()["busy"], "the cancel left input queued"

    def _break(self):
        before = self._line.status()["counters"]["breaks_sent"]
        self._line.daemon.run("break", "sw1")
        assert self._line.status()["counters"]["breaks_sent"] == before + 1

    def _check_reader(self):
        self._reader.speed_up()
        self._reader.expect(output(0, self._reader_from, self._printed - self._reader_from))

    def _check_books(self):
        """What the counters call delivered is what the far ends got."""
        device = self._line.device
        device.speed_up()
        self._check_reader()
        counters = self._line.settled_counters()
        device.expect(b"x" * counters["bytes_to_device"], timeout=60)
        device.assert_quiet()
        assert (counters["bytes_from_device"], counters["device_losses"]) == (self._printed, 0)
