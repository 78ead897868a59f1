"""A client of each protocol, which checks every byte that it is given."""

import asyncio
import contextlib
import itertools
import os
import re
import socket
import struct
import subprocess
import time

from support.chaos.waiting import eventually
from support.client import BINARY, BRK, COMMAND, DO, IAC, WILL
from support.comport import BAUD, BREAK_OFF, BREAK_ON, CONTROL, request
from support.numbered import Ledger
from support.process import end_group

MAX_LAG = 4 << 20
NOTICE = re.compile(rb"\[rackline: (.*)\]\r\n")
SKIPPED = re.compile(rb"(\d+) bytes skipped")

_ids = itertools.count(1)


class Client:
    hears_notices = False

    def __init__(self, rack, console):
        self.rack, self.console, self.id = rack, console, next(_ids)
        self.ledger = Ledger(f"{type(self).__name__} client {self.id}", console.number)
        self.reading = asyncio.Event()
        self.has_ended = False
        self.last_notice = None
        self.on_notice = lambda text: None
        self._since = time.monotonic()
        self._serial = 0
        self._text = b""
        self._writer = None

    @contextlib.asynccontextmanager
    async def attached(self):
        async with asyncio.TaskGroup() as group:
            self.reading.set()
            reader = group.create_task(self._read())
            try:
                await self.catch_up()
                yield self
            finally:
                reader.cancel()
                self.close()

    async def _read(self):
        with contextlib.suppress(ConnectionError):
            reader, self._writer = await self.open()
            while await self.reading.wait() and (chunk := await reader.read(1 << 16)):
                self.receive(chunk)
        self.has_ended = True
        lag = self.console.printed - (self.ledger.offset or self.console.printed)
        assert self._is_excused() or (lag > MAX_LAG and not self.hears_notices), (
            f"{self.ledger.reader} of {self.console.name} was cut off: {self.last_notice}"
        )

    def _is_excused(self):
        """Whether the daemon had cause to drop this client or its input."""
        is_contested = self.console.sharing != "shared" and not self.rack.is_resting
        return is_contested or self.console.was_upset(self._since)

    def receive(self, data):
        if not self.hears_notices:
            return self.ledger.take(data)
        self._text += data
        while notice := NOTICE.search(self._text):
            self.ledger.take(self._text[: notice.start()].removesuffix(b"\r\n"))
            self._text, self.last_notice = self._text[notice.end() :], notice[1]
            if skipped := SKIPPED.match(notice[1]):
                self.ledger.skip(int(skipped[1]))
            self.on_notice(notice[1])
        # The rest may be the start of a notice, or the line end that comes before one.
        bracket = self._text.find(b"[")
        certain = max(0, (len(self._text) if bracket < 0 else bracket) - 2)
        self.ledger.take(self._text[:certain])
        self._text = self._text[certain:]

    async def catch_up(self):
        """Wait until it has all that the device has printed so far."""
        goal = self.console.printed
        await eventually(
            lambda: self.has_ended or (self.ledger.offset or -1) >= goal,
            f"{self.ledger.reader} to reach byte {goal} of {self.console.name}",
        )

    async def type(self):
        self._serial += 1
        self.write(b"<%d %d %d>" % (self.console.number, self.id, self._serial))
        await eventually(
            lambda: self.was_heard() or self.has_ended or self._is_excused(),
            f"the input of {self.ledger.reader} to reach {self.console.name}",
        )

    def was_heard(self):
        return self.console.heard.get(self.id) == self._serial

    def write(self, data):
        if not self._writer.is_closing():
            self._writer.write(data)

    def control(self, random):
        """Send a BREAK, or whatever else the protocol has besides data."""

    def close(self):
        if self._writer:
            self._writer.transport.abort()


class Raw(Client):
    protocol = "raw"

    async def open(self):
        return await asyncio.open_connection("127.0.0.1", self.console.listeners[self.protocol])

    def cut(self):
        """Leave with a reset."""
        if not self._writer.is_closing():
            option = socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0)
            self._writer.get_extra_info("socket").setsockopt(*option)


class Telnet(Raw):
    protocol, hears_notices = "telnet", True
    _wire = b""

    async def open(self):
        reader, writer = await super().open()
        writer.write(bytes([IAC, DO, BINARY, IAC, WILL, BINARY]))
        return reader, writer

    def receive(self, data):
        wire, at, runs = self._wire + data, 0, []
        while (start := wire.find(IAC, at)) >= 0 and (command := COMMAND.match(wire, start)):
            runs.append(wire[at : start + (command[1] == b"\xff")])
            at = command.end()
        end = len(wire) if start < 0 else start
        self._wire = wire[end:]
        super().receive(b"".join(runs) + wire[at:end])

    def control(self, random):
        self.write(bytes([IAC, BRK]))


class Rfc2217(Telnet):
    protocol, hears_notices = "rfc2217", False

    def control(self, random):
        """Nothing pairs a BREAK's start with its end, so many are left for the daemon to end."""
        choices = (CONTROL, BREAK_ON), (CONTROL, BREAK_OFF), (BAUD, 19200), (BAUD, 115200)
        self.write(request(*random.choice(choices)))


class Program(Client):
    """A real program with a terminal, so that notices come at their place in the stream."""

    hears_notices = True
    _process = None

    async def _start(self, argv, stdin=None):
        ours, theirs = socket.socketpair()
        with theirs:
            self._process = subprocess.Popen(
                argv,
                stdin=stdin or theirs,
                stdout=theirs,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )
        return await asyncio.open_connection(sock=ours)

    def cut(self):
        end_group(self._process)

    def close(self):
        if self._process:
            self._process.terminate()
            self._process.wait()
        super().close()


class Ssh(Program):
    async def open(self):
        return await self._start(self.rack.ssh_argv(self.console))

    def control(self, random):
        self.write(b"\r~B")


class Connect(Program):
    _terminal = ()

    async def open(self):
        self._terminal = os.openpty()
        argv = self.rack.daemon.argv("connect", self.console.name)
        return await self._start(argv, self._terminal[1])

    def write(self, data):
        os.write(self._terminal[0], data)

    def control(self, random):
        self.write(b"\x14b")

    def close(self):
        super().close()
        for end in self._terminal:
            os.close(end)


KINDS = Telnet, Raw, Rfc2217, Ssh, Connect
