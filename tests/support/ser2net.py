"""A real ser2net, as a peer to cascade to and to compare with."""

import subprocess

from support.paths import SER2NET
from support.ports import is_listening
from support.process import end_group
from support.wait import wait_until


class Ser2net:
    def __init__(self, path, yaml):
        self.config = path
        path.write_text(yaml)
        self.process = None

    def start(self, *ports):
        """Start, or start again, and wait until it listens on `ports`."""
        # -u: it is killed at the end, which would leave its lock files behind.
        self.process = subprocess.Popen(
            [SER2NET, "-n", "-u", "-c", self.config, "-P", self.config.with_suffix(".pid")],
            stdin=subprocess.DEVNULL,
            start_new_session=True,
        )
        wait_until(lambda: all(map(is_listening, ports)), f"ser2net to listen on {ports}")

    def close(self):
        end_group(self.process)
