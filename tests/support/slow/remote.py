"""The far end of a `tcp://`, `telnet://` or `rfc2217://` device. pyserial speaks the protocol."""

import select
import socket
from types import SimpleNamespace

from serial.rfc2217 import PortManager

from support.client import BRK, escape
from support.recorded_line import Uart
from support.shim import BREAK
from support.stream import Stream
from support.wait import wait_until


class DividedUart(Uart):
    """A UART that makes, and reports, the nearest rate that its clock allows."""

    true_rates = {}

    def __setattr__(self, name, value):
        is_rate = name == "baudrate"
        super().__setattr__(name, self.true_rates.get(value, value) if is_rate else value)


class RemoteEnd(Stream):
    """Takes one connection, and answers only while it is read. A BREAK is read as `BREAK`."""

    def __init__(self, scheme, port, true_rates=None):
        self.scheme, self._url = scheme, f"{scheme}://127.0.0.1:{port}"
        self.unread, self.ended = bytearray(), False
        self._listener = socket.create_server(("127.0.0.1", port))
        self._peer = self._manager = None
        self._uart = DividedUart(self._note_level)
        self._uart.true_rates = true_rates or {}

    def __str__(self):
        return self._url

    def send(self, data):
        wait_until(lambda: self._peer, f"a connection to {self}")
        self.write(data if self.scheme == "tcp" else escape(data))

    def read_some(self, most, seconds):
        if self._peer:
            return super().read_some(most, seconds)
        if select.select([self._listener], [], [], seconds)[0]:
            self._accept()
        return b""

    def _accept(self):
        peer, _ = self._listener.accept()
        peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        super().__init__(peer.fileno())
        if self.scheme != "tcp":
            self._manager = PortManager(self._uart, SimpleNamespace(write=self.write))
            self._manager._telnet_process_command = self._note_command
        self._peer = peer

    def _received(self, chunk):
        for piece in self._manager.filter(chunk) if self._manager else [chunk]:
            self.unread += piece

    def _note_command(self, command):
        if command[0] == BRK:
            self.unread += BREAK

    def _note_level(self, change):
        if change == "break on":
            self.unread += BREAK

    def close(self):
        self._listener.close()
        if self._peer:
            self._peer.close()
