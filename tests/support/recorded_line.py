"""A device behind pyserial's RFC 2217 server, to show the BREAKs and levels that a PTY hides."""

import contextlib
import socket
import threading
import time
from types import SimpleNamespace

from serial.rfc2217 import PortManager

from support.wait import wait_until


class Uart:
    """What PortManager drives. Only a change of level is reported."""

    baudrate, bytesize, parity, stopbits = 9600, 8, "N", 1
    xonxoff = rtscts = break_condition = cts = dsr = ri = cd = False
    dtr = rts = True

    def __init__(self, report):
        self.report = report

    def __setattr__(self, name, value):
        if name in ("dtr", "rts", "break_condition") and value != getattr(self, name):
            self.report(f"{name.removesuffix('_condition')} {'on' if value else 'off'}")
        super().__setattr__(name, value)

    def reset_input_buffer(self):
        """There is no buffer."""

    reset_output_buffer = reset_input_buffer


class RecordedLine:
    """`wire` is what came, in order, as in `["break on", "break off", b"s"]`; `times`, when."""

    def __init__(self, port):
        self.wire, self.times = [], []
        self.bauds = set()  # The rates at which bytes came.
        self._listener = socket.create_server(("127.0.0.1", port))
        self._url = f"rfc2217://127.0.0.1:{port}"
        self._peer = None
        threading.Thread(target=self._serve, daemon=True).start()

    def __str__(self):
        return self._url

    def write(self, text):
        self._peer.sendall(text)

    def expect(self, *wire):
        """Assert that exactly this comes next, and return the time of each item."""
        wanted = [piece for item in wire for piece in pieces(item)]
        wait_until(lambda: len(self.wire) >= len(wanted), f"{wanted} on the line")
        assert self.wire[: len(wanted)] == wanted
        times = self.times[: len(wanted)]
        del self.wire[: len(wanted)], self.times[: len(wanted)]
        return times

    def _record(self, item):
        self.times.append(time.monotonic())
        self.wire.append(item)

    def _serve(self):
        with contextlib.suppress(OSError):
            self._peer, _ = self._listener.accept()
            with self._peer as peer:
                peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                uart = Uart(self._record)
                manager = PortManager(uart, SimpleNamespace(write=peer.sendall))
                while chunk := peer.recv(4096):
                    for byte in manager.filter(chunk):
                        self.bauds.add(uart.baudrate)
                        self._record(byte)

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()


def pieces(item):
    return [item] if isinstance(item, str) else [bytes([byte]) for byte in item]
