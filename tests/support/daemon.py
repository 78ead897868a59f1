"""The daemon under test: its config, its log, its commands and a clean stop."""

import json
import os
import re
import signal
import socket
import subprocess

from support.paths import RACKLINE
from support.process import end_group, run
from support.wait import TIMEOUT, wait_until


def with_server_paths(config, folder):
    """Add the keys that keep a daemon's files in `folder`, except those that `config` sets."""
    names = {"state_dir": "state", "log_dir": "logs", "control_socket": "control.sock"}
    table = "[server]\n" + "".join(
        f'{key} = "{folder}/{name}"\n'
        for key, name in names.items()
        if not re.search(rf"^\s*{key}\s*=", config, re.MULTILINE)
    )
    merged, found = re.subn(r"^[ \t]*\[server\]\n", table, config, count=1, flags=re.MULTILINE)
    # At the end, so that errors in `config` keep their line numbers.
    return merged if found else f"{config}\n{table}"


class BaseDaemon:
    """What works on the host and in the guest alike, given `log`, `run` and `write_config`."""

    def wait_for_log(self, pattern, count=1, timeout=TIMEOUT):
        """Wait until the regex has matched `count` times, and return the last of those."""

        def matches():
            return list(re.finditer(pattern, self.log))[count - 1 :]

        return wait_until(matches, f"{count} of {pattern!r} in the daemon's log", timeout)[0]

    def status(self, port=None):
        """All of `status --json`, or the entry of one port."""
        status = json.loads(self.run("status", "--json").stdout)
        return {each["name"]: each for each in status["ports"]}[port] if port else status

    def wait_for_state(self, port, state):
        wait_until(lambda: self.status(port)["state"] == state, f"{port} to be {state}")

    def wait_for_clients(self, port, count):
        wait_until(lambda: len(self.status(port)["clients"]) == count, f"{count} on {port}")

    def reload(self, config, check=True):
        self.write_config(config)
        return self.run("reload", check=check)

    def _finish_log(self):
        """pytest shows what is printed here when the test fails."""
        log = self.log
        print(log, end="")
        assert "panicked at" not in log, "the daemon panicked"


class Daemon(BaseDaemon):
    def __init__(self, folder, config):
        folder.mkdir()
        self.folder = folder
        self.config = folder / "rackline.toml"
        self.state_dir = folder / "state"
        self.log_dir = folder / "logs"
        self.socket = folder / "control.sock"
        self.process = None
        self._stderr = folder / "stderr"
        self._stderr.touch()
        self.write_config(config)

    def write_config(self, config):
        self.config.write_text(with_server_paths(config, self.folder))

    def start(self, *args, env=None, prefix=(), pass_fds=(), until=None):
        """Start, or start again, with a fresh log. `prefix` is a wrapper that execs: prlimit..."""
        self._finish_log()
        inherited = {key: value for key, value in os.environ.items() if key != "JOURNAL_STREAM"}
        with self._stderr.open("wb") as stderr:
            self.process = subprocess.Popen(
                [*map(str, prefix), RACKLINE, "serve", "--config", self.config, *args],
                stdin=subprocess.DEVNULL,
                stderr=stderr,
                env=inherited | {"NO_COLOR": "1"} | (env or {}),
                start_new_session=True,
                pass_fds=pass_fds,
            )
        wait_until(until or self._is_ready, "the daemon to be ready")
        return self

    def _is_ready(self):
        assert self.process.poll() is None, f"the daemon did not start:\n{self.log}"
        return re.search(r"\bready\b", self.log)

    @property
    def log(self):
        return self._stderr.read_bytes().decode(errors="replace")

    def argv(self, *args):
        """A command line that reaches this daemon, for a `Terminal`."""
        return [RACKLINE, "--config", self.config, "--socket", self.socket, *args]

    def run(self, *args, **options):
        return run(*self.argv(*args), **options)

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        try:
            status = self.process.wait(TIMEOUT)
        finally:
            self.kill()
        assert status == 0, f"the daemon ended with status {status}"

    def kill(self):
        end_group(self.process)
        self.process = None

    def close(self):
        try:
            if self.process:
                self.stop()
        finally:
            self._finish_log()


class NotifySocket:
    """Stands in for systemd's end of sd_notify: pass `env` to the daemon."""

    def __init__(self, path):
        self.env = {"NOTIFY_SOCKET": str(path)}
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._socket.bind(str(path))
        self._socket.setblocking(False)
        self._lines = []

    def wait_for(self, pattern, timeout=TIMEOUT):
        """Remove and return the first assignment that matches, such as `READY=1`."""

        def first():
            try:
                while True:
                    self._lines += self._socket.recv(65536).decode().splitlines()
            except BlockingIOError:
                return next((line for line in self._lines if re.match(pattern, line)), None)

        line = wait_until(first, f"the notification {pattern}", timeout)
        self._lines.remove(line)
        return line

    def close(self):
        self._socket.close()
