"""The daemon with every kind of line, its restarts, and what must hold whenever it is at rest."""

import asyncio
import collections
import contextlib
import dataclasses
import functools
import io
import math
import socket
import time

from support.chaos.mixed.lines import TICK, every_line
from support.chaos.waiting import PATIENCE, eventually
from support.ledger import balanced_counters
from support.ssh import Key, ssh_argv
from support.tls import Authority
from support.usage import Usage
from support.web import web_user


@dataclasses.dataclass
class Outage:
    """From the signal until every device is up again."""

    is_crash: bool
    start: float
    end: float = math.inf


class MixedRack:
    def __init__(self, own, folder, free_port, new_daemon, manager):
        self.own, self.folder, self.free_port, self._manager = own, folder, free_port, manager
        self.authority = Authority(folder / "ca")
        self.tls = self.authority.context()
        self.web_port, self._ssh_port, self._key = free_port(), free_port(), Key(folder / "key")
        self.lines = []
        for line in every_line(self):
            self.lines.append(line)
        self.senders = {line: self._new_sender(line) for line in self.lines}
        self.calls, self.outages, self.calm = {}, [], asyncio.Event()
        self._is_calling = False
        self._last_logs = collections.deque(maxlen=2)
        far_tables = "".join(line.far_config() for line in self.lines)
        self._far = new_daemon(
            f'[server]\n{self.authority.server_keys()}[defaults]\nlog = "off"\n{far_tables}'
        ).start()
        self.daemon = manager.start(new_daemon(self.config()))

    def _new_sender(self, line):
        """One for the whole run: output to a closed one could reach a later owner of its port."""
        sender = self.own(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
        sender.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 20)
        sender.connect(("127.0.0.1", line.listeners["udp"]))
        sender.setblocking(False)
        return sender

    def config(self):
        return (
            f"[server]\nssh = {self._ssh_port}\nweb = {self.web_port}\n"
            f"{self.authority.server_keys()}"
            '[defaults]\nlog_max_size = "256 KiB"\nlog_keep = 1\nmax_clients = 64\n'
            + web_user("chaos", "write", keys=[self._key])
        ) + "".join(line.config(self._is_calling) for line in self.lines)

    def ssh_argv(self, line):
        return ssh_argv(self._ssh_port, f"chaos:{line.name}", key=self._key, flags=["-tt"])

    @contextlib.asynccontextmanager
    async def running(self):
        """While the devices print and listen, and the hosts of `connect_to` answer."""
        async with contextlib.AsyncExitStack() as stack, asyncio.TaskGroup() as group:
            for line in self.lines:
                answer, port = functools.partial(self._answer, line), line.listeners["connect_to"]
                stack.callback((await asyncio.start_server(answer, "127.0.0.1", port)).close)
            stack.callback(self._hang_up)
            devices = group.create_task(self._run_devices())
            await self._wait_for_devices()
            # A port opens its log in the background.
            logs = [self.daemon.log_dir / f"{line.name}.log" for line in self.lines]
            await eventually(lambda: all(log.exists() for log in logs), "the logs")
            self._first_store = set(self._manager.store())
            self._first_descriptors = Usage(self.daemon.process).descriptors()
            yield
            devices.cancel()

    async def _run_devices(self):
        while True:
            for line in self.lines:
                line.exchange()
            await asyncio.sleep(TICK)

    def _answer(self, line, reader, writer):
        if line in self.calls:
            self.calls[line][2].transport.abort()
        self.calls[line] = time.monotonic(), reader, writer

    def _hang_up(self):
        while self.calls:
            self.calls.popitem()[1][2].transport.abort()

    async def _wait_for_ports(self, daemon, condition, what):
        deadline = time.monotonic() + PATIENCE
        while True:
            ports = (await asyncio.to_thread(daemon.status))["ports"]
            if not (others := [port for port in ports if not condition(port)]):
                return ports
            assert time.monotonic() < deadline, f"waited {PATIENCE} s for {what}: {others}"
            await asyncio.sleep(0.2)

    async def _wait_for_devices(self):
        await self._wait_for_ports(self.daemon, lambda port: port["state"] == "up", "the devices")
        self.calm.set()

    async def reload(self, addition=""):
        self.daemon.write_config(self.config() + addition)
        return await asyncio.to_thread(self.daemon.run, "reload", check=False, timeout=PATIENCE)

    async def set_calling(self, is_calling):
        self._is_calling = is_calling
        result = await self.reload()
        assert result.returncode == 0, result.stderr

    async def restart(self, is_crash=False, meanwhile=lambda: None):
        def replace_the_daemon():
            (self.daemon.kill if is_crash else self.daemon.stop)()
            meanwhile()
            self.daemon.write_config(self.config())
            # A start prints the log of the run before, and only the last few can be of use.
            self._last_logs.append(io.StringIO())
            with contextlib.redirect_stdout(self._last_logs[-1]):
                self._manager.start(self.daemon)

        self.calm.clear()
        self.outages.append(outage := Outage(is_crash, time.monotonic()))
        await asyncio.to_thread(replace_the_daemon)
        await self._wait_for_devices()
        outage.end = time.monotonic()

    def outages_since(self, moment):
        return [outage for outage in self.outages if outage.end >= moment]

    async def check_rest(self):
        """Call this when every client has left."""

        def is_idle(port):
            is_empty = all(client["protocol"] == "udp" for client in port["clients"])
            return is_empty and not port["queued_input_bytes"]

        await self.set_calling(False)
        self._hang_up()
        for port in await self._wait_for_ports(self.daemon, is_idle, "every seat to be free"):
            balanced_counters(port)
        await self._wait_for_ports(
            self._far, lambda port: len(port["clients"]) == 1, "one connection to each far port"
        )
        await self.check_descriptors()

    async def check_descriptors(self, timeout=PATIENCE):
        count, most = Usage(self.daemon.process).descriptors, self._first_descriptors
        await eventually(lambda: count() <= most, f"{count()} descriptors to be {most}", timeout)

        def changes():
            return self._first_store ^ set(self._manager.store())

        await eventually(lambda: not changes(), f"the store's descriptors: {changes()}", timeout)

    def close(self):
        for log in self._last_logs:
            print(log.getvalue())
