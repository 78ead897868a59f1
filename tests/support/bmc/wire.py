"""RMCP+ datagrams and session keys, from a BMC's side."""

import hmac
import os
import struct

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

RMCP = b"\x06\x00\xff\x07"
COMMAND, SOL, OPEN_SESSION, RAKP_1, RAKP_3 = 0x00, 0x01, 0x10, 0x12, 0x14
# The algorithms for the login, for integrity and for encryption.
SUITES = {17: (3, 4, 1), 3: (1, 1, 1), 2: (1, 1, 0), 1: (1, 0, 0)}


def frame(kind, payload, session=bytes(4), number=0):
    return RMCP + struct.pack("<BB4sIH", 6, kind, session, number, len(payload)) + payload


def unframe(datagram):
    """The kind, session id, number and payload."""
    kind, session, number, length = struct.unpack_from("<B4sIH", datagram, 5)
    return kind, session, number, datagram[16 : 16 + length]


def reply_to(request, code, data=b""):
    assert sum(request[:3]) % 256 == sum(request[3:]) % 256 == 0, "a wrong checksum"
    head = bytes([request[3], (request[1] | 4) & 0xFC])
    body = bytes([request[0], request[4], request[5], code]) + data
    return head + bytes([-sum(head) % 256]) + body + bytes([-sum(body) % 256])


class Keys:
    def __init__(self, suite):
        _, self._signs, self._encrypts = SUITES[suite]
        self._hash, self.code_length = ("sha256", 16) if suite == 17 else ("sha1", 12)
        self.protection = 0x80 * bool(self._encrypts) | 0x40 * bool(self._signs)

    def hmac(self, key, *parts):
        return hmac.digest(key, b"".join(parts), self._hash)

    def derive(self, session_key):
        self._integrity = self.hmac(session_key, b"\1" * 20)
        self._aes = algorithms.AES(self.hmac(session_key, b"\2" * 20)[:16])

    def _code(self, datagram):
        return self.hmac(self._integrity, datagram[4:])[: self.code_length]

    def seal(self, kind, payload, session, number):
        if self._encrypts:
            iv, padding = os.urandom(16), 15 - len(payload) % 16
            plain = payload + bytes([*range(1, padding + 1), padding])
            payload = iv + Cipher(self._aes, modes.CBC(iv)).encryptor().update(plain)
        datagram = frame(kind | self.protection, payload, session, number)
        if self._signs:
            padding = -(len(datagram) + 2) % 4
            datagram += b"\xff" * padding + bytes([padding, 7])
            datagram += self._code(datagram)
        return datagram

    def unseal(self, datagram):
        kind, _, _, payload = unframe(datagram)
        assert kind & 0xC0 == self.protection, "the wrong protection"
        if self._signs:
            signed, code = datagram[: -self.code_length], datagram[-self.code_length :]
            assert code == self._code(signed) and len(signed) % 4 == 0, "a wrong signature"
        if self._encrypts:
            plain = Cipher(self._aes, modes.CBC(payload[:16])).decryptor().update(payload[16:])
            payload, padding = plain[: -1 - plain[-1]], plain[-1 - plain[-1] : -1]
            assert padding == bytes(range(1, len(padding) + 1)), "wrong padding"
        return payload
