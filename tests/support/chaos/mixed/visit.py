"""One client's stay. Its streams must be exact, except where it was closed or told for a cause."""

import asyncio
import contextlib
import re
import time

from support.chaos.clients import Connect, Program, Telnet
from support.chaos.mixed.lines import SLOW
from support.chaos.mixed.ways import KEPT, Called, Udp, Unix, WebSocket
from support.chaos.waiting import eventually
from support.client import escape

# Other notices, such as that the server is back, admit no loss and so excuse none.
LOSS = re.compile(rb"waiting for it|the device is back|lost|missed|dropped|skipped|disconnected")


class Visit:
    def __init__(self, kind, rack, line):
        self.kind, self.rack, self.line = kind, rack, line
        self.client = kind(rack, line)
        self.client.on_notice, self.client.on_return = self._hear_notice, self._return
        self.client.ledger = line.new_ledger(self.client.ledger.reader)
        self.has_ended = False
        self.exact_since = None
        self._name = f"{self.client.ledger.reader} of {line.name}"
        self._since = self.client.called_at if kind is Called else time.monotonic()
        self._was_served = False
        self._lane = None

    @contextlib.asynccontextmanager
    async def attached(self):
        async with asyncio.TaskGroup() as group:
            self.client.reading.set()
            reader = group.create_task(self._read())
            try:
                yield self
            finally:
                reader.cancel()
                self.client.close()
                self._leave_lane()

    async def _read(self):
        client, cause = self.client, None
        try:
            reader, client._writer = await client.open()
            while await client.reading.wait() and (chunk := await reader.read(1 << 16)):
                self._receive(chunk)
        except OSError as error:
            cause = error
        assert self._has_cause(), f"{self._name} was closed: {cause!r}, {client.last_notice}"
        # A hole that no notice has come for yet may have had one on its way.
        if self._lane and self.line.stays_open and self.kind not in (Udp, WebSocket):
            assert not self._lane.has_hole(), f"the input of {self._name}: {self._lane}"
        self.has_ended = True

    def _receive(self, chunk):
        self.client.receive(chunk)
        if self.exact_since is None and self.client.ledger.offset is not None:
            self.exact_since, self._was_served = time.monotonic(), True

    def _has_cause(self):
        """Whether something has happened that may close this client, or cost it bytes."""
        # A Unix socket, such as the control socket, takes no new client between two runs.
        is_kept = self.kind in KEPT and (self._was_served or self.kind not in (Unix, Connect))
        return any(
            outage.is_crash or not (is_kept and self.line.stays_open)
            for outage in self.rack.outages_since(self._since)
        )

    def _hear_notice(self, text):
        if not LOSS.search(text):
            return
        assert self._has_cause(), f"{self._name} was told: {text}"
        self._leave_lane()
        self.client.ledger = self.line.new_ledger(self.client.ledger.reader)
        self.exact_since = None

    def _return(self):
        """It was told that its connection ended, so its last input is in doubt."""
        assert self._has_cause(), f"{self._name} was closed: {self.client.last_notice}"
        self._leave_lane()

    def _leave_lane(self):
        if self._lane:
            self._lane.is_in_use, self._lane = False, None

    def type(self, count):
        """Nothing is typed before output has shown that the way is open, or far ahead of it."""
        if self.has_ended or self.exact_since is None:
            return
        self._lane = self._lane or self.line.lanes.take()
        is_narrow = isinstance(self.client, Program | Udp)
        most = 500 if self.line.pace == SLOW else 2000 if is_narrow else 20_000
        if (count := min(count, most - len(self._lane.typed) + len(self._lane.heard))) > 0:
            data = self._lane.type(count)
            self.client.write(escape(data) if isinstance(self.client, Telnet) else data)

    async def settle(self):
        """Wait until all has arrived both ways. Return whether any input was among it."""
        goal = self.line.printed

        def is_settled():
            has_read = (self.client.ledger.offset or -1) >= goal
            return self.has_ended or (has_read and (not self._lane or self._lane.is_whole()))

        try:
            await eventually(is_settled, f"{self._name} to settle")
        except AssertionError as error:
            error.add_note(f"output: at {self.client.ledger.offset} of {goal}; input: {self._lane}")
            raise
        return not self.has_ended and self._lane is not None
