"""A serial device made of a socat PTY pair: the daemon opens `path`, the test is the far end."""

import os
import subprocess
import termios
from pathlib import Path

from support.process import end_group
from support.stream import Stream
from support.terminal import start_on_terminal
from support.wait import wait_until

USER, PASSWORD, PROMPT = b"admin", b"sesame", b"device$ "


class Device(Stream):
    def __init__(self, path):
        self.path = path
        self._far = Path(f"{path}.far")
        self._socat = self._program = None
        self.plug()

    def __str__(self):
        return str(self.path)

    def plug(self):
        """Make a new pair. `path` appears last, when the far end is ready."""
        near = Path(f"{self.path}.new")
        self._socat = subprocess.Popen(
            ["socat", "-d", "-d", *(f"pty,raw,echo=0,link={end}" for end in (near, self._far))],
            stdin=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            start_new_session=True,
        )
        # socat makes a link before it has set that terminal up.
        Stream(self._socat.stderr.fileno()).read_until(b"starting data transfer loop")
        super().__init__(os.open(self._far, os.O_RDWR | os.O_NOCTTY))
        near.rename(self.path)

    def unplug(self):
        """The links go first: the PTY's number may pass to another test at once."""
        if not self._socat:
            return
        self.path.unlink(missing_ok=True)
        self._far.unlink()
        os.close(self.fd)
        end_group(self._socat)
        self._socat.stderr.close()
        if self._program:
            end_group(self._program)
        self._socat = self._program = None

    close = unplug

    def start(self, *argv, cwd=None):
        """Give the far end to a program, such as `rz`. Read no more from this object meanwhile."""
        fd = os.open(self._far, os.O_RDWR | os.O_NOCTTY)
        self._program = start_on_terminal(fd, argv, cwd=cwd or self.path.parent)
        os.close(fd)
        return self._program

    def start_login(self, cwd=None):
        """Put a login prompt and then bash on the far end. It prompts after the first Enter."""
        self.start(Path(__file__).with_name("login"), USER.decode(), PASSWORD.decode(), cwd=cwd)
        wait_until(lambda: termios.tcgetattr(self.fd)[3] & termios.ICANON, "the login program")


def log_in(client, enter=b"\r"):
    """Take any stream from silence to the shell prompt of `Device.start_login`."""
    for line, answer in (b"", b"login: "), (USER, b"Password: "), (PASSWORD, PROMPT):
        client.write(line + enter)
        client.read_until(answer)
