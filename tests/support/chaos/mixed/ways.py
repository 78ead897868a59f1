"""The kinds of client that `support.chaos.clients` lacks, and which of them a restart keeps."""

import asyncio
import contextlib
import json
from urllib.parse import urlencode

from websockets.asyncio.client import connect
from websockets.exceptions import ConnectionClosed, InvalidHandshake

from support.chaos.clients import Client, Connect, Raw, Rfc2217, Ssh, Telnet
from support.chaos.waiting import PATIENCE
from support.client import BINARY, DO, IAC, WILL
from support.web import bearer


class Unix(Client):
    async def open(self):
        return await asyncio.open_unix_connection(self.console.path)


class Tls(Raw):
    protocol = "tls"

    async def open(self):
        port = self.console.listeners[self.protocol]
        return await asyncio.open_connection("127.0.0.1", port, ssl=self.rack.tls)


class TlsTelnet(Telnet):
    protocol = "tls_telnet"

    async def open(self):
        reader, writer = await Tls.open(self)
        writer.write(bytes([IAC, DO, BINARY, IAC, WILL, BINARY]))
        return reader, writer


class Called(Client):
    """The host that `connect_to` names. It takes up a call that has been waiting."""

    def __init__(self, rack, console):
        super().__init__(rack, console)
        self.called_at, self._reader, self._writer = rack.calls.pop(console)

    async def open(self):
        return self._reader, self._writer


class Udp(Client):
    """Nothing tells a sender that its session is over, so it leaves when the daemon does."""

    async def open(self):
        self._socket = self.rack.senders[self.console]
        await self.rack.calm.wait()
        self._outages = len(self.rack.outages)
        with contextlib.suppress(BlockingIOError):
            while True:
                self._socket.recv(1 << 16)
        self.write(b"")
        return self, None

    async def read(self, most):
        while True:
            data = None
            with contextlib.suppress(BlockingIOError):
                data = self._socket.recv(most)
            if len(self.rack.outages) > self._outages:
                return b""
            if data:
                return data
            await asyncio.sleep(0.05)

    def write(self, data):
        self._socket.send(data)


class WebSocket(Client):
    """As the page does, it comes back after a restart and asks for the byte where it stopped."""

    _socket = None
    _place = _next_place = "start"

    async def open(self):
        self._may_return = False
        query = urlencode({"resume": self._place})
        try:
            self._socket = await connect(
                f"ws://127.0.0.1:{self.rack.web_port}/api/v1/ports/{self.console.name}"
                f"/console?{query}",
                additional_headers=bearer("chaos"),
                proxy=None,
                open_timeout=PATIENCE,
                ping_interval=None,
                max_size=None,
            )
        except (InvalidHandshake, ConnectionClosed) as error:
            raise ConnectionError(error) from error
        return self, None

    async def read(self, most):
        while True:
            try:
                frame = await self._socket.recv()
            except ConnectionClosed:
                if not self._may_return:
                    return b""
                await self.rack.calm.wait()
                await self.open()
                self.on_return()
                continue
            if isinstance(frame, str):
                self._note(json.loads(frame))
                continue
            self._place = self._next_place
            if frame:
                return frame

    def _note(self, message):
        match message["type"]:
            case "place":
                self._next_place = message["place"]
            case "notice":
                self.last_notice = message["text"].encode()
                self.on_notice(self.last_notice)
            case "closed":
                self.last_notice, self._may_return = message["reason"], message["may_return"]

    def write(self, data):
        """The library's own `send` must be awaited, and this writes at once."""
        protocol = self._socket.protocol
        if protocol.state.name == "OPEN" and not self._socket.transport.is_closing():
            protocol.send_binary(data)
            self._socket.transport.writelines(protocol.data_to_send())

    def close(self):
        if self._socket:
            self._socket.transport.abort()


KEPT = Raw, Telnet, Rfc2217, Unix, Connect
EVERY_KIND = *KEPT, Tls, TlsTelnet, Ssh, Called, Udp, WebSocket
