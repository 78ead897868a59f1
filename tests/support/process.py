"""Running programs to their end, and ending the ones that a test left running."""

import contextlib
import os
import signal
import subprocess

from support.wait import TIMEOUT


def run(*argv, check=True, input="", env=None, timeout=TIMEOUT, **options):
    """Output is text, unless `input` is bytes. `env` adds to this process's variables."""
    result = subprocess.run(
        [str(word) for word in argv],
        input=input,
        capture_output=True,
        text=isinstance(input, str),
        env=os.environ | (env or {}),
        timeout=timeout,
        **options,
    )
    return checked(result) if check else result


def checked(result):
    assert result.returncode == 0, f"{result.args} exited {result.returncode}: {result.stderr}"
    return result


def end_group(process):
    """Kill a process that leads its own session, and its children."""
    if process.returncode is None:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
