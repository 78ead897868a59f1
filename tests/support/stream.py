"""Scripted reading and writing, the same for a socket, a device's far end and a terminal."""

import errno
import os
import re
import select
import time
from concurrent.futures import ThreadPoolExecutor

from support.wait import TIMEOUT


class Stream:
    """Reads nothing unless asked, so a stream that is left alone is a stalled peer."""

    def __init__(self, fd):
        os.set_blocking(fd, False)
        self.fd = fd
        self.unread = bytearray()
        self.ended = False

    def write(self, data, timeout=TIMEOUT):
        """Write all of `data`; the timeout is for one stall."""
        rest = memoryview(data)
        while rest:
            assert self._ready(select.POLLOUT, timeout), f"stalled with {len(rest)} bytes to write"
            rest = rest[os.write(self.fd, rest) :]

    def write_in_background(self, data, timeout=TIMEOUT):
        """For more than the buffers on the way hold. Returns a future."""
        pool = ThreadPoolExecutor(1)
        future = pool.submit(self.write, data, timeout)
        pool.shutdown(wait=False)
        return future

    def read_exactly(self, count, timeout=TIMEOUT):
        self._read_for(lambda: len(self.unread) >= count, f"{count} bytes", timeout)
        return self._take(count)

    def read_until(self, marker, timeout=TIMEOUT):
        """Return everything up to and including `marker`."""
        searched = 0

        def found():
            nonlocal searched
            start, searched = max(0, searched - len(marker)), len(self.unread)
            return self.unread.find(marker, start) >= 0

        self._read_for(found, repr(marker), timeout)
        return self._take(self.unread.index(marker) + len(marker))

    def read_match(self, pattern, timeout=TIMEOUT):
        """Consume through the first match of a bytes regex, and return the match."""
        match = self._read_for(lambda: re.search(pattern, bytes(self.unread)), pattern, timeout)
        self._take(match.end())
        return match

    def read_to_end(self, timeout=TIMEOUT):
        """Wait for the other side to close, and return what was left."""
        self._read_for(lambda: self.ended, "the end of the stream", timeout)
        return self._take(len(self.unread))

    def expect(self, data, timeout=TIMEOUT):
        """Assert that exactly these bytes come next."""
        got = self.read_exactly(len(data), timeout)
        if got != data:
            at = len(os.path.commonprefix([got, data]))
            raise AssertionError(
                f"at byte {at}: expected {data[at : at + 200]!r}, got {got[at : at + 200]!r}"
            )

    def drain(self, seconds=0.3):
        """Return what is unread, and what comes within `seconds`."""
        deadline = time.monotonic() + seconds
        while self._fill(deadline):
            pass
        return self._take(len(self.unread))

    def read_some(self, most, seconds):
        """Return what is unread, or else what one read of at most `most` bytes gives."""
        if not self.unread:
            self._fill(time.monotonic() + seconds, most)
        return self._take(len(self.unread))

    def assert_quiet(self, seconds=0.3):
        got = self.drain(seconds)
        assert not got, f"expected silence, got {got[:300]!r}"

    def _read_for(self, condition, what, timeout):
        deadline = time.monotonic() + timeout
        while not (value := condition()):
            assert self._fill(deadline), (
                f"{'the stream ended' if self.ended else 'timed out'} while waiting for {what}; "
                f"{len(self.unread)} bytes are unread, ending in {bytes(self.unread[-500:])!r}"
            )
        return value

    def _fill(self, deadline, most=1 << 18):
        left = deadline - time.monotonic()
        if self.ended or left < 0 or not self._ready(select.POLLIN, left):
            return False
        try:
            chunk = os.read(self.fd, most)
        except OSError as error:
            # A PTY reports its end as EIO.
            if error.errno not in (errno.EIO, errno.ECONNRESET):
                raise
            chunk = b""
        self.ended = not chunk
        self._received(chunk)
        return True

    def _received(self, chunk):
        self.unread += chunk

    def _ready(self, event, timeout):
        poll = select.poll()
        poll.register(self.fd, event)
        return bool(poll.poll(timeout * 1000))

    def _take(self, count):
        data = bytes(self.unread[:count])
        del self.unread[:count]
        return data
