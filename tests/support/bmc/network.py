"""A thread that serves UDP ports for a test, and a relay that mistreats packets."""

import asyncio
import collections
import random
import threading

from support.wait import TIMEOUT

MISHAPS = "lost", "repeated", "overtaken"


class Network:
    """An exception in one of its servers fails the test."""

    def __init__(self):
        self._loop = asyncio.new_event_loop()
        self._errors, self._transports = [], []
        self._loop.set_exception_handler(lambda _, context: self._errors.append(context))
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()

    def serve(self, protocol, port):
        binding = self._loop.create_datagram_endpoint(lambda: protocol, ("127.0.0.1", port))
        transport, _ = asyncio.run_coroutine_threadsafe(binding, self._loop).result(TIMEOUT)
        self._transports.append(transport)
        protocol.port = port
        return protocol

    def call(self, function, *args):
        self._loop.call_soon_threadsafe(function, *args)

    def close(self):
        for transport in self._transports:
            self.call(transport.abort)
        self.call(self._loop.call_soon, self._loop.stop)
        self._thread.join()
        self._loop.close()
        assert not self._errors


class Relay(asyncio.DatagramProtocol):
    """Stands between a BMC and its latest client, and loses, repeats and delays a tenth each.

    The mishaps are dealt from a deck of ten, so that no run of bad luck makes a peer give up.
    """

    def __init__(self, bmc_port, is_bad=True):
        self.is_bad = is_bad
        self.mishaps = collections.Counter()
        self._bmc, self._client = ("127.0.0.1", bmc_port), None
        self._random = random.Random(1)
        self._deck, self._held = [], {}

    def connection_made(self, transport):
        self._transport = transport

    def datagram_received(self, datagram, source):
        if source != self._bmc:
            self._client = source
        target = self._client if source == self._bmc else self._bmc
        if self.is_bad and not self._deck:
            self._deck = self._random.sample([*MISHAPS] + [None] * 7, 10)
        mishap = self._deck.pop() if self._deck else None
        self.mishaps[mishap] += 1
        if mishap == "overtaken":
            self._held.setdefault(target, []).append(datagram)
        elif mishap != "lost":
            copies = [datagram] * (2 if mishap == "repeated" else 1)
            for each in copies + self._held.pop(target, []):
                self._transport.sendto(each, target)
