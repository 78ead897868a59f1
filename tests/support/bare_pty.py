"""A serial device made of one PTY. With no socat in between, its two directions stall apart."""

import os
import select
import tty

from support.stream import Stream


class BarePty(Stream):
    def __init__(self, path):
        self.path = path
        self.fd = self._near = None
        self.plug()

    def __str__(self):
        return str(self.path)

    def plug(self):
        self.close()
        far, self._near = os.openpty()
        tty.setraw(self._near)
        super().__init__(far)
        self.number = os.minor(os.fstat(self._near).st_rdev)
        self.path.symlink_to(os.ttyname(self._near))

    def unplug(self):
        """The near end stays open, so that no other device gets this PTY's number yet."""
        self.path.unlink()
        os.close(self.fd)
        self.fd = None

    def is_all_read(self):
        """Whether the daemon has taken all that was written here."""
        poll = select.poll()
        poll.register(self._near, select.POLLIN)
        return not poll.poll(0)

    def close(self):
        if self.fd is not None:
            self.unplug()
        if self._near is not None:
            os.close(self._near)
            self._near = None
