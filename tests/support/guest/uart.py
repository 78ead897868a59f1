"""The guest's serial ports, seen from outside: the far end of the cable, and the line's history."""

import itertools
import termios

from support.guest.trace import changes, decode_16550, decode_ftdi
from support.stream import Stream
from support.wait import wait_until

TIOCM_LOOP = 0x8000


def character_time(line):
    """The seconds that a byte takes, given a `state()`."""
    bits, parity, stop_bits = line["format"]
    return (1 + int(bits) + (parity != "N") + int(stop_bits)) / line["baud"]


class Uart(Stream):
    """Reads and writes are those of the device at the far end. `path` is the guest's name."""

    def __init__(self, guest, fd):
        super().__init__(fd)
        self._guest = guest
        self._marked = 0

    def __str__(self):
        return self.path

    def mark(self):
        """Make `events` and all that is built on it start from now."""
        self._marked = len(self._history())

    def events(self, *kinds):
        events = self._history()[self._marked :]
        return [event for event in events if not kinds or event.kind in kinds]

    def state(self):
        """The present baud, format, flow, dtr, rts and break."""
        state = {"break": False, "dtr": False, "rts": False}
        return state | {kind: value for _, kind, value in self._history() if kind != "data"}

    def wait_for_state(self, wanted):
        wait_until(lambda: wanted.items() <= self.state().items(), f"{wanted} on {self}")

    def wire(self):
        """What was transmitted, in order: runs of bytes, "break on" and "break off"."""
        wire = []
        for kind, run in itertools.groupby(self.events("data", "break"), lambda event: event.kind):
            if kind == "data":
                wire.append(b"".join(event.value for event in run))
            else:
                wire += ["break on" if event.value else "break off" for event in run]
        return wire

    def line_moves(self):
        """(DTR, RTS) after each write to the chip that moved either, with the time in ms."""
        state, moves = {"dtr": False, "rts": False}, {}
        for number, (time, kind, value) in enumerate(self._history()):
            if kind in state:
                state[kind] = value
                if number >= self._marked:
                    moves[time * 1000] = state["dtr"], state["rts"]
        return moves

    def breaks(self):
        """The length in milliseconds of each finished BREAK."""
        edges = itertools.pairwise(self.events("break"))
        return [(off.time - on.time) * 1000 for on, off in edges if on.value]

    def wait_for_breaks(self, count):
        wait_until(lambda: len(self.breaks()) >= count, f"{count} BREAKs on {self}")
        return self.breaks()

    def _history(self):
        return list(changes(self.decode()))


class Uart16550(Uart):
    """Its cable is a socket pair, of which QEMU has the `near` end."""

    path = "/dev/ttyS1"

    def __init__(self, guest, near, far):
        super().__init__(guest, far.fileno())
        self.near = near

    def send_break(self):
        """QEMU's FTDI cannot: it reports a BREAK with no NUL byte, which ftdi_sio ignores."""
        self._guest.qmp("chardev-send-break", id="uart")

    def loop_back(self, on):
        """The chip's test mode, in which RTS drives CTS, DTR drives DSR, and output comes back."""
        request = termios.TIOCMBIS if on else termios.TIOCMBIC
        self._guest.run(
            f"python3 -S -c 'import fcntl, os, struct; fcntl.ioctl("
            f'os.open("{self}", os.O_RDWR | os.O_NONBLOCK), {request}, '
            f'struct.pack("i", {TIOCM_LOOP}))\''
        )

    def decode(self):
        return decode_16550(self._guest.trace.read_bytes())


class Ftdi(Uart):
    """An FT232BM on a USB port of its own. Its history starts again when it is plugged in."""

    def __init__(self, guest, name, usb_port):
        super().__init__(guest, guest.connect(name).fileno())
        self._name, self.serial = name, name.upper()
        self.path = None
        self._usb_port = usb_port
        self._capture = guest.folder / f"{name}.pcap"

    def plug(self):
        """Wait until the guest has named it."""
        self._marked = 0
        self._guest.qmp(
            "device_add",
            driver="usb-serial",
            id=self._name,
            chardev=self._name,
            serial=self.serial,
            port=str(self._usb_port),
            pcap=str(self._capture),
            **{"always-plugged": True},
        )
        self.path = wait_until(self._find, f"the guest to see {self.serial}", 60)
        return self

    def unplug(self):
        """Wait until the guest has seen it go."""
        self._guest.qmp("device_del", id=self._name)
        wait_until(lambda: not self._find(), f"the guest to lose {self.serial}")
        self.path = None

    def _find(self):
        nodes = f"/sys/bus/usb/devices/*-{self._usb_port}:1.0/ttyUSB*/tty/*"
        script = f'for n in {nodes}; do [ -c "/dev/${{n##*/}}" ] && echo "/dev/${{n##*/}}"; done'
        return self._guest.run(script, check=False).stdout.strip()

    def decode(self):
        return decode_ftdi(self._capture.read_bytes())
