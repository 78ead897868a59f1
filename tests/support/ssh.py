"""SSH keys, and command lines for OpenSSH that ignore the user's own config, keys and agent."""

import socket
import subprocess
from pathlib import Path

from support.client import SocketStream
from support.process import end_group, run
from support.stream import Stream

OPTIONS = {
    "IdentityAgent": "none",
    "IdentitiesOnly": "yes",
    "UserKnownHostsFile": "/dev/null",
    "GlobalKnownHostsFile": "/dev/null",
    "StrictHostKeyChecking": "no",
    "LogLevel": "ERROR",
}


class Key:
    """A new key pair. `path` is the private key, and `public` the line for `ssh_keys`."""

    def __init__(self, path, kind="ed25519"):
        size = ["-b", 2048] if kind == "rsa" else []
        run("ssh-keygen", "-q", "-t", kind, *size, "-N", "", "-C", "test", "-f", path)
        self.path = path
        self.public = Path(f"{path}.pub").read_text().strip()


def ssh_argv(port, login, *command, key=None, flags=(), **options):
    """`login` is USER or USER:PORT. With no `key`, ssh asks its terminal for a password.

    `flags` are such as `["-T"]`, and `options` those of ssh_config, such as `BindAddress`.
    """
    if key:
        method = {"PreferredAuthentications": "publickey", "IdentityFile": key.path}
    else:
        method = {"PreferredAuthentications": "password"}
    settings = [f"-o{name}={value}" for name, value in (OPTIONS | method | options).items()]
    target = ["-p", str(port), "-l", login, "127.0.0.1"]
    return ["ssh", "-F", "/dev/null", *settings, *flags, *target, *map(str, command)]


class Piped(SocketStream):
    """A program with no terminal, such as `ssh -T`. The stream is its stdin and stdout."""

    def __init__(self, *argv):
        ours, theirs = socket.socketpair()
        super().__init__(ours)
        with theirs:
            self.process = subprocess.Popen(
                argv, stdin=theirs, stdout=theirs, stderr=subprocess.PIPE, start_new_session=True
            )
        self.stderr = Stream(self.process.stderr.fileno())

    def close(self):
        end_group(self.process)
        self.process.stderr.close()
        super().close()
