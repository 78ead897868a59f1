"""Input of which each byte names its typist, so that streams can be checked however they mix."""

import itertools
from random import Random

# Bytes below this could be a command key or an escape. The last lane has telnet's 0xFF.
FIRST = 0x80
WIDTH = 8
TYPED = bytes(range(FIRST, 256))


class Lane:
    """One typist's bytes, in an order that its number fixes."""

    def __init__(self, number):
        start = FIRST + number * WIDTH % len(TYPED)
        self.letters = bytes(range(start, start + WIDTH))
        self.typed, self.heard = bytearray(), bytearray()
        self.is_in_use = True
        self._others = bytes(set(TYPED) - set(self.letters))
        self._random = Random(number)

    def type(self, count):
        data = self._random.randbytes(count).translate(self.letters * (256 // WIDTH))
        self.typed += data
        return data

    def hear(self, data):
        self.heard += data.translate(None, self._others)

    def is_whole(self):
        return self.heard == self.typed

    def has_hole(self):
        return not self.typed.startswith(self.heard)

    def __str__(self):
        pairs = enumerate(zip(self.typed, self.heard, strict=False))
        same = next((at for at, (typed, heard) in pairs if typed != heard), len(self.heard))
        return f"{len(self.typed)} bytes typed, {len(self.heard)} heard, the first {same} alike"


class Lanes:
    """Letters are given out in turn, so their last typist is long gone when they come again."""

    def __init__(self, name):
        self._name, self._lanes, self._numbers = name, [], itertools.count()

    def take(self):
        self._lanes = [lane for lane in self._lanes if lane.is_in_use]
        taken = {lane.letters for lane in self._lanes}
        lane = next(lane for lane in map(Lane, self._numbers) if lane.letters not in taken)
        self._lanes.append(lane)
        return lane

    def hear(self, data):
        stray = data.translate(None, TYPED)
        assert not stray, f"{self._name} got {stray[:100]!r}, which no client typed"
        for lane in self._lanes:
            lane.hear(data)
