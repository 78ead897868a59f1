"""A daemon with a /dev/pts and a /run/lock of its own, so that PTY numbers are the test's alone."""

import fcntl
import os
import struct
import tty

from support.stream import Stream

MOUNTS = "mount -t devpts -o newinstance,ptmxmode=666 pts /dev/pts && mount -t tmpfs lock /run/lock"
# Put before a command. Both wrappers exec, so the command keeps the process id.
PRIVATE_PTYS = ["unshare", "-rm", "sh", "-c", f'{MOUNTS} && exec "$@"', "sh"]

TIOCGPTN, TIOCSPTLCK = 0x80045430, 0x40045431


class PrivatePty(Stream):
    """The far end of a new PTY, which `daemon` knows as `name`. It gets the lowest free number."""

    def __init__(self, daemon):
        ptmx = f"/proc/{daemon.process.pid}/root/dev/pts/ptmx"
        super().__init__(os.open(ptmx, os.O_RDWR | os.O_NOCTTY))
        tty.setraw(self.fd)
        fcntl.ioctl(self.fd, TIOCSPTLCK, bytes(4))
        (number,) = struct.unpack("I", fcntl.ioctl(self.fd, TIOCGPTN, bytes(4)))
        self.name = f"/dev/pts/{number}"

    def close(self):
        if self.fd is not None:
            os.close(self.fd)
            self.fd = None
