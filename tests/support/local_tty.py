"""A running `rackline pty`, and a scripted tool that opens its link."""

import os
import signal
import subprocess

from support.paths import RACKLINE
from support.process import end_group
from support.stream import Stream
from support.wait import TIMEOUT


class LocalTty:
    """`said` is its stderr. `prefix` is a wrapper that execs, such as nohup."""

    def __init__(self, *arguments, prefix=()):
        self.process = subprocess.Popen(
            [*prefix, RACKLINE, "pty", *map(str, arguments)],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            start_new_session=True,
        )
        self.said = Stream(self.process.stderr.fileno())

    def wait_for(self, text):
        self.said.read_until(text.encode())
        return self

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        assert self.process.wait(TIMEOUT) == 0

    def close(self):
        end_group(self.process)
        self.process.stderr.close()


class Tool(Stream):
    """Unlike most real ones, it sets nothing and flushes nothing."""

    def __init__(self, link):
        super().__init__(os.open(link, os.O_RDWR | os.O_NOCTTY))

    def close(self):
        if self.fd is not None:
            os.close(self.fd)
            self.fd = None
