"""Scripted network clients: plain TCP, and telnet with its commands kept apart from its data."""

import re
import socket
import struct

from support.stream import Stream
from support.wait import TIMEOUT

SE, NOP, DM, BRK, IP, AO, AYT, EC, EL, GA, SB, WILL, WONT, DO, DONT, IAC = range(240, 256)
BINARY, ECHO, SGA, NAWS, AUTHENTICATION, NEW_ENVIRON, COM_PORT = 0, 1, 3, 31, 37, 39, 44

COMMAND = re.compile(
    rb"\xff(\xfa(?:[^\xff]|\xff\xff)*\xff\xf0|[\xfb-\xfe].|[^\xfa-\xfe])", re.DOTALL
)


def escape(data):
    return data.replace(b"\xff", b"\xff\xff")


class SocketStream(Stream):
    def __init__(self, connected):
        self.socket = connected
        super().__init__(connected.fileno())

    def close(self):
        self.socket.close()


class Tcp(SocketStream):
    """Sends and shows the bytes of the wire."""

    def __init__(self, port, host="127.0.0.1", source=None):
        super().__init__(socket.create_connection((host, port), TIMEOUT, source and (source, 0)))
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def half_close(self):
        self.socket.shutdown(socket.SHUT_WR)

    def reset(self):
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self.close()


class Telnet(Tcp):
    """Reads give data alone, with CR NUL left as it came. `write` sends wire bytes; `send`, data.

    With `binary` true or false it waits for the server's opening, and agrees to or refuses BINARY.
    With None it waits for nothing and answers nothing, like nc.
    """

    def __init__(self, port, binary=True, **address):
        super().__init__(port, **address)
        self.commands = []
        self._partial = b""
        if binary is not None:
            self.wait_for_command(DO, BINARY)
            do, will = (DO, WILL) if binary else (DONT, WONT)
            self.write(bytes([IAC, do, BINARY, IAC, will, BINARY]))
            self.write(bytes([IAC, DO, ECHO, IAC, DO, SGA, IAC, WILL, SGA]))
            self.sync()

    def send(self, data):
        self.write(escape(data))

    def command(self, *codes):
        self.write(bytes([IAC, *codes]))

    def subnegotiate(self, option, payload):
        self.write(bytes([IAC, SB, option]) + escape(payload) + bytes([IAC, SE]))

    def wait_for_command(self, *start, timeout=TIMEOUT):
        """Remove and return the first command that starts so, such as `SB, COM_PORT, 101`.

        A command is its bytes without IAC, and without the IAC SE of a subnegotiation.
        """

        def first():
            return next((each for each in self.commands if each.startswith(bytes(start))), None)

        found = self._read_for(first, f"the command {start}", timeout)
        self.commands.remove(found)
        return found

    def sync(self):
        """Return once the server has read all that was sent, shown by its refusal of an option."""
        unassigned = 200
        self.command(DO, unassigned)
        self.wait_for_command(WONT, unassigned)

    def _received(self, chunk):
        wire, at = self._partial + chunk, 0
        while (start := wire.find(IAC, at)) >= 0:
            self.unread += wire[at:start]
            if not (match := COMMAND.match(wire, start)):
                self._partial = wire[start:]
                return
            body, at = match[1], match.end()
            if body[0] == IAC:
                self.unread.append(IAC)
            elif body[0] == SB:
                self.commands.append(body[:-2].replace(b"\xff\xff", b"\xff"))
            else:
                self.commands.append(body)
        self.unread += wire[at:]
        self._partial = b""
