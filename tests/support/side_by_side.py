"""Runs the tests that are marked `side_by_side` all at once, each in a pytest of its own.

Such a test mostly waits. One worker starts them together and then reports each result, so they
cost a run the time of the longest. A pytest that was given only one runs it in the usual way.
"""

import signal
import subprocess
import sys
import tempfile

import pytest

from support.process import end_group
from support.wait import TIMEOUT

MARK = "side_by_side"
# Each test has its own limit. This one only catches a pytest that hangs outside its test.
LIMIT = 900


class Delegate(pytest.Item):
    """Stands in the run for one marked test."""

    def __init__(self, *, test, **options):
        super().__init__(**options)
        self._target = f"{test.path}::{test.name}"
        self._process = self._output = None

    def start(self):
        if self._process:
            return
        self._output = tempfile.TemporaryFile("w+", errors="replace")  # noqa: SIM115
        options = "-c", self.config.inipath, "-q", "--tb=short", "-p", "no:cacheprovider"
        self._process = subprocess.Popen(
            [sys.executable, "-m", "pytest", *options, self._target],
            stdin=subprocess.DEVNULL,
            stdout=self._output,
            stderr=subprocess.STDOUT,
            start_new_session=True,
        )
        self.config.add_cleanup(self._stop)

    def _stop(self):
        """An interrupted pytest still closes its daemons and devices."""
        self._process.send_signal(signal.SIGINT)
        try:
            self._process.wait(2 * TIMEOUT)
        finally:
            end_group(self._process)
            self._output.close()

    def runtest(self):
        for item in self.session.items:
            if isinstance(item, Delegate):
                item.start()
        status = self._process.wait()
        self._output.seek(0)
        output = self._output.read()
        if status != 0 or "1 passed" not in output:
            pytest.fail(output, pytrace=False)

    def reportinfo(self):
        return self.path, None, self.name


def delegate_marked_tests(items):
    marked = [at for at, item in enumerate(items) if item.get_closest_marker(MARK)]
    if len(marked) < 2:
        return
    for at in marked:
        test = items[at]
        items[at] = Delegate.from_parent(test.parent, name=test.name, test=test)
        for mark in MARK, pytest.mark.xdist_group(MARK), pytest.mark.timeout(LIMIT):
            items[at].add_marker(mark)
