"""Each kind of chip, as far as Linux's driver for it can tell."""

import struct

from support.guest.trace import ftdi_request
from support.guest.usb.chip import BREAK, FRAMING, Chip
from support.guest.usb.usbip import (
    NOTIFY,
    READ,
    WRITE,
    configuration_descriptor,
    device_descriptor,
    interface_descriptor,
)

VENDOR_CLASS = (0xFF, 0, 0)
# A 16550's line status register, which FTDI and Silicon Labs copy.
LINE_STATUS = {None: 0, FRAMING: 0x08, BREAK: 0x10}
# USB CDC's serial state, which Prolific copies.
SERIAL_STATE = {None: 0, FRAMING: 0x10, BREAK: 0x04}


def vendor_descriptors(vendor, product, release, endpoints):
    interface = interface_descriptor(0, VENDOR_CLASS, endpoints)
    return {1: device_descriptor(vendor, product, release), 2: configuration_descriptor(interface)}


class Ft232r(Chip):
    """Unlike QEMU's FTDI, this one can be slow, stuck or wedged, and can receive a BREAK."""

    descriptors = vendor_descriptors(0x0403, 0x6001, 0x600, {READ: 64, WRITE: 64})
    fifo_size = 128
    GET_STATUS, PAYLOAD = 5, 62

    def _control(self, setup, data):
        if setup.is_read:
            return self._status(None) if setup.request == self.GET_STATUS else bytes(setup.length)
        for kind, value in ftdi_request(setup.request, setup.value, setup.index):
            self._set(kind, value)
        return None

    def _status(self, fault):
        signals = self._signal_bits(cts=0x10, dsr=0x20, ri=0x40, cd=0x80)
        return bytes([signals | 1, LINE_STATUS[fault] | (0 if self._fifo else 0x60)])

    def _capacity(self, size):
        return size // 64 * self.PAYLOAD

    def _packet(self, data, fault):
        starts = range(0, len(data), self.PAYLOAD)
        return b"".join(self._status(fault) + data[at : at + self.PAYLOAD] for at in starts)


class Cp2102(Chip):
    descriptors = vendor_descriptors(0x10C4, 0xEA60, 0x100, {READ: 64, WRITE: 64})
    fifo_size = 640
    part, firmware = 0x02, bytes(3)
    SET_FORMAT, SET_BREAK, SET_LINES, GET_SIGNALS, GET_QUEUES = 0x03, 0x05, 0x07, 0x08, 0x10
    PURGE, SET_FLOW, GET_FLOW, EMBED_EVENTS, SET_BAUD, VENDOR = 0x12, 0x13, 0x14, 0x15, 0x1E, 0xFF
    GET_PART, ESCAPE = 0x370B, b"\xec"

    def _power_up(self):
        super()._power_up()
        self._flow_block, self._embeds_events = bytes(16), False

    def _control(self, setup, data):
        value = setup.value
        match setup.request:
            case self.VENDOR:
                # A counterfeit answers a read of two bytes with one, and reports no errors.
                return bytes([self.part, 0]) if value == self.GET_PART else self.firmware
            case self.SET_BAUD:
                self._set("baud", int.from_bytes(data, "little"))
            case self.SET_FORMAT:
                parity, stop_bits = "NOEMS"[value >> 4 & 7], 2 if value & 3 else 1
                self._set("format", f"{value >> 8}{parity}{stop_bits}")
            case self.SET_BREAK:
                self._set("break", bool(value))
            case self.SET_LINES:
                for line, bit in ("dtr", 1), ("rts", 2):
                    if value >> 8 & bit:
                        self._set(line, bool(value & bit))
            case self.GET_SIGNALS:
                signals = self._signal_bits(cts=0x10, dsr=0x20, ri=0x40, cd=0x80)
                return bytes([signals | self._line["dtr"] | self._line["rts"] << 1])
            case self.GET_QUEUES:
                return struct.pack("<12xI3x", len(self._fifo))
            case self.PURGE:
                self._fifo.clear()
            case self.SET_FLOW:
                self._set_flow(data)
            case self.GET_FLOW:
                return self._flow_block
            case self.EMBED_EVENTS:
                self._embeds_events = bool(value)
        return None

    def _set_flow(self, block):
        self._flow_block = block
        handshake, replace = struct.unpack_from("<II", block)
        self._set("flow", "rtscts" if handshake & 8 else "xonxoff" if replace & 1 else "none")
        self._set("dtr", bool(handshake & 0x03))
        self._set("rts", bool(replace & 0xC0))

    def _capacity(self, size):
        return size // 2

    def _packet(self, data, fault):
        if not self._embeds_events:
            return data
        plain, last = (data[:-1], data[-1:]) if fault else (data, b"")
        event = self.ESCAPE + bytes([1, LINE_STATUS[fault]]) + last if fault else b""
        return plain.replace(self.ESCAPE, self.ESCAPE + b"\0") + event


class OldCp2102n(Cp2102):
    """Firmware 1.0.4, for which the driver turns flow control off."""

    fifo_size = 512
    part, firmware = 0x20, bytes([1, 0, 4])


class Ch340(Chip):
    descriptors = vendor_descriptors(0x1A86, 0x7523, 0x264, {READ: 32, WRITE: 32, NOTIFY: 8})
    fifo_size = 32
    has_break = True
    GET_VERSION, READ_REGISTERS, WRITE_REGISTERS, SET_LINES = 0x5F, 0x95, 0x9A, 0xA4
    NOT_BREAK, SIGNALS, PRESCALER, DIVISOR, FORMAT = 0x05, 0x06, 0x12, 0x13, 0x18

    def _power_up(self):
        super()._power_up()
        self._registers = bytearray(256)
        self._registers[self.NOT_BREAK], self._registers[self.FORMAT] = 1, 0xC3

    def _control(self, setup, data):
        pair = setup.value.to_bytes(2, "little")
        match setup.request:
            case self.GET_VERSION:
                return b"\x31\0"
            case self.READ_REGISTERS if self.has_break or self.NOT_BREAK not in pair:
                self._registers[self.SIGNALS] = self._inverted_signals()
                return bytes(self._registers[address] for address in pair)
            case self.WRITE_REGISTERS:
                self._registers[pair[0]], self._registers[pair[1]] = setup.index.to_bytes(
                    2, "little"
                )
                self._apply_registers()
            case self.SET_LINES:
                self._set("dtr", not setup.value & 0x20)
                self._set("rts", not setup.value & 0x40)
        return None

    def _apply_registers(self):
        prescaler, form = self._registers[self.PRESCALER], self._registers[self.FORMAT]
        clock = 48_000_000 / 2 ** (12 - 3 * (prescaler & 3) - (prescaler >> 2 & 1))
        self._set("baud", round(clock / (256 - self._registers[self.DIVISOR])))
        parity = "OEMS"[form >> 4 & 3] if form & 0x08 else "N"
        self._set("format", f"{5 + (form & 3)}{parity}{2 if form & 4 else 1}")
        self._set("break", not self._registers[self.NOT_BREAK] & 1)

    def _inverted_signals(self):
        return 0xFF ^ self._signal_bits(cts=1, dsr=2, ri=4, cd=8)

    def _notification(self, fault):
        """The driver looks at no error bit, so a fault is not worth telling."""
        return None if fault else bytes([0x08, 0, self._inverted_signals(), 0xEE])


class Ch340WithoutBreak(Ch340):
    has_break = False


class CdcRequests(Chip):
    """The class requests of USB CDC, which Prolific's chips take too."""

    SET_CODING, GET_CODING, SET_LINES, SET_BREAK = 0x20, 0x21, 0x22, 0x23
    STATE_HEADER = bytes([0xA1, 0x20, 0, 0, 0, 0, 2, 0])

    def _control(self, setup, data):
        match setup.request:
            case self.SET_CODING:
                rate, stop_bits, parity, bits = struct.unpack("<IBBB", data)
                self._set("baud", self._baud(rate))
                self._set("format", f"{bits}{'NOEMS'[parity]}{2 if stop_bits else 1}")
            case self.SET_LINES:
                self._set("dtr", bool(setup.value & 1))
                self._set("rts", bool(setup.value & 2))
            case self.SET_BREAK:
                self._set("break", bool(setup.value))
        return bytes(setup.length)

    def _baud(self, rate):
        return rate


class Pl2303(CdcRequests):
    """A PL2303HX."""

    descriptors = vendor_descriptors(0x067B, 0x2303, 0x300, {NOTIFY: 10, WRITE: 64, READ: 64})
    fifo_size = 256
    WRITE_REGISTER, FLOW_REGISTER = (0x40, 1), 0

    def _control(self, setup, data):
        if setup[:3] == (*self.WRITE_REGISTER, self.FLOW_REGISTER):
            self._set("flow", {0x60: "rtscts", 0xC0: "xonxoff"}.get(setup.index & 0xF0, "none"))
        return super()._control(setup, data)

    def _baud(self, rate):
        """A rate that is not in the chip's table comes as a divisor."""
        if not rate >> 31:
            return rate
        return round(384_000_000 / (rate & 0x1FF) / 4 ** (rate >> 9 & 7))

    def _notification(self, fault):
        signals = self._signal_bits(cd=1, dsr=2, ri=8, cts=0x80)
        return self.STATE_HEADER + bytes([signals | SERIAL_STATE[fault], 0])


def acm_descriptors(capabilities):
    """The functional descriptors are the header, call management, ACM and the union."""
    functions = [0, 0x10, 1], [1, 0, 1], [2, capabilities], [6, 0, 1]
    extra = b"".join(bytes([len(each) + 2, 0x24, *each]) for each in functions)
    control = interface_descriptor(0, (2, 2, 1), {NOTIFY: 16}, extra)
    data = interface_descriptor(1, (10, 0, 0), {READ: 64, WRITE: 64})
    # pid.codes keeps this ID for tests.
    device = device_descriptor(0x1209, 0x0001, 0x100, device_class=2)
    return {1: device, 2: configuration_descriptor(control, data)}


class Acm(CdcRequests):
    """A microcontroller that bridges USB to a UART, as on an Arduino Uno."""

    descriptors = acm_descriptors(capabilities=0x06)
    fifo_size = 128

    def _packet(self, data, fault):
        return data[:-1] if fault == BREAK else data

    def _notification(self, fault):
        signals = self._signal_bits(cd=1, dsr=2, ri=8)
        return self.STATE_HEADER + bytes([signals | SERIAL_STATE[fault], 0])


class AcmWithoutBreak(Acm):
    descriptors = acm_descriptors(capabilities=0x02)


class NativeAcm(Acm):
    """A board whose own CPU speaks USB. It has no line, so the baud rate means nothing to it."""

    def _character_time(self):
        return 1e-6
