"""Numbered lines for a device to print, and a check that a reader got each byte once."""

import re

from support.console_log import GAP, records

LINE = 256
# The 0xFF is for telnet to double and for the log to escape. There is no CR, so the CR LF that
# comes before a notice cannot be taken for output.
_TAIL = b"\xff" + b"." * (LINE - 19) + b"\n"
_HEAD = re.compile(rb"p\d\d (\d{12}) ")


def output(port, offset, count):
    """These bytes of the endless output of the port with this number."""
    numbers = range(offset // LINE, (offset + count) // LINE + 1)
    lines = b"".join([b"p%02d %012d %s" % (port, number, _TAIL) for number in numbers])
    return lines[offset % LINE :][:count]


class Ledger:
    """Follows one reader through a port's output. With no `offset`, it may start anywhere."""

    def __init__(self, reader, port, offset=None):
        self.reader, self.port, self.offset = reader, port, offset
        self.gaps = 0
        self._opening = b""

    def take(self, data):
        if self.offset is None:
            data = self._opening = self._opening + data
            if not (head := _HEAD.search(data)):
                assert len(data) < 2 * LINE, f"{self.reader} got no numbered line: {data[:600]!r}"
                return
            self.offset = int(head[1]) * LINE - head.start()
        expected = output(self.port, self.offset, len(data))
        if data != expected:
            at = next(at for at in range(len(data)) if data[at : at + 1] != expected[at : at + 1])
            start = max(0, at - 20)
            raise AssertionError(
                f"{self.reader}, at byte {self.offset + at} of port {self.port}: expected "
                f"{expected[start : at + 300]!r}, got {data[start : at + 300]!r}"
            )
        self.offset += len(data)

    def skip(self, count):
        """A gap must be of exactly the size that it states."""
        self.gaps += 1
        self._opening = b""
        if self.offset is not None:
            self.offset += count

    def take_log(self, lines):
        run = []
        for data, event in records(lines):
            if data:
                run.append(data)
            elif gap := GAP.match(event):
                self.take(b"".join(run))
                run.clear()
                self.skip(int(gap[1]))
        self.take(b"".join(run))
