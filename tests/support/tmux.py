"""Terminals that we did not write: the panes of a tmux server of the test's own."""

import itertools
import shlex

from support.process import run
from support.wait import wait_until

MODES = (
    "alternate_on cursor_flag keypad_cursor_flag mouse_any_flag mouse_sgr_flag "
    "scroll_region_upper scroll_region_lower"
)


class Tmux:
    def __init__(self, socket):
        self._socket = socket
        self._names = (f"pane{number}" for number in itertools.count())

    def __call__(self, *args, **options):
        argv = "tmux", "-u", "-f", "/dev/null", "-S", self._socket, *args
        return run(*argv, env={"LC_ALL": "C.UTF-8"}, **options).stdout

    def open(self, *argv, size=(80, 24)):
        """The pane stays when the program has ended."""
        name, script = next(self._names), f"{shlex.join(map(str, argv))}; echo ended; sleep 600"
        self("new-session", "-d", "-s", name, "-x", size[0], "-y", size[1], "sh", "-c", script)
        return Pane(self, name)

    def close(self):
        self("kill-server", check=False)


class Pane:
    def __init__(self, tmux, name):
        self._ask = lambda command, *args: tmux(command, "-t", name, *args)

    def press(self, *keys):
        self._ask("send-keys", *keys)

    def text(self):
        return self._ask("capture-pane", "-p")

    def wait_for(self, text, **options):
        wait_until(lambda: text in self.text(), f"{text!r} in the pane", **options)
        return self

    def modes(self):
        return self._ask("display-message", "-p", " ".join(f"#{{{m}}}" for m in MODES.split()))

    def cursor(self):
        return self._ask("display-message", "-p", "#{cursor_x},#{cursor_y}")

    def dump(self):
        """The rows with their colours, as escape sequences."""
        return self._ask("capture-pane", "-p", "-e", "-N")
