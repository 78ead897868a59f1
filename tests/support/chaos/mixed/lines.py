"""A port for each kind of device. Each device prints numbered lines, and hears what is typed."""

import contextlib
import json
import os

from support.bare_pty import BarePty
from support.bmc.network import Network
from support.bmc.own import Bmc
from support.bmc.peers import bmc_port
from support.chaos.mixed.lanes import TYPED, Lanes
from support.numbered import Ledger, output

TICK = 0.1
# Bytes in a tick. SLOW is 9600 baud. BUSY is enough for a stalled client to lag in the daemon.
SLOW, USUAL, BUSY = 96, 301, 12_001


class Line:
    stays_open = True

    def __init__(self, rack, name, pace=USUAL):
        self.name, self.pace = name, pace
        self.number, self.printed, self.baud = len(rack.lines), 0, 9600
        self.lanes = Lanes(name)
        self.path = rack.folder / f"{name}.sock"
        ways = "telnet", "raw", "rfc2217", "tls", "tls_telnet", "udp", "connect_to"
        self.listeners = {way: rack.free_port() for way in ways}

    def config(self, is_calling):
        at = self.listeners
        keys = [
            f"baud = {self.baud}",
            f"telnet = [{at['telnet']}, {{ listen = {at['tls_telnet']}, tls = true }}]",
            f'raw = [{at["raw"]}, {{ listen = {at["tls"]}, tls = true }}, "unix:{self.path}"]',
            f"rfc2217 = {at['rfc2217']}",
            f'udp = {{ listen = {at["udp"]}, udp_timeout = "1h" }}',
        ]
        if is_calling and self.pace != BUSY:
            keys.append(f'connect_to = "127.0.0.1:{at["connect_to"]}"')
        if self.pace == SLOW:
            # A PTY would take a whole paste at once, and leave no queue to hand over.
            keys.append('char_delay = "1ms"')
        return self.table + "\n".join(keys) + "\n"

    def far_config(self):
        return ""

    def new_ledger(self, reader):
        return Ledger(reader, self.number)

    def exchange(self):
        self.lanes.hear(self._read())
        self.printed += self._write(output(self.number, self.printed, self.pace))


class Tty(Line):
    def __init__(self, rack, name, pace=USUAL):
        super().__init__(rack, name, pace)
        self._pty = rack.own(BarePty(rack.folder / f"{rack.folder.name}-{name}"))
        self.table = f'[ports.{name}]\ndevice = "{self._pty}"\n'

    def _read(self):
        data = b""
        with contextlib.suppress(BlockingIOError):
            if self.pace == SLOW:
                return os.read(self._pty.fd, SLOW)
            while True:
                data += os.read(self._pty.fd, 1 << 16)
        return data

    def _write(self, data):
        with contextlib.suppress(BlockingIOError):
            return os.write(self._pty.fd, data)
        return 0


class Far(Tty):
    """A tty of a second daemon, which is left in peace."""

    def __init__(self, rack, name, listener, device, pace=USUAL):
        super().__init__(rack, name, pace)
        self._far_table = f"{self.table}{listener}\n"
        self.table = f"[ports.{name}]\n{device}\n"

    def far_config(self):
        return self._far_table


class Remote(Far):
    def __init__(self, rack, name, scheme, pace=USUAL, tls=False):
        port, key = rack.free_port(), "raw" if scheme == "tcp" else scheme
        listener = f"{key} = {{ listen = {port}, tls = {json.dumps(tls)} }}"
        device = f'device = "{scheme}://127.0.0.1:{port}"'
        if tls:
            device += f'\ndevice_tls = {{ ca = "{rack.authority.cert}" }}'
        super().__init__(rack, name, listener, device, pace)
        self.stays_open = not tls


class UnixSocket(Far):
    def __init__(self, rack, name):
        path = rack.folder / f"{name}.far"
        super().__init__(rack, name, f'raw = "unix:{path}"', f'device = "unix://{path}"')


class LedgerAfterEcho(Ledger):
    """A program's terminal echoes what is typed until the program has made it raw."""

    def take(self, data):
        is_first = self.offset is None and not self._opening
        super().take(data.lstrip(TYPED) if is_first else data)


class Exec(Far):
    stays_open = False

    def __init__(self, rack, name):
        path = rack.folder / f"{name}.far"
        argv = json.dumps(["socat", "STDIO,rawer", f"UNIX-CONNECT:{path}"])
        super().__init__(rack, name, f'raw = "unix:{path}"', f"exec = {argv}")

    def new_ledger(self, reader):
        return LedgerAfterEcho(reader, self.number)


class Ipmi(Line):
    stays_open = False

    def __init__(self, rack, name):
        super().__init__(rack, name)
        self._network = rack.own(Network())
        self._bmc = self._network.serve(Bmc(), rack.free_port())
        self.table = bmc_port(rack.folder, self._bmc.port, name=name)

    def _read(self):
        data = bytes(self._bmc.typed)
        del self._bmc.typed[: len(data)]
        return data

    def _write(self, data):
        self._network.call(self._bmc.say, data)
        return len(data)


def every_line(rack):
    yield Tty(rack, "tty")
    yield Tty(rack, "slow-tty", SLOW)
    yield Tty(rack, "busy-tty", BUSY)
    yield Remote(rack, "tcp", "tcp")
    yield Remote(rack, "busy-telnet", "telnet", BUSY)
    yield Remote(rack, "slow-telnet", "telnet", SLOW)
    yield Remote(rack, "rfc2217", "rfc2217")
    yield Remote(rack, "tls", "rfc2217", tls=True)
    yield UnixSocket(rack, "unix")
    yield Exec(rack, "exec")
    yield Ipmi(rack, "ipmi")
