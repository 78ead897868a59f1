"""What clients, cables and an admin do to a rack, by the throw of seeded dice."""

import asyncio
import collections
import itertools
import time
from random import Random

from support.chaos.clients import KINDS, Raw
from support.chaos.waiting import eventually

VISITORS = 30
# More than a client may lag, with the buffers of the kernel and of SSH's window on top.
BURST = 8 << 20
BURST_PAUSE = 2
BAD_EDITS = "[ports.", "[ports.extra]\nbaud = 9600\n", '[ports.p00]\ndevice = "/dev/null"\n', "\0"


class Storm:
    """The seed fixes each actor's choices. How the actors interleave is up to the machine."""

    def __init__(self, rack, seed):
        self.rack, self.seed = rack, seed
        self.done = collections.Counter()
        self._rounds = itertools.count()
        self._burst_kinds = itertools.cycle(Random(seed).sample(KINDS, len(KINDS)))

    async def blow(self, seconds):
        self._end = time.monotonic() + seconds
        actors = [self._visit] * VISITORS + [self._replug] * 2
        actors += [self._flood, self._reload, self._command]
        seed = f"{self.seed}/{next(self._rounds)}"
        async with asyncio.TaskGroup() as group:
            for number, act in enumerate(actors):
                group.create_task(self._repeat(act, Random(f"{seed}/{number}")))

    async def _repeat(self, act, random):
        while time.monotonic() < self._end:
            await asyncio.sleep(random.uniform(0, 0.6))
            # Half of all trouble strikes a few ports, so that it coincides.
            consoles = random.choice([self.rack.consoles, self.rack.consoles[:8]])
            await act(random, random.choice(consoles))

    async def _visit(self, random, console):
        kind = random.choices(KINDS, weights=[4, 4, 4, 1, 1])[0]
        steps = random.choices(["type", "stall", "control"], [5, 3, 1], k=random.randrange(6))
        leaving = random.choice(["close", "cut"])
        async with kind(self.rack, console).attached() as client:
            for step in steps:
                if client.has_ended or time.monotonic() > self._end:
                    break
                if step == "type":
                    await client.type()
                elif step == "control":
                    client.control(random)
                else:
                    client.reading.clear()
                    await asyncio.sleep(random.uniform(0, 1.5))
                    client.reading.set()
                await client.catch_up()
                self.done[step] += 1
            if not client.has_ended:
                self.done.update([kind.__name__, leaving])
                if leaving == "cut":
                    client.cut()

    async def _flood(self, random, console):
        """One client sleeps through more output than is kept for it."""
        async with next(self._burst_kinds)(self.rack, console).attached() as client:
            client.reading.clear()
            goal = console.printed + BURST
            console.owed += BURST
            while (before := console.printed) < goal:
                console.exchange()
                await asyncio.sleep(0 if console.printed > before else 0.002)
            client.reading.set()
            await client.catch_up()
            self.done.update(["flood"] + ["gap"] * client.ledger.gaps)
        await asyncio.sleep(min(BURST_PAUSE, self._end - time.monotonic()))

    async def _replug(self, random, console):
        if console.is_upset:
            return
        async with console.upset():
            await console.replug(random.choice([0, 0.1, 1]))
        self.done["replug"] += 1

    async def _reload(self, random, console):
        edit = random.choice(["bad", "baud", "remove"])
        if edit == "bad":
            self.rack.daemon.write_config(self.rack.config() + random.choice(BAD_EDITS))
            assert (await self.rack.admin("reload")).returncode == 1
        elif edit == "baud":
            console.baud = random.choice([9600, 38400, 57600])
            await self._apply_config()
        elif console.is_upset:
            return
        else:
            async with console.upset():
                for console.is_configured in False, True:
                    await self._apply_config()
        self.done[f"reload {edit}"] += 1

    async def _apply_config(self):
        self.rack.daemon.write_config(self.rack.config())
        result = await self.rack.admin("reload")
        assert result.returncode == 0, result.stderr

    async def _command(self, random, console):
        commands = random.choice([["kick"], ["break"], ["release", "acquire"]])
        if console.is_upset:
            return
        async with console.upset():
            for command in commands:
                await {"kick": self._kick, "break": self._break}.get(command, self._admin)(
                    command, console
                )
                self.done[command] += 1

    async def _admin(self, command, console):
        result = await self.rack.admin(command, console.name)
        assert result.returncode == 0, result.stderr

    async def _kick(self, command, console):
        async with Raw(self.rack, console).attached() as witness:
            await self._admin(command, console)
            await eventually(lambda: witness.has_ended, f"the kick on {console.name}")

    async def _break(self, command, console):
        before = self.rack.breaks(console).count("+")
        await self._admin(command, console)
        assert self.rack.breaks(console).count("+") > before, f"{console.name} got no BREAK"
