"""`wait_until`, for coroutines."""

import asyncio
import time

# Input may have a queue of BREAKs ahead of it.
PATIENCE = 45


async def eventually(condition, what, timeout=PATIENCE):
    deadline = time.monotonic() + timeout
    while not condition():
        assert time.monotonic() < deadline, f"waited {timeout} s for {what}"
        await asyncio.sleep(0.05)
