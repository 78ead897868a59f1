"""Holding any stream to a baud rate, in both directions."""

import queue
import threading
import time

from support.stream import Stream
from support.wait import TIMEOUT

FULL_SPEED = 1e10
TICK = 0.02
# After a pause, such as on a busy host, a line makes up for no more than this many seconds.
CATCH_UP = 0.25


class Pace:
    """Counts the bytes that a line has had time for. A byte is ten bits, as in 8N1."""

    def __init__(self):
        self._credit, self._since = 0, time.monotonic()

    def allowance(self, baud):
        now, rate = time.monotonic(), baud / 10
        self._credit = min(self._credit + (now - self._since) * rate, rate * CATCH_UP)
        self._since = now
        return max(0, min(int(self._credit), 1 << 16))

    def spend(self, count):
        self._credit -= count


class Slow(Stream):
    """Reads `stream` steadily, whether or not the test does, and writes to it at the same rate.

    `baud` may be changed at any time, and 0 stops the line. `count` is the bytes read so far.
    """

    def __init__(self, stream, baud):
        self.stream, self.baud = stream, baud
        self.unread, self.ended, self.count = bytearray(), False, 0
        self._chunks, self._closing = queue.SimpleQueue(), threading.Event()
        self._reader = threading.Thread(target=self._read_steadily, daemon=True)
        self._reader.start()

    def __str__(self):
        return str(self.stream)

    def speed_up(self):
        self.baud = FULL_SPEED

    def write(self, data, timeout=TIMEOUT):
        """On a telnet stream, `data` is escaped."""
        send, pace, at = getattr(self.stream, "send", self.stream.write), Pace(), 0
        while at < len(data) and not self._closing.wait(TICK):
            piece = data[at : at + pace.allowance(self.baud)]
            send(piece)
            pace.spend(len(piece))
            at += len(piece)

    def _read_steadily(self):
        pace = Pace()
        try:
            while not (self._closing.is_set() or self.stream.ended):
                most = pace.allowance(self.baud)
                chunk = self.stream.read_some(most, TICK) if most else b""
                if chunk:
                    pace.spend(len(chunk))
                    self.count += len(chunk)
                    self._chunks.put(chunk)
                # Telnet commands give no data, and take none of the line's time.
                if len(chunk) >= most and self.baud != FULL_SPEED:
                    time.sleep(TICK)
        finally:
            self._chunks.put(b"")

    def _fill(self, deadline, most=None):
        left = deadline - time.monotonic()
        if self.ended or left < 0:
            return False
        try:
            chunk = self._chunks.get(timeout=left)
        except queue.Empty:
            return False
        self.ended = not chunk
        self.unread += chunk
        return True

    def run_for(self, seconds):
        """Wait until the line has carried this many seconds' worth more, and leave that unread."""
        goal = self.count + int(seconds * self.baud / 10)
        self._read_for(lambda: self.count >= goal, f"{goal} bytes", 2 * seconds + TIMEOUT)

    def close(self):
        self._closing.set()
        self._reader.join()
