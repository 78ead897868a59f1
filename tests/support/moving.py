"""What a visit has at hand, when it is made to ser2net and then to rackline on its import."""

import contextlib
import os
import select
import socket
import termios
from pathlib import Path

from support.bare_pty import BarePty
from support.client import SocketStream, Tcp, Telnet
from support.wait import TIMEOUT, wait_until


class Bench:
    """`far` and `far_socket` are listeners of the test's own."""

    def __init__(self, stack, folder, port, other, far):
        self.own = lambda thing: stack.enter_context(contextlib.closing(thing))
        self.folder, self.port, self.other, self.pid = folder, port, other, None
        self.device = self.own(BarePty(folder / f"tty-{folder.name}"))
        self.far = self.own(socket.create_server(("127.0.0.1", far)))
        (folder / "vm").unlink(missing_ok=True)
        self.far_socket = self.own(socket.create_server(str(folder / "vm"), family=socket.AF_UNIX))

    def tcp(self, port=None, **options):
        return self.own(Tcp(port or self.port, **options))

    def telnet(self, binary=None):
        return self.own(Telnet(self.port, binary))

    def accept(self, listener):
        listener.settimeout(TIMEOUT)
        return self.own(SocketStream(listener.accept()[0]))

    def is_called(self):
        return bool(select.select([self.far], [], [], 0.1)[0])

    def opened(self, client):
        """Both servers open the device for its first client, and may flush it as they do."""
        client.write(b"!")
        self.device.read_until(b"!")
        return client

    def heard(self, client):
        """The same for a client that cannot type."""

        def hears():
            self.device.write(b".")
            return client.read_some(4096, 0.1)

        wait_until(hears, "the device's output")
        return client

    def leave(self, client):
        def is_open():
            with contextlib.suppress(FileNotFoundError):
                fds = Path(f"/proc/{self.pid}/fd").iterdir()
                return os.readlink(self.device.path) in map(os.readlink, fds)
            return True

        client.close()
        wait_until(lambda: not is_open(), "the server to close the device")

    def line(self):
        """All of a line that a PTY keeps."""
        inputs, _, control, _, _, speed, _ = termios.tcgetattr(self.device.fd)
        modes = {
            "2 stop bits": control & termios.CSTOPB,
            "rtscts": control & termios.CRTSCTS,
            "xonxoff": inputs & termios.IXON and inputs & termios.IXOFF,
        }
        return speed, *(name for name, is_on in modes.items() if is_on)
