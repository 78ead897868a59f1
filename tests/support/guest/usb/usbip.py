"""The device's end of USB/IP (the kernel's Documentation/usb/usbip_protocol.rst), with no I/O."""

import collections
import dataclasses
import errno
import struct
from typing import NamedTuple

SUBMIT, UNLINK, SUBMITTED, UNLINKED = 1, 2, 3, 4
COMMAND, ANSWER = struct.Struct(">II4xIIII12x8s"), struct.Struct(">II12xiI20x")

# The endpoints of every pretend chip. Control transfers of both directions share a queue.
CONTROL, NOTIFY, READ, WRITE = 0x00, 0x81, 0x82, 0x02
BULK, INTERRUPT = 2, 3


class Setup(NamedTuple):
    kind: int
    request: int
    value: int
    index: int
    length: int

    @property
    def is_standard(self):
        return self.kind & 0x60 == 0

    @property
    def is_read(self):
        return bool(self.kind & 0x80)


@dataclasses.dataclass
class Transfer:
    """`data` is what the host sent, less what the chip has taken of it."""

    number: int
    size: int
    setup: Setup
    data: bytearray


class Bus:
    """`waiting` has each endpoint's unanswered transfers, and `answers` the bytes to send.

    `given_up` counts the control transfers that the host stopped waiting for.
    """

    def __init__(self):
        self.waiting = collections.defaultdict(collections.deque)
        self.answers = bytearray()
        self.given_up = 0
        self._unparsed, self._control_numbers = bytearray(), set()

    def feed(self, received):
        self._unparsed += received
        while len(self._unparsed) >= COMMAND.size:
            command, number, is_in, endpoint, target, size, setup = COMMAND.unpack_from(
                self._unparsed
            )
            end = COMMAND.size + (size if command == SUBMIT and not is_in else 0)
            if len(self._unparsed) < end:
                return
            if command == UNLINK:
                self._unlink(number, target)
            else:
                setup, data = (
                    Setup(*struct.unpack("<BBHHH", setup)),
                    self._unparsed[COMMAND.size : end],
                )
                address = endpoint and endpoint | is_in << 7
                self.waiting[address].append(Transfer(number, size, setup, data))
                if address == CONTROL:
                    self._control_numbers.add(number)
            del self._unparsed[:end]

    def reply(self, endpoint, data):
        """End the endpoint's oldest transfer, which reads."""
        transfer = self.waiting[endpoint].popleft()
        data = data[: transfer.size]
        self.answers += ANSWER.pack(SUBMITTED, transfer.number, 0, len(data)) + data

    def accept(self, endpoint):
        """End the endpoint's oldest transfer, which writes."""
        transfer = self.waiting[endpoint].popleft()
        self.answers += ANSWER.pack(SUBMITTED, transfer.number, 0, transfer.size)

    def stall(self, endpoint):
        transfer = self.waiting[endpoint].popleft()
        self.answers += ANSWER.pack(SUBMITTED, transfer.number, -errno.EPIPE, 0)

    def _unlink(self, number, target):
        status = 0
        self.given_up += target in self._control_numbers
        for transfers in self.waiting.values():
            for transfer in [each for each in transfers if each.number == target]:
                transfers.remove(transfer)
                status = -errno.ECONNRESET
        self.answers += ANSWER.pack(UNLINKED, number, status, 0)


def device_descriptor(vendor, product, release, device_class=0):
    """USB 1.1, with one configuration and no strings."""
    fields = 0x110, device_class, 0, 0, 64, vendor, product, release, 0, 0, 0, 1
    return struct.pack("<BBHBBBBHHHBBBB", 18, 1, *fields)


def configuration_descriptor(*interfaces):
    body = b"".join(interfaces)
    return struct.pack("<BBHBBBBB", 9, 2, 9 + len(body), len(interfaces), 1, 0, 0x80, 50) + body


def interface_descriptor(number, classes, endpoints, extra=b""):
    """`endpoints` gives the packet size of each address."""
    descriptor = bytes([9, 4, number, 0, len(endpoints), *classes, 0]) + extra
    for address, size in endpoints.items():
        kind, interval = (INTERRUPT, 1) if address == NOTIFY else (BULK, 0)
        descriptor += struct.pack("<BBBBHB", 7, 5, address, kind, size, interval)
    return descriptor
