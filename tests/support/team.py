"""A daemon with SSH and a few ports, for the tests of who gets in and what they may read."""

from support.process import run
from support.ssh import Piped, ssh_argv

PORTS = ["fw-1", "lab-1", "lab-2"]


class Site:
    def __init__(self, own, serve, free_port):
        self._own, self._serve = own, serve
        self.ssh, self.telnet = free_port(), free_port()
        self.daemon = None

    def config(self, server, tables):
        ports = "".join(f"[ports.{name}]\nexec = ['cat']\n" for name in PORTS)
        telnet = f"telnet = {{ listen = {self.telnet}, login = true }}"
        return f"[server]\nssh = {self.ssh}\n{server}\n{ports}{telnet}\n{tables}\n"

    def serve(self, server, tables, **options):
        """`server` continues `[server]`. A second call reloads, and returns what that printed."""
        if self.daemon:
            return self.daemon.reload(self.config(server, tables))
        self.daemon = self._serve(self.config(server, tables), **options)
        return None

    def run(self, name, key, command, **options):
        return run(*ssh_argv(self.ssh, name, command, key=key, **options), check=False)

    def readable(self, name, key, **options):
        """The ports that this login lists, or `None` if it is refused."""
        result = self.run(name, key, "list", **options)
        if result.returncode == 255:
            assert "Permission denied" in result.stderr
            return None
        return [line.split()[0] for line in result.stdout.splitlines()]

    def attach(self, login, key):
        client = self._own(Piped(*ssh_argv(self.ssh, login, key=key, flags=["-T"])))
        client.write(b"here\r")
        client.read_until(b"here")
        return client
