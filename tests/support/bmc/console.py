"""The BMC's end of one activation of serial-over-LAN."""

import asyncio

from support.bmc.wire import SOL

PIECE = 200
RESEND_AFTER = 0.1
NACK, UNAVAILABLE, DEACTIVATING, BREAK = 0x40, 0x20, 0x10, 0x10


class Console:
    def __init__(self, bmc, session):
        self.session = session
        self._bmc = bmc
        self._output = bytearray()
        self._number = 1
        self._timer = None
        self._answer = bytes(4)

    def say(self, data):
        self._output += data
        if not self._timer:
            self._send()

    def _send(self):
        """A repeat carries what has come meanwhile, as on many real BMCs."""
        self._timer = None
        if self._output:
            self.session.send(SOL, bytes([self._number, 0, 0, 0]) + self._output[:PIECE])
            self._timer = asyncio.get_running_loop().call_later(RESEND_AFTER, self._send)

    def receive(self, payload):
        number, acked, count, operation = payload[:4]
        if number:
            if number != self._answer[1]:
                self._answer = bytes([0, number, *self._take(payload[4:], operation)])
            self.session.send(SOL, self._answer)
        if acked == self._number and self._timer:
            self._timer.cancel()
            del self._output[:count]
            self._number = self._number % 15 + 1
            self._send()

    def _take(self, data, operation):
        """Return the count and the status to answer with."""
        bmc = self._bmc
        assert len(data) <= PIECE, "a packet larger than was agreed"
        if not bmc.is_on:
            return 0, NACK | UNAVAILABLE
        if operation & BREAK:
            bmc.breaks.append(len(bmc.typed))
        taken = data[: bmc.room()]
        bmc.typed += taken
        return len(taken), NACK if data and not taken else 0

    def end(self):
        self._output.clear()
        self.session.send(SOL, bytes([0, 0, 0, DEACTIVATING]))
