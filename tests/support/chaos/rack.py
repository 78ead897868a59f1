"""A daemon with many consoles, and what must hold whenever they are at rest."""

import asyncio
import contextlib
from pathlib import Path

from support.chaos.clients import Raw
from support.chaos.console import Console
from support.chaos.waiting import PATIENCE, eventually
from support.ledger import balanced_counters
from support.process import run
from support.ssh import Key, ssh_argv
from support.usage import MIB, Usage
from support.wait import wait_until

# A port keeps up to about this much of a buffer that output once filled.
KEPT_BY_A_PORT = 300 << 10
KEPT_BY_THE_REST = 2 * MIB


class Rack:
    def __init__(self, count, folder, free_port, new_daemon):
        self.consoles = [Console(number, folder, free_port) for number in range(count)]
        self.is_resting = self.is_chatty = False
        self._ssh_port, self._key = free_port(), Key(folder / "key")
        self._breaks, spy = folder / "breaks", folder / "break_spy.so"
        self._breaks.mkdir()
        run("cc", "-shared", "-fPIC", "-o", spy, Path(__file__).with_name("break_spy.c"))
        self.daemon = new_daemon(self.config())
        self.daemon.start(env={"LD_PRELOAD": str(spy), "BREAK_SPY": str(self._breaks)})
        wait_until(lambda: len(list(self.daemon.log_dir.glob("*.log"))) == count, "the logs")
        self.usage = Usage(self.daemon.process)
        self._first = self.usage.descriptors(), self._lasting_threads(), self.usage.memory()

    def _lasting_threads(self):
        """Those that made blocking calls go after a moment."""
        threads = Path(f"/proc/{self.daemon.process.pid}/task").glob("*/comm")
        names = []
        for name in threads:
            with contextlib.suppress(FileNotFoundError, ProcessLookupError):
                names.append(name.read_text())
        return sum(not name.startswith("tokio") for name in names)

    def config(self):
        return (
            f"[server]\nssh = {self._ssh_port}\n"
            # `check_log` deletes the rotated files once it has read them.
            '[defaults]\nlog_max_size = "256 KiB"\nlog_keep = 1000\nmax_clients = 64\n'
            f'[users.chaos]\nssh_keys = ["{self._key.public}"]\nwrite = ["*"]\nbreak = ["*"]\n'
        ) + "".join(console.config() for console in self.consoles if console.is_configured)

    def ssh_argv(self, console):
        return ssh_argv(self._ssh_port, f"chaos:{console.name}", key=self._key, flags=["-tt"])

    async def admin(self, *args):
        return await asyncio.to_thread(self.daemon.run, *args, check=False, timeout=PATIENCE)

    @contextlib.asynccontextmanager
    async def running(self):
        """While the devices print and listen."""
        async with asyncio.TaskGroup() as group:
            self.is_chatty = True
            devices = group.create_task(self._run_devices())
            yield
            devices.cancel()

    async def _run_devices(self):
        while True:
            for console in self.consoles:
                if self.is_chatty and not console.owed:
                    # No multiple of a line, so that faults strike at every place in one.
                    console.owed = 151
                console.exchange()
            await asyncio.sleep(0.05)

    def breaks(self, console):
        """The line's BREAKs so far: + where one began, and - where the line was set to rest."""
        file = self._breaks / str(console.pty.number)
        return file.read_text() if file.exists() else ""

    async def check_rest(self):
        """Call this when every client has left and every device is there."""
        self.is_resting = True
        await self.check_seats()
        await asyncio.gather(*map(self._check_input_passes, self.consoles))
        await self.check_seats()
        await self.check_lines()
        self.is_chatty = False
        await self.check_logs()
        self.check_counters()
        await self.check_descriptors()
        await self.check_threads()
        await self.check_memory()
        self.is_resting, self.is_chatty = False, True

    async def _check_input_passes(self, console):
        async with Raw(self, console).attached() as client:
            await client.type()
            assert client.was_heard(), f"{console.name} takes no input"

    async def check_seats(self, timeout=PATIENCE):
        def is_empty():
            return not any(port["clients"] for port in self.daemon.status()["ports"])

        await eventually(is_empty, "every seat to be free", timeout)

    async def check_lines(self, timeout=PATIENCE):
        def is_out_of_break():
            return not any(self.breaks(console).endswith("+") for console in self.consoles)

        await eventually(is_out_of_break, "every BREAK to end", timeout)
        bauds = {port["name"]: port["baud"] for port in self.daemon.status()["ports"]}
        assert bauds == {console.name: console.baud for console in self.consoles}

    def check_counters(self):
        for port in self.daemon.status()["ports"]:
            balanced_counters(port)
            assert port["queued_input_bytes"] == 0

    async def check_logs(self):
        await asyncio.gather(*(each.check_log(self.daemon.log_dir) for each in self.consoles))

    async def check_descriptors(self, timeout=PATIENCE):
        await self._check_return(self.usage.descriptors, self._first[0], "descriptors", timeout)

    async def check_threads(self, timeout=PATIENCE):
        await self._check_return(self.usage.threads, self._first[1], "threads", timeout)

    async def check_memory(self, timeout=PATIENCE):
        kept = sum(min(console.printed, KEPT_BY_A_PORT) for console in self.consoles)
        most = self._first[2] + KEPT_BY_THE_REST + kept
        await self._check_return(self.usage.memory, most, "bytes of memory", timeout)

    async def _check_return(self, measure, most, what, timeout):
        await eventually(lambda: measure() <= most, f"{measure()} {what} to be {most}", timeout)

    def close(self):
        for console in self.consoles:
            console.pty.close()
