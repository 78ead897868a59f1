"""A real program, such as telnet or ssh, on a terminal of its own."""

import os
import subprocess
import termios

from support.process import end_group
from support.stream import Stream
from support.wait import TIMEOUT


def start_on_terminal(fd, argv, env=None, cwd=None):
    """Start a session whose controlling terminal is `fd`, so that ^C and job control work."""
    return subprocess.Popen(
        ["setsid", "--ctty", *map(str, argv)],
        stdin=fd,
        stdout=fd,
        stderr=fd,
        env=os.environ | {"TERM": "xterm"} | (env or {}),
        cwd=cwd,
    )


class Terminal(Stream):
    """`write` types keys, and reads give what the program prints."""

    def __init__(self, *argv, env=None, cwd=None, size=(24, 80)):
        master, slave = os.openpty()
        super().__init__(master)
        self.resize(*size)
        self.process = start_on_terminal(slave, argv, env, cwd)
        os.close(slave)

    def resize(self, rows, columns):
        termios.tcsetwinsize(self.fd, (rows, columns))

    def is_raw(self):
        """Keys typed before a client has left line mode are echoed and changed by the terminal."""
        return not termios.tcgetattr(self.fd)[3] & termios.ICANON

    def wait_for_exit(self, timeout=TIMEOUT):
        """Return the exit status. The last output stays readable."""
        self._read_for(lambda: self.ended, "the program to exit", timeout)
        return self.process.wait(timeout)

    def close(self):
        end_group(self.process)
        os.close(self.fd)
