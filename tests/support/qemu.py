"""A small VM with no disk or network."""

import json
import subprocess

from support.paths import QEMU, SERVERS
from support.process import end_group
from support.stream import Stream

FIRMWARE = SERVERS / "usr/share"


class Vm:
    def __init__(self, *options):
        plain = "-accel", "tcg", "-m", "128", "-nodefaults", "-display", "none"
        firmware = "-L", FIRMWARE / "qemu", "-L", FIRMWARE / "seabios"
        self.process = subprocess.Popen(
            [QEMU, *plain, *firmware, "-qmp", "stdio", *options],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
        )
        self._monitor = Stream(self.process.stdout.fileno())

    def command(self, name):
        """QEMU answers only once all its devices are set up."""
        self.process.stdin.write(json.dumps({"execute": name}).encode() + b"\n")
        self.process.stdin.flush()
        self._monitor.read_until(b'"return"')

    def wait_until_ready(self):
        self.command("qmp_capabilities")
        return self

    def close(self):
        end_group(self.process)
        self.process.stdin.close()
        self.process.stdout.close()
