"""Stands in for systemd's descriptor store, so that a restart needs no guest."""

import contextlib
import os
import select
import socket
import sys
import threading

# Moves the store to descriptors 3 and up, as sd_listen_fds(3) has it, and becomes the daemon.
LAUNCHER = """
import fcntl, os, sys
given = [int(each) for each in sys.argv[1].split()]
copies = [fcntl.fcntl(each, fcntl.F_DUPFD_CLOEXEC, 3 + len(given)) for each in given]
for each in given:
    os.close(each)
for number, each in enumerate(copies, 3):
    os.dup2(each, number)
os.execvpe(sys.argv[2], sys.argv[2:], os.environ | {"LISTEN_PID": str(os.getpid())})
"""
STATE = "state-handover"


class Manager:
    def __init__(self, path, room=2048):
        self.room = room
        self._path = path
        self._store = {}
        self._lock = threading.Lock()
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._socket.bind(str(path))
        self._socket.setblocking(False)
        self._is_closed = False
        self._thread = threading.Thread(target=self._listen, daemon=True)
        self._thread.start()

    def _listen(self):
        while not self._is_closed:
            select.select([self._socket], [], [], 0.1)
            self.store()

    def store(self):
        """The descriptors by name, after all that the daemon has sent so far."""
        with self._lock, contextlib.suppress(BlockingIOError):
            while True:
                text, descriptors, _, _ = socket.recv_fds(self._socket, 65536, 1)
                fields = dict(line.split("=", 1) for line in text.decode().splitlines())
                name = fields.get("FDNAME")
                if name in self._store:
                    os.close(self._store.pop(name))
                for descriptor in descriptors:
                    os.set_inheritable(descriptor, False)
                    if len(self._store) < self.room:
                        self._store[name] = descriptor
                    else:
                        os.close(descriptor)
        return dict(self._store)

    def start(self, daemon, env=None, **options):
        store = self.store()
        own = {
            "NOTIFY_SOCKET": str(self._path),
            "LISTEN_FDS": str(len(store)),
            "LISTEN_FDNAMES": ":".join(store),
        }
        prefix = [sys.executable, "-ISc", LAUNCHER, " ".join(map(str, store.values()))]
        kept = tuple(store.values())
        return daemon.start(env=own | (env or {}), prefix=prefix, pass_fds=kept, **options)

    @contextlib.contextmanager
    def between_runs(self, daemon):
        daemon.stop()
        yield
        self.start(daemon)

    def restart(self, daemon, config=None):
        with self.between_runs(daemon):
            if config is not None:
                daemon.write_config(config)

    def state(self):
        descriptor = self.store()[STATE]
        return os.pread(descriptor, os.fstat(descriptor).st_size, 0)

    def replace_state(self, content):
        """`None` takes it away."""
        descriptor = self.store()[STATE]
        if content is None:
            os.close(self._store.pop(STATE))
        else:
            os.ftruncate(descriptor, 0)
            os.pwrite(descriptor, content, 0)

    def empty(self):
        """As `systemctl stop` does, once the daemon has ended."""
        for name in self.store():
            os.close(self._store.pop(name))

    def close(self):
        self._is_closed = True
        self._thread.join()
        self.empty()
        self._socket.close()
