"""What all pretend chips share: a FIFO, a line that takes its time, and a cable to the guest."""

import collections
import contextlib
import fcntl
import os
import select
import socket
import threading
import time

from support.guest.trace import Event
from support.guest.uart import Uart, character_time
from support.guest.usb.usbip import CONTROL, NOTIFY, READ, WRITE, Bus
from support.wait import wait_until

BREAK, FRAMING = "break", "framing"
XON, XOFF = b"\x11", b"\x13"
GET_DESCRIPTOR, SET_CONFIGURATION = 6, 9
# Bytes are passed on in batches of this many seconds of the line, to spare the guest's CPU.
BATCH = 0.016


class Chip(Uart):
    """A subclass is one kind of chip: it has `descriptors`, `fifo_size` and `_control`.

    The line is worked out from the clock, so a late thread does not slow it. What the far end
    prints waits until the driver reads, where a real chip would overrun.
    """

    def __init__(self, hub):
        from_line, self._to_far_end = os.pipe()
        fcntl.fcntl(from_line, fcntl.F_SETPIPE_SZ, 1 << 20)
        super().__init__(hub.guest, from_line)
        self._hub, self.usb_path, self.path = hub, hub.borrow(), None
        self._lock, self._wakeup = threading.RLock(), os.eventfd(0)
        self._cable = self._thread = None
        # Whether the host was so busy that a request timed out. pl2303 waits only 100 ms.
        self.was_late = False
        self._power_up()

    @property
    def match(self):
        """For a port's `usb` key. Chips that come and go side by side reuse each other's names."""
        return f'{{ path = "{self.usb_path}" }}'

    def plug(self, on_request=None, greeting=b""):
        """Wait until the guest has named it. `on_request()` runs before each driver's request."""
        self._power_up()
        self._on_request = on_request
        if greeting:
            self.write(greeting)
        self._cable = self._hub.connect(self.usb_path)
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()
        wait_until(lambda: self._configured, f"the guest to configure {self.usb_path}", 60)
        self.path = wait_until(lambda: self._hub.node(self.usb_path), f"a tty at {self.usb_path}")
        return self

    def unplug(self):
        """Wait until the guest has seen it go."""
        self._pull_cable()
        wait_until(lambda: not self._hub.node(self.usb_path), f"the guest to lose {self}")

    def close(self):
        if self._cable:
            self._pull_cable()
        self._hub.give_back(self.usb_path)
        for fd in self.fd, self._to_far_end, self._wakeup:
            os.close(fd)

    def write(self, data):
        """The far end prints."""
        with self._changing():
            if self._line["flow"] == "xonxoff" and (XON in data or XOFF in data):
                self._xoff = data.rfind(XOFF) > data.rfind(XON)
            self._hear(data, None)

    def garble(self, data):
        """Each of these bytes arrives with a framing error."""
        with self._changing():
            for byte in data:
                self._hear([byte], FRAMING)

    def send_break(self, after=b""):
        """A UART reads a BREAK as a NUL. `after` comes before it, in the same USB packet."""
        with self._changing():
            self._hear(after + b"\0", BREAK)

    def signal(self, **levels):
        """The far end moves `cts`, `dsr`, `cd` or `ri`. At first only CTS is raised."""
        with self._changing():
            self._signals |= levels
            self._signals_moved = True

    def stick(self, stuck=True):
        """Nothing leaves the FIFO, whatever the flow control."""
        with self._changing():
            self._stuck = stuck

    def wedge(self, wedged=True):
        """The driver's control requests get no answer."""
        with self._changing():
            self._wedged = wedged

    def ignored_requests(self):
        """How many requests the driver still waits for, and how many it has given up."""
        with self._lock:
            return len(self._bus.waiting[CONTROL]), self._bus.given_up

    def held(self):
        """How many bytes are in the FIFO."""
        with self._changing():
            return len(self._fifo)

    def unprinted(self):
        """How many of the far end's bytes the driver has not read."""
        with self._lock:
            return sum(len(data) for data, _ in self._incoming)

    def state(self):
        with self._lock:
            return dict(self._line)

    def _control(self, setup, data):
        """Carry out a vendor or class request. Return the answer to a read, or None to stall."""
        raise NotImplementedError

    def _capacity(self, size):
        """How many received bytes surely fit in a transfer of this size."""
        return size

    def _packet(self, data, fault):
        """The transfer that carries received bytes to the driver."""
        return data

    def _notification(self, fault):
        """The signals and a fault as the interrupt endpoint tells them, if it does."""
        return None

    def _character_time(self):
        return character_time(self._line)

    def _signal_bits(self, **bits):
        return sum(bit for name, bit in bits.items() if self._signals[name])

    def _set(self, kind, value):
        self._line[kind] = value
        self._events.append(Event(self._now, kind, value))

    def decode(self):
        with self._changing():
            return list(self._events)

    def _power_up(self):
        self._bus, self._configured, self._on_request = Bus(), False, None
        self._events, self._marked = [], 0
        self._line = {"baud": 9600, "format": "8N1", "flow": "none"}
        self._line |= {"dtr": False, "rts": False, "break": False}
        self._signals = {"cts": True, "dsr": False, "cd": False, "ri": False}
        self._signals_moved = True
        self._stuck = self._wedged = self._xoff = False
        self._fifo, self._incoming = bytearray(), collections.deque()
        # The line has been worked out up to these times, one for each direction.
        self._now = self._sent_until = self._heard_until = time.time()

    def _pull_cable(self):
        with contextlib.suppress(OSError):
            self._cable.shutdown(socket.SHUT_RDWR)
        self._thread.join()
        self._cable.close()
        self._cable = None

    @contextlib.contextmanager
    def _changing(self):
        with self._lock:
            self._transmit()
            yield
        os.eventfd_write(self._wakeup, 1)

    def _run(self):
        poll, timeout = select.poll(), 0
        for fd in self._cable, self._wakeup:
            poll.register(fd, select.POLLIN)
        with contextlib.suppress(ConnectionError):
            while True:
                ready, received = dict(poll.poll(timeout)), b""
                if self._wakeup in ready:
                    os.eventfd_read(self._wakeup)
                if self._cable.fileno() in ready and not (received := self._cable.recv(1 << 16)):
                    return
                with self._lock:
                    self._transmit()
                    given_up = self._bus.given_up
                    self._bus.feed(received)
                    self.was_late |= self._bus.given_up > given_up and not self._wedged
                    self._fill_fifo()
                    self._answer_requests()
                    self._receive()
                    answers, self._bus.answers = self._bus.answers, bytearray()
                    timeout = self._time_to_wake()
                if answers:
                    self._cable.sendall(answers)

    def _answer_requests(self):
        while (requests := self._bus.waiting[CONTROL]) and not self._wedged:
            setup = requests[0].setup
            if not setup.is_standard:
                if self._on_request:
                    self._on_request()
                answer = self._control(setup, bytes(requests[0].data))
            elif setup.request == GET_DESCRIPTOR:
                answer = self.descriptors.get(setup.value >> 8)
            else:
                self._configured |= setup.request == SET_CONFIGURATION
                answer = bytes(setup.length)
            if not setup.is_read:
                self._bus.accept(CONTROL)
            elif answer is None:
                self._bus.stall(CONTROL)
            else:
                self._bus.reply(CONTROL, answer)

    def _fill_fifo(self):
        while writes := self._bus.waiting[WRITE]:
            data, room = writes[0].data, self.fifo_size - len(self._fifo)
            self._fifo += data[:room]
            del data[:room]
            if data:
                return
            self._bus.accept(WRITE)

    def _is_sending(self):
        flow = self._line["flow"]
        held = flow == "rtscts" and not self._signals["cts"] or flow == "xonxoff" and self._xoff
        return self._fifo and not held and not self._stuck

    def _transmit(self):
        self._now, each = time.time(), self._character_time()
        while self._is_sending():
            data = bytes(self._fifo[: int((self._now - self._sent_until) / each)])
            if not data:
                return
            del self._fifo[: len(data)]
            self._events.append(Event(self._sent_until, "data", data))
            os.write(self._to_far_end, data)
            self._sent_until += len(data) * each
            self._fill_fifo()
        self._sent_until = self._now

    def _hear(self, data, fault):
        if not self._incoming:
            self._heard_until = self._now
        self._incoming.append((bytearray(data), fault))

    def _can_deliver(self):
        if not (self._incoming and self._bus.waiting[READ]):
            return False
        fault = self._incoming[0][1]
        return not (fault and self._notification(fault)) or self._bus.waiting[NOTIFY]

    def _next_packet_size(self):
        (data, fault), each = self._incoming[0], self._character_time()
        due = max(1, int(max(BATCH, self._now - self._heard_until) / each))
        most = self._capacity(self._bus.waiting[READ][0].size)
        return len(data) if fault else min(len(data), due, most)

    def _receive(self):
        if self._signals_moved and self._bus.waiting[NOTIFY]:
            self._signals_moved = False
            self._bus.reply(NOTIFY, self._notification(None))
        while self._can_deliver():
            (data, fault), count = self._incoming[0], self._next_packet_size()
            if (heard := self._heard_until + count * self._character_time()) > self._now:
                return
            if fault and (notification := self._notification(fault)):
                self._bus.reply(NOTIFY, notification)
            self._bus.reply(READ, self._packet(bytes(data[:count]), fault))
            self._heard_until = heard
            del data[:count]
            if not data:
                self._incoming.popleft()

    def _time_to_wake(self):
        """In milliseconds, or None if the line is at rest."""
        each, times = self._character_time(), []
        if self._is_sending():
            writes = self._bus.waiting[WRITE]
            count = min(len(writes[0].data if writes else self._fifo), max(1, BATCH // each))
            times.append(self._sent_until + count * each)
        if self._can_deliver():
            times.append(self._heard_until + self._next_packet_size() * each)
        return max(0, min(times) - time.time()) * 1000 if times else None
