"""Serves the tests' simulated BMC on as many loopback ports as its argument says.

It prints a line with the user and the password, and one with the UDP ports. Once every console is
open, it prints the time in seconds at which each login began. Then each prints a line a second.
"""

import asyncio
import importlib
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))
own = importlib.import_module("support.bmc.own")

LINE = b"The quick brown fox jumps over the lazy dog, 0123456789 times.\r\n"


async def main() -> None:
    loop = asyncio.get_running_loop()
    bmcs = [own.Bmc() for _ in range(int(sys.argv[1]))]
    for bmc in bmcs:
        await loop.create_datagram_endpoint(lambda bmc=bmc: bmc, ("127.0.0.1", 0))
    print(own.USER, own.PASSWORD, flush=True)
    print(*(bmc.transport.get_extra_info("sockname")[1] for bmc in bmcs), flush=True)
    while not all(bmc.console for bmc in bmcs):
        await asyncio.sleep(0.02)
    print(*sorted(time for bmc in bmcs for time in bmc.opened), flush=True)
    while True:
        for bmc in bmcs:
            bmc.say(LINE)
        await asyncio.sleep(1)


asyncio.run(main())
