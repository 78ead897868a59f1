"""What a guest's driver did to its UART, decoded from QEMU's records into one list of events."""

import re
import struct
from typing import NamedTuple


class Event(NamedTuple):
    """`kind` is data (bytes), break, dtr or rts (bool), baud (int), format or flow (str)."""

    time: float
    kind: str
    value: object


REGISTER_WRITE = re.compile(rb"@([\d.]+):serial_write write addr 0x(\w+) val 0x(\w\w)\n")


def decode_16550(log):
    """Decode QEMU's `serial_write` trace.

    The kernel does this chip's flow control itself. RTS/CTS shows as the modem status interrupt,
    which a line with CLOCAL enables for nothing else. XON/XOFF does not show.
    """
    latched, divisor = False, bytearray(2)
    for match in REGISTER_WRITE.finditer(log):
        time, address, value = float(match[1]), int(match[2], 16), int(match[3], 16)
        if latched and address < 2:
            divisor[address] = value
        elif address == 0:
            yield Event(time, "data", bytes([value]))
        elif address == 1:
            yield Event(time, "flow", "rtscts" if value & 0x08 else "none")
        elif address == 3:
            was_latched, latched = latched, bool(value & 0x80)
            if latched:
                continue
            if was_latched and any(divisor):
                yield Event(time, "baud", round(115200 / int.from_bytes(divisor, "little")))
            parity = "OEMS"[value >> 4 & 3] if value & 0x08 else "N"
            yield Event(time, "format", f"{5 + (value & 3)}{parity}{2 if value & 4 else 1}")
            yield Event(time, "break", bool(value & 0x40))
        elif address == 4:
            yield Event(time, "dtr", bool(value & 1))
            yield Event(time, "rts", bool(value & 2))


PCAP_HEADER, RECORD, USBMON_HEADER = 24, struct.Struct("<IIII"), 64
BULK_OUT, VENDOR_OUT = (3, 0x02), 0x40
MODEM_CONTROL, SET_FLOW, SET_BAUD, SET_DATA = 1, 2, 3, 4


def decode_ftdi(capture):
    """Decode one adapter's usbmon capture. Unlike the trace, it has the data too."""
    at = PCAP_HEADER
    while at + RECORD.size <= len(capture):
        seconds, micros, length, _ = RECORD.unpack_from(capture, at)
        at += RECORD.size + length
        if at > len(capture):
            return
        time, packet = seconds + micros / 1e6, capture[at - length : at]
        stage, transfer, endpoint = packet[8:11]
        if stage != ord("S"):
            continue
        if (transfer, endpoint) == BULK_OUT:
            yield Event(time, "data", packet[USBMON_HEADER:])
        elif packet[40] == VENDOR_OUT:
            for kind, value in ftdi_request(*struct.unpack_from("<BHH", packet, 41)):
                yield Event(time, kind, value)


def ftdi_request(request, value, index):
    if request == MODEM_CONTROL:
        for line, bit in ("dtr", 1), ("rts", 2):
            if value >> 8 & bit:
                yield line, bool(value & bit)
    elif request == SET_FLOW:
        yield "flow", {0: "none", 1: "rtscts", 2: "dtrdsr", 4: "xonxoff"}[index >> 8]
    elif request == SET_BAUD:
        eighths = (0, 4, 2, 1, 3, 5, 6, 7)[value >> 14 | (index & 1) << 2]
        divisor = (value & 0x3FFF) + eighths / 8
        # The chip reads the divisors 0 and 1 as 1 and 1.5.
        yield "baud", round(3_000_000 / {0: 1, 1: 1.5}.get(divisor, divisor))
    elif request == SET_DATA:
        yield "format", f"{value & 0xFF}{'NOEMS'[value >> 8 & 7]}{2 if value & 0x1800 else 1}"
        yield "break", bool(value & 0x4000)


def changes(events):
    """Drop each write that leaves a setting as it was."""
    state = {"break": False, "dtr": False, "rts": False}
    for event in events:
        if event.kind == "data" or state.get(event.kind) != event.value:
            state[event.kind] = event.value
            yield event
