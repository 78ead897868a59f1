"""What a running process takes of the machine, as /proc shows it."""

import contextlib
import os
import re
from pathlib import Path

MIB = 1 << 20


class Usage:
    def __init__(self, process):
        self._proc = Path(f"/proc/{process.pid}")

    def descriptors(self):
        return len(os.listdir(self._proc / "fd"))

    def threads(self):
        return _number(self._proc, "Threads")

    def memory(self):
        """Resident bytes, without the pages of the program's own file."""
        return _number(self._proc, "RssAnon") << 10

    def peak_memory(self):
        """The most resident bytes so far, so that a passing spike shows too."""
        return _number(self._proc, "VmHWM") << 10

    def cpu_seconds(self):
        user, system = (self._proc / "stat").read_text().rpartition(")")[2].split()[11:13]
        return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")

    def switches(self):
        """How often each thread has left the CPU. One that sleeps undisturbed keeps its count."""
        counts = {}
        for thread in (self._proc / "task").iterdir():
            with contextlib.suppress(FileNotFoundError, ProcessLookupError):
                kinds = "voluntary_ctxt_switches", "nonvoluntary_ctxt_switches"
                counts[thread.name] = sum(_number(thread, kind) for kind in kinds)
        return counts


def _number(proc, field):
    return int(re.search(rf"^{field}:\s+(\d+)", (proc / "status").read_text(), re.MULTILINE)[1])
