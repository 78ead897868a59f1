"""The host's end of the guest's agent."""

import base64
import contextlib
import itertools
import subprocess
import threading
from concurrent.futures import Future

from support.client import SocketStream


class Shell:
    """Any number of threads may each have a script running."""

    def __init__(self, channel, boot_timeout):
        SocketStream(channel).read_until(b"ready\n", boot_timeout)
        channel.setblocking(True)
        self._channel, self._turn = channel, threading.Lock()
        self._numbers, self._waiting = itertools.count(), {}
        threading.Thread(target=self._hand_out_answers, daemon=True).start()

    def run(self, script, timeout):
        with self._turn:
            number = next(self._numbers)
            answer = self._waiting[number] = Future()
            self._channel.sendall(b"%s %d\n" % (base64.b64encode(script.encode()), number))
        try:
            status, *outputs = answer.result(timeout)
        except TimeoutError:
            raise AssertionError(f"waited {timeout} s for the guest to run {script!r}") from None
        stdout, stderr = (base64.b64decode(each).decode(errors="replace") for each in outputs)
        return subprocess.CompletedProcess(script, int(status), stdout, stderr)

    def _hand_out_answers(self):
        with contextlib.suppress(OSError), self._channel.makefile("rb") as answers:
            for line in answers:
                *answer, number = line.split(b" ")
                self._waiting.pop(int(number)).set_result(answer)
        for answer in list(self._waiting.values()):
            answer.set_exception(AssertionError("the guest has stopped"))
