"""One port of the rack: its device prints numbered lines, and checks what it is sent."""

import asyncio
import contextlib
import os
import re
import time

from support.bare_pty import BarePty
from support.chaos.waiting import eventually
from support.console_log import log_ends_with, log_files
from support.numbered import LINE, Ledger, output

# Every client types these: its port, its own number, and a serial number.
TOKEN = re.compile(rb"<(\d+) (\d+) (\d+)>")
SHARING = {5: "exclusive", 6: "takeover", 7: "one-writer"}


class Console:
    def __init__(self, number, folder, free_port):
        self.number, self.name = number, f"p{number:02}"
        self.pty = BarePty(folder / self.name)
        self.listeners = {protocol: free_port() for protocol in ("telnet", "raw", "rfc2217")}
        self.sharing = SHARING.get(number % 16, "shared")
        self.baud, self.is_configured = 9600, True
        self.printed = self.owed = 0
        self.heard = {}
        self.is_upset, self._calm_since = False, 0
        self._is_silent, self._typed = False, b""
        self._log, self._log_checked = Ledger(f"the log of {self.name}", number, 0), 0

    def config(self):
        listeners = "".join(f"{key} = {port}\n" for key, port in self.listeners.items())
        return (
            f'[ports.{self.name}]\ndevice = "{self.pty}"\nbaud = {self.baud}\n'
            f'sharing = "{self.sharing}"\n{listeners}'
        )

    def exchange(self):
        """Print what is owed, as far as it fits, and hear what was typed."""
        if self.pty.fd is None:
            return
        with contextlib.suppress(BlockingIOError):
            self.hear(os.read(self.pty.fd, 1 << 16))
        with contextlib.suppress(BlockingIOError):
            if self.owed and not self._is_silent:
                data = output(self.number, self.printed, min(self.owed, 16 << 10))
                count = os.write(self.pty.fd, data)
                self.printed, self.owed = self.printed + count, self.owed - count

    def hear(self, data):
        # OpenSSH takes its escape only after an Enter, which it passes on.
        *tokens, self._typed = (self._typed + data.replace(b"\r", b"")).split(b">")
        for token in tokens:
            match = TOKEN.fullmatch(token + b">")
            assert match, f"{self.name} got {token!r}, which no client typed"
            port, client, serial = map(int, match.groups())
            assert port == self.number, f"{self.name} got input for port {port}"
            assert serial > self.heard.get(client, 0), f"{self.name} got {token!r} out of order"
            self.heard[client] = serial

    async def flush(self):
        """Wait until the daemon has read a byte more than was printed so far."""
        self.owed += 1
        goal = self.printed + self.owed
        await eventually(
            lambda: self.printed >= goal and self.pty.is_all_read(), f"{self.name} to be read"
        )

    async def replug(self, seconds):
        """What is still in a PTY goes with it, and no reader could say how much that was.

        So the daemon gets to read it all. A PTY can look empty for an instant during a read.
        """
        self._is_silent = True
        for _ in range(3):
            await asyncio.sleep(0.02)
            await eventually(self.pty.is_all_read, f"{self.name} to be read")
        self.pty.unplug()
        await asyncio.sleep(seconds)
        self.pty.plug()
        self._is_silent = False

    @contextlib.asynccontextmanager
    async def upset(self):
        """While the port is being disturbed on purpose, and until it is served again."""
        self.is_upset = True
        yield
        await self.flush()
        self.is_upset, self._calm_since = False, time.monotonic()

    def was_upset(self, since):
        return self.is_upset or self._calm_since >= since

    async def check_log(self, folder):
        """Check what was logged since the last call, and delete it. The port must be at rest."""
        self.owed += LINE - (self.printed + self.owed) % LINE + LINE
        last = output(self.number, self.printed + self.owed - LINE, LINE)
        record = last.replace(b"\xff", rb"\xff").replace(b"\n", rb"\n") + b"\n"
        await eventually(lambda: log_ends_with(folder, self.name, record), self._log.reader)
        *rotated, current = log_files(folder, self.name)
        for path in *rotated, current:
            with path.open("rb") as file:
                file.seek(self._log_checked)
                self._log.take_log(file)
                self._log_checked = file.tell() if path == current else 0
            await asyncio.sleep(0)
        assert self._log.offset == self.printed, f"{self._log.reader} is not whole"
        for path in rotated:
            path.unlink()
