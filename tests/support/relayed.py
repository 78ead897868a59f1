"""A program whose input and output a test carries, so that it decides when they move."""

import socket
import subprocess

from support.client import SocketStream
from support.process import end_group


class Relayed:
    def __init__(self, argv, cwd):
        ours, theirs = socket.socketpair()
        with theirs:
            self._process = subprocess.Popen(
                argv, stdin=theirs, stdout=theirs, cwd=cwd, start_new_session=True
            )
        self._stream = SocketStream(ours)
        self._is_silent = False

    def exchange(self, line):
        """Move a little each way between it and a stream. Returns how much it was given."""
        was_over = self._process.poll() is not None
        said = self._stream.read_some(1024, 0.01)
        self._is_silent = was_over and not said
        line.write(said)
        heard = line.read_some(4096, 0.01)
        try:
            self._stream.write(heard)
        except ConnectionError:
            return 0
        return len(heard)

    def has_ended(self):
        assert not self._process.poll(), "it failed"
        return self._is_silent

    def close(self):
        end_group(self._process)
        self._stream.close()
