"""Waiting for a condition, with a limit that only a failing test reaches."""

import time

TIMEOUT = 20


def wait_until(condition, what, timeout=TIMEOUT):
    """Return the first true value of `condition()`."""
    deadline = time.monotonic() + timeout
    pause = 0.005
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {timeout} s for {what}"
        time.sleep(pause)
        pause = min(pause * 2, 0.05)
    return value
