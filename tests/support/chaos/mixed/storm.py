"""Visits of every kind to every line, and reloads, restarts and crashes, by seeded dice."""

import asyncio
import collections
import functools
import itertools
import math
import time
from random import Random

from support.chaos.mixed.lines import BUSY
from support.chaos.mixed.visit import Visit
from support.chaos.mixed.ways import EVERY_KIND, KEPT, Called, Udp
from support.chaos.storm import BAD_EDITS

SEATS = 2
UPSETS = ["restart"] * 5 + ["reload"] * 3 + ["bad reload", "crash"]


class RestartStorm:
    """The seed fixes each actor's choices. How the actors interleave is up to the machine."""

    def __init__(self, rack, seed):
        self.rack, self.seed = rack, seed
        self.done = collections.Counter()
        self._rounds = itertools.count()
        self._with_udp = set()
        random = Random(seed)
        self._kinds, self._upsets = dealt(random, EVERY_KIND), dealt(random, UPSETS)
        self._expected = {
            *UPSETS,
            *(f"exact {kind.__name__}" for kind in EVERY_KIND),
            *(f"exact {line.name}" for line in rack.lines),
            *(f"kept {kind.__name__}" for kind in KEPT),
            *(f"kept {line.name}" for line in rack.lines if line.stays_open),
        }

    async def blow(self, seconds):
        """It goes on past its time until everything has been tried."""
        self._end = time.monotonic() + seconds
        await self.rack.set_calling(True)
        actors = [functools.partial(self._visit, line) for line in self.rack.lines] * SEATS
        seed = f"{self.seed}/{next(self._rounds)}"
        async with asyncio.TaskGroup() as group:
            for number, act in enumerate([self._upset, *actors]):
                group.create_task(self._repeat(act, Random(f"{seed}/{number}")))

    def summary(self):
        return ", ".join(f"{self.done[what]} {what}" for what in ("restart", "crash", "visit"))

    def _is_over(self):
        return time.monotonic() > self._end and self._expected <= set(self.done)

    async def _repeat(self, act, random):
        while not self._is_over():
            await act(random)

    async def _upset(self, random):
        upset = next(self._upsets)
        await asyncio.sleep(random.choice([0, 1, 2, 2]) * random.random())
        if upset == "bad reload":
            assert (await self.rack.reload(random.choice(BAD_EDITS[:2]))).returncode == 1
        elif upset == "reload":
            random.choice(self.rack.lines).baud = random.choice([9600, 38400, 115200])
            result = await self.rack.reload()
            assert result.returncode == 0, result.stderr
        else:
            pause = functools.partial(time.sleep, random.choice([0, 0, 0.3]))
            await self.rack.restart(upset == "crash", pause)
        self.done[upset] += 1

    def _may_visit(self, kind, line):
        if kind is Called:
            return line in self.rack.calls
        # UDP may lose what comes fast, and a line has one sender.
        return kind is not Udp or (line.pace != BUSY and line not in self._with_udp)

    async def _visit(self, line, random):
        await asyncio.sleep(random.uniform(0, 0.5))
        kind = next(kind for kind in self._kinds if self._may_visit(kind, line))
        # A call is often not there when its card comes up.
        if line in self.rack.calls and random.random() < 0.15:
            kind = Called
        if kind is Udp:
            self._with_udp.add(line)
        async with Visit(kind, self.rack, line).attached() as visit:
            for _ in range(random.randint(1, 4)):
                if visit.has_ended or self._is_over():
                    break
                await self._work(visit, random)
        if kind is Udp:
            self._with_udp.remove(line)
        self.done["visit"] += 1

    async def _work(self, visit, random):
        """Type for a while, perhaps without reading, and then wait for all of it."""
        if visit.exact_since is None:
            await visit.settle()
        if visit.kind is not Udp and random.random() < 0.3:
            visit.client.reading.clear()
        for _ in range(random.randint(1, 16)):
            visit.type(random.choice([1, 1, 30, 300, 8000]))
            await asyncio.sleep(random.uniform(0, 0.25))
        visit.client.reading.set()
        if await visit.settle():
            names = visit.kind.__name__, visit.line.name
            self.done.update(f"exact {name}" for name in names)
            outages = self.rack.outages_since(visit.exact_since)
            if any(
                visit.exact_since < outage.start and outage.end < math.inf for outage in outages
            ):
                self.done.update(f"kept {name}" for name in names)


def dealt(random, deck):
    """Shuffled again and again, so that a short run has each card too."""
    while True:
        yield from random.sample(deck, len(deck))
