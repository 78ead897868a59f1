"""Certificates made with openssl, and the scripted clients with TLS beneath them."""

import contextlib
import os
import select
import ssl
import time

from support.client import Tcp, Telnet
from support.process import run
from support.wait import TIMEOUT


class Certificate:
    """`cert` and `key` are PEM files. With no `issuer` it is a CA."""

    def __init__(self, stem, subject, issuer=None, use=None):
        self.cert, self.key = stem.with_suffix(".crt"), stem.with_suffix(".key")
        argv = ["openssl", "req", "-x509", "-config", os.devnull, "-days", 2, "-subj", subject]
        argv += ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-noenc"]
        if issuer:
            argv += ["-CA", issuer.cert, "-CAkey", issuer.key]
            extensions = [f"extendedKeyUsage={use}", "subjectAltName=IP:127.0.0.1"]
        else:
            extensions = ["basicConstraints=critical,CA:true", "keyUsage=keyCertSign"]
        for extension in extensions:
            argv += ["-addext", extension]
        run(*argv, "-out", self.cert, "-keyout", self.key)


class Authority(Certificate):
    """A CA in a new folder, with a `server` certificate for 127.0.0.1."""

    def __init__(self, folder):
        folder.mkdir()
        super().__init__(folder / "ca", f"/CN={folder.name}")
        self.folder = folder
        self.server = Certificate(folder / "server", "/CN=server", self, "serverAuth")

    def issue(self, name):
        return Certificate(self.folder / f"user-{name}", f"/CN={name}", self, "clientAuth")

    def server_keys(self, client_ca=None):
        """The lines for `[server]`."""
        lines = f'tls_cert = "{self.server.cert}"\ntls_key = "{self.server.key}"\n'
        return lines + (f'tls_client_ca = "{client_ca.cert}"\n' if client_ca else "")

    def context(self, certificate=None):
        """For a client that trusts only this CA, and shows `certificate`."""
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.load_verify_locations(self.cert)
        if certificate:
            context.load_cert_chain(certificate.cert, certificate.key)
        return context


class Tls(Tcp):
    """An alert after the handshake ends the stream, and is kept in `alert`."""

    def __init__(self, port, context, **address):
        super().__init__(port, **address)
        self._incoming, self._outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
        self.tls = context.wrap_bio(self._incoming, self._outgoing, server_hostname="127.0.0.1")
        self.alert = None
        try:
            self._shake_hands()
        except Exception:
            self.close()
            raise

    def write(self, data, timeout=TIMEOUT):
        self.tls.write(data)
        super().write(self._outgoing.read(), timeout)

    def _shake_hands(self):
        while True:
            try:
                self.tls.do_handshake()
                return super().write(self._outgoing.read())
            except ssl.SSLWantReadError:
                super().write(self._outgoing.read())
                assert self._read_records(TIMEOUT), "timed out in the TLS handshake"

    def _fill(self, deadline):
        left = deadline - time.monotonic()
        # The first data can come with the end of the handshake.
        if self.ended or left < 0 or not (self._incoming.pending or self._read_records(left)):
            return False
        self._decrypt()
        return True

    def _read_records(self, timeout):
        if not self._ready(select.POLLIN, timeout):
            return False
        with contextlib.suppress(ConnectionResetError):
            if chunk := os.read(self.fd, 1 << 18):
                self._incoming.write(chunk)
                return True
        self._incoming.write_eof()
        return True

    def _decrypt(self):
        try:
            while chunk := self.tls.read(1 << 18):
                self._received(chunk)
        except ssl.SSLWantReadError:
            return
        except ssl.SSLError as error:
            self.alert = error.reason
        self.ended = True


class TlsTelnet(Telnet, Tls):
    def __init__(self, port, context, binary=True, **address):
        super().__init__(port, binary, context=context, **address)
