"""Our own BMC, which has cipher suite 17 and shows a test all that happens to it."""

import asyncio
import os
import struct

from support.bmc import wire
from support.bmc.console import PIECE, Console

USER, PASSWORD = "admin", "correct-horse-7"
GUID = bytes(range(16))
USER_LEVEL, OPERATOR, ADMINISTRATOR = 2, 3, 4


class Session:
    def __init__(self, transport, address, client_id, suite):
        self.id, self.client_id, self.suite = os.urandom(4), client_id, suite
        self.keys = wire.Keys(suite)
        self.nonce = os.urandom(16)
        self.client_nonce = self.who = None
        self.is_proved = False
        self.privilege = USER_LEVEL
        self.received = self._sent = 0
        self.answers = {}
        self._transport, self._address = transport, address

    def send(self, kind, payload):
        self._sent += 1
        datagram = self.keys.seal(kind, payload, self.client_id, self._sent)
        self._transport.sendto(datagram, self._address)


class Bmc(asyncio.DatagramProtocol):
    """Its methods are for the loop's thread. Its attributes can be read and set from any."""

    def __init__(self, suites=(17, 3), privilege=ADMINISTRATOR):
        self.suites, self.privilege = suites, privilege
        self.password = PASSWORD
        self.is_on = self.has_sol = self.answers = True
        # How many bytes the next packet may bring.
        self.room = lambda: PIECE
        self.sessions, self.console = {}, None
        self.typed, self.breaks, self.switches = bytearray(), [], []
        # The times at which sessions were opened, and the suites of those that were proved.
        self.opened, self.logins = [], []
        self.attempts = 0

    def say(self, data):
        if self.console:
            self.console.say(data)

    def reset(self):
        self.sessions, self.console = {}, None

    def connection_made(self, transport):
        self.transport = transport

    def datagram_received(self, datagram, address):
        if not self.answers:
            return
        if datagram[4] == 0:
            reply = wire.reply_to(datagram[14 : 14 + datagram[13]], 0, b"\1\x80\4\2\0\0\0\0")
            self.transport.sendto(wire.RMCP + bytes(9) + bytes([len(reply)]) + reply, address)
            return
        kind, session_id, number, payload = wire.unframe(datagram)
        answer = None
        if kind == wire.OPEN_SESSION:
            answer = self._open(payload, address)
        elif kind in (wire.RAKP_1, wire.RAKP_3):
            if session := self.sessions.get(payload[4:8]):
                answer = (self._challenge if kind == wire.RAKP_1 else self._prove)(session, payload)
        elif (session := self.sessions.get(session_id)) and number > session.received:
            session.received = number
            self._serve(session, kind & 0x3F, session.keys.unseal(datagram))
        if answer:
            status, client_id, rest = answer
            start = bytes([payload[0], status, self.privilege * (kind == wire.OPEN_SESSION), 0])
            self.transport.sendto(wire.frame(kind + 1, start + client_id + rest), address)

    def _open(self, request, address):
        client_id, asked = request[4:8], tuple(request[12::8])
        suite = next((suite for suite in self.suites if wire.SUITES[suite] == asked), None)
        if not suite:
            return 0x11, client_id, b""
        session = Session(self.transport, address, client_id, suite)
        self.sessions[session.id] = session
        self.opened.append(asyncio.get_running_loop().time())
        return 0, client_id, session.id + request[8:32]

    def _challenge(self, session, request):
        self.attempts += session.who is None
        session.client_nonce, session.who = request[8:24], request[24:25] + request[27:]
        is_known = request[28:] == USER.encode()
        if not is_known or request[24] & 15 > self.privilege:
            del self.sessions[session.id]
            return 0x0A if is_known else 0x0D, session.client_id, b""
        parts = session.client_id, session.id, session.client_nonce, session.nonce, GUID
        code = self._sign(session, *parts)
        return 0, session.client_id, session.nonce + GUID + code

    def _sign(self, session, *parts):
        return session.keys.hmac(self.password.encode(), *parts, session.who)

    def _prove(self, session, request):
        if request[1] or request[8:] != self._sign(session, session.nonce, session.client_id):
            del self.sessions[session.id]
            return None if request[1] else (0x0F, session.client_id, b"")
        key = self._sign(session, session.client_nonce, session.nonce)
        if not session.is_proved:
            session.is_proved = True
            session.keys.derive(key)
            self.logins.append(session.suite)
        code = session.keys.hmac(key, session.client_nonce, session.id, GUID)
        return 0, session.client_id, code[: session.keys.code_length]

    def _serve(self, session, kind, payload):
        if kind == wire.COMMAND:
            # A repeat has the same sequence number, and is answered but not carried out.
            if payload not in session.answers:
                request = payload[1] >> 2, payload[5], payload[6:-1]
                session.answers = dict(list(session.answers.items())[-3:])
                session.answers[payload] = self._obey(session, *request)
            session.send(kind, wire.reply_to(payload, *session.answers[payload]))
        elif self.console and self.console.session is session:
            self.console.receive(payload)

    def _obey(self, session, function, command, data):
        """Return the completion code, and any data."""
        match function, command:
            case 6, 0x3B if data[0] <= self.privilege:
                session.privilege = data[0]
                return 0, data
            case 6, 0x3C:
                del self.sessions[data]
                return (0,)
            case 6, 0x48 if not self.has_sol:
                return (0x81,)
            case 6, 0x48 if not self.console:
                self.console = Console(self, session)
                port = self.transport.get_extra_info("sockname")[1]
                return 0, struct.pack("<IHHHH", 0, PIECE + 4, PIECE + 4, port, 0xFFFF)
            case 6, 0x49 if self.console:
                console, self.console = self.console, None
                console.end()
                return (0,)
            case 6, 0x48 | 0x49:
                return (0x80,)
            case 6, 0x4A:
                return 0, bytes([1, bool(self.console), 0])
            case 0, 1:
                return 0, bytes([self.is_on, 0, 0])
            case 0, 2 if session.privilege < OPERATOR:
                return (0xD4,)
            case 0, 2 if data[0] == 2 and not self.is_on:
                return (0xD5,)
            case 0, 2:
                self.switches.append(["off", "on", "cycle"][data[0]])
                self.is_on = data[0] != 0
                return (0,)
        return (0xC1,)
