"""Serves a BMC on each of a range of loopback ports, whose console echoes what is typed.

From the tests folder: ../target/tools/venv/bin/python -m support.bmc 20000 480
It prints "ready" once it listens. The user and the password are those in own.py.
"""

import argparse
import asyncio

from support.bmc.own import Bmc

LINE = b"The quick brown fox jumps over the lazy dog, 0123456789 times.\r\n"


async def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first_port", type=int)
    parser.add_argument("count", type=int)
    parser.add_argument("--lines", type=int, default=0, help="64-byte lines a second from each")
    args = parser.parse_args()
    loop, bmcs = asyncio.get_running_loop(), []
    for port in range(args.first_port, args.first_port + args.count):
        _, bmc = await loop.create_datagram_endpoint(lambda: Bmc(echo=True), ("127.0.0.1", port))
        bmcs.append(bmc)
    print("ready", flush=True)
    while True:
        await asyncio.sleep(1)
        for bmc in bmcs:
            bmc.say(LINE * args.lines)


asyncio.run(main())
