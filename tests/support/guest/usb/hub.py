"""The guest's USB sockets for pretend chips."""

import queue
import socket
import threading
from pathlib import Path

from support.wait import TIMEOUT

MODULES = "vhci_hcd ftdi_sio cp210x ch341 pl2303 cdc_acm"


class Hub:
    """Lends out sockets by their USB paths, such as `3-1`, the longest unused first."""

    def __init__(self, guest):
        self.guest = guest
        guest.put("/usr/local/bin/attach", Path(__file__).with_name("attach"))
        port, *sockets = guest.run(f"modprobe -a {MODULES} && attach").stdout.split()
        self._port, self._turn = guest.forward(int(port)), threading.Lock()
        self._numbers, self._free = {}, queue.SimpleQueue()
        for number, path in (each.split("=") for each in sockets):
            self._numbers[path] = int(number)
            self._free.put(path)

    def borrow(self):
        return self._free.get_nowait()

    def give_back(self, path):
        self._free.put(path)

    def connect(self, path):
        """Return a connection on which the guest has begun to speak USB/IP."""
        # QEMU's listener has a backlog of one.
        with self._turn:
            cable = socket.create_connection(("127.0.0.1", self._port), TIMEOUT)
            cable.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            cable.sendall(bytes([self._numbers[path]]))
        assert cable.recv(1, socket.MSG_PEEK), f"the guest did not take a device at {path}"
        return cable

    def node(self, path):
        """The name in /dev of the tty at this path, or "" if there is none."""
        interface = f"/sys/bus/usb/devices/{path}:1.0"
        script = f"""
            for tty in {interface}/tty/* {interface}/ttyUSB*/tty/*; do
                [ ! -c "/dev/${{tty##*/}}" ] || echo "/dev/${{tty##*/}}"
            done
        """
        return self.guest.run(script).stdout.strip()
