"""Loopback ports that no other test, worker or test run is given."""

import random
import socket
from pathlib import Path

# Below the kernel's ephemeral range, so that no outgoing connection takes one.
CANDIDATES = range(20000, 32768)


class Ports:
    """Call it for a port. An abstract socket holds the claim, so it ends with the process."""

    def __init__(self):
        self._claims = []

    def __call__(self):
        for port in random.SystemRandom().sample(CANDIDATES, 500):
            claim = socket.socket(socket.AF_UNIX)
            try:
                claim.bind(f"\0rackline-test-port-{port}")
                with socket.socket() as probe:
                    probe.bind(("127.0.0.1", port))
            except OSError:
                claim.close()
                continue
            self._claims.append(claim)
            return port
        raise AssertionError(f"no free port in {CANDIDATES}")

    def close(self):
        for claim in self._claims:
            claim.close()


def is_listening(port):
    """Ask the kernel, since a trial connection would count as a client."""
    tables = [path for name in ("tcp", "tcp6") if (path := Path("/proc/net", name)).exists()]
    rows = [line.split() for table in tables for line in table.read_text().splitlines()]
    return any(row[1].endswith(f":{port:04X}") and row[3] == "0A" for row in rows)
