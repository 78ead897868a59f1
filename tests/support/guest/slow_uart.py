"""Gives QEMU's 16550, which sends as fast as its cable takes bytes, the pace of a real line."""

import contextlib
import os
import select
import socket
import threading
import time

from support.guest.uart import Uart, Uart16550, character_time

# The kernel doubles this, and charges most of a kilobyte for each byte that QEMU sends.
CABLE_BUFFER = 8192
TICK = 0.004


class SlowUart(Uart):
    """The guest's one 16550, with the far end's methods of a pretend USB chip."""

    path = Uart16550.path
    # The chip's 16 bytes and its shift register, and what the cable holds.
    fifo_size = 17 + 32
    was_late = False

    def __init__(self, guest):
        from_line, self._to_far_end = os.pipe()
        super().__init__(guest, from_line)
        self._uart, self._lock = guest.uart, threading.Lock()
        self._stuck, self._filler, self._closed = False, 0, False
        self._uart.near.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, CABLE_BUFFER)
        self._uart.drain(0.05)
        self.mark()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def write(self, data):
        self._uart.write(data)

    def send_break(self):
        self._uart.send_break()

    def loop_back(self, on):
        self._uart.loop_back(on)

    def stick(self, stuck=True):
        """A full cable keeps what follows in the chip's FIFO. Call it on a line at rest."""
        with self._lock, contextlib.suppress(BlockingIOError):
            self._stuck = stuck
            while stuck:
                self._filler += self._uart.near.send(b"\0", socket.MSG_DONTWAIT)

    def unplug(self):
        """It cannot be pulled out, but its driver can be taken from it."""
        self._guest.run(
            f"""
            device=$(readlink -f /sys/class/tty/{self.path.removeprefix("/dev/")}/device)
            echo "${{device##*/}}" | tee /run/unbound-uart >/sys/bus/pnp/drivers/serial/unbind
            """
        )

    def plug(self):
        self._guest.run("cat /run/unbound-uart >/sys/bus/pnp/drivers/serial/bind")

    def close(self):
        self._closed = True
        self._thread.join()
        for fd in self.fd, self._to_far_end:
            os.close(fd)

    def decode(self):
        return self._uart.decode()

    def _run(self):
        each, sent_until = None, 0
        while not self._closed:
            if not select.select([self._uart.fd], [], [], 0.05)[0]:
                each = None
                continue
            if not each:
                each, sent_until = character_time(self.state()), time.time()
            time.sleep(max(TICK, each))
            # Time that the line stood still is not made up for.
            sent_until = max(sent_until, time.time() - 4 * max(TICK, each))
            with self._lock:
                if self._stuck:
                    continue
                data = os.read(self._uart.fd, int((time.time() - sent_until) / each))
                filler = min(self._filler, len(data))
                self._filler -= filler
            sent_until += len(data) * each
            os.write(self._to_far_end, data[filler:])
