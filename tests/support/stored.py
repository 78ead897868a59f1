"""A daemon that finds its folder at /srv, on a network of its own.

A stored config has absolute paths and port numbers, so this lets one be used with no edit.
"""

from support.daemon import Daemon
from support.process import run

SETUP = 'mount --bind "$0" /srv && mount -t tmpfs none /run/lock && ip link set lo up && exec "$@"'


class DaemonAtSrv(Daemon):
    def __init__(self, folder):
        super().__init__(folder, "")
        self.config, self.socket = "/srv/rackline.toml", "/srv/control.sock"

    def start(self, *args, prefix=(), **options):
        apart = "unshare", "-rmn", "sh", "-c", SETUP, self.folder
        return super().start(*args, prefix=[*apart, *prefix], **options)

    def beside(self, *argv, **options):
        """Run a program that sees what the daemon sees."""
        enter = (
            "nsenter",
            f"--target={self.process.pid}",
            "-U",
            "-m",
            "-n",
            "--preserve-credentials",
        )
        return run(*enter, *argv, **options)

    def run(self, *args, **options):
        return self.beside(*self.argv(*args), **options)
