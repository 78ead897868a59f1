"""Builds and steers shim.c. Give `env` to a daemon.

With it, each BREAK on a PTY is read at the far end as `BREAK`, and no host name resolves.

| switch | while it is on |
| --- | --- |
| `modem-lines` | the device has modem lines, all low |
| `carrier` | CD is high |
| `fail-one-modem-read` | the next read of those lines fails, and turns this off |
| `no-ipv6` | the kernel has no IPv6 |
| `hold-close` | the last close of a tty waits, as it does for output that cannot leave |
"""

from pathlib import Path

from support.process import run

BREAK = b"<BREAK>"


class Shim:
    def __init__(self, folder):
        folder.mkdir()
        library = folder / "shim.so"
        run("cc", "-shared", "-fPIC", "-o", library, Path(__file__).with_suffix(".c"))
        self.env = {"LD_PRELOAD": str(library), "SHIM": str(folder)}
        self._folder = folder

    def turn_on(self, switch):
        (self._folder / switch).touch()

    def turn_off(self, switch):
        (self._folder / switch).unlink(missing_ok=True)

    def is_on(self, switch):
        return (self._folder / switch).exists()

    def count(self, what):
        """How many `lookups` or held `closes` have begun."""
        file = self._folder / what
        return file.stat().st_size if file.exists() else 0
