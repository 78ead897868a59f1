"""The packaged daemon, run by the guest's systemd."""

import contextlib
import json
import shlex

from support.daemon import BaseDaemon
from support.wait import wait_until

DEB = "/root/rackline.deb"
CONFIG = "/etc/rackline/rackline.toml"
DROP_INS = "/run/systemd/system/rackline.service.d"
# On a busy host, dpkg and systemd's rereading of its units take most of a minute.
SLOW = 200

# Lets a test act between two runs of the daemon, however fast or slow the guest is.
GATE = """[Service]
ExecStartPre=+/bin/sh -c 'while [ -e /run/gate ]; do : >/run/at-gate; sleep 0.1; done'
"""


class Service(BaseDaemon):
    def __init__(self, guest):
        self.guest = guest
        self._since = "0"

    def shell(self, script, **options):
        return self.guest.run(script, timeout=SLOW, **options).stdout.strip()

    def install(self):
        return self.shell(f"dpkg --install {DEB}")

    def purge(self):
        return self.shell("dpkg --purge rackline")

    def add_gate(self):
        """It takes effect when systemd next reads its units, as it does in `install`."""
        self.shell(f"mkdir -p {DROP_INS}")
        self.guest.put(f"{DROP_INS}/gate.conf", GATE)

    def write_config(self, config):
        self.guest.put(CONFIG, config)

    def serve(self, config):
        """Start afresh, with no console logs, an empty store, and `log` empty."""
        self.shell("systemctl stop rackline; rm -f /var/log/rackline/*")
        self.guest.reset()
        self.write_config(config)
        self._since = self.shell("date +%s.%6N; systemctl start rackline")

    def run(self, *args, **options):
        return self.guest.run(shlex.join(["rackline", *map(str, args)]), **options)

    def show(self, name):
        return self.shell(f"systemctl show --value --property={name} rackline")

    def journal(self):
        """The priority and text of each entry about the service."""
        lines = self.shell(f"journalctl --unit=rackline --since=@{self._since} --all --output=json")
        entries = map(json.loads, lines.splitlines())
        return [(int(entry["PRIORITY"]), entry["MESSAGE"]) for entry in entries]

    def priority_of(self, text):
        """That of the first entry with this text, once there is one."""

        def priorities():
            return [priority for priority, message in self.journal() if text in message]

        return wait_until(priorities, f"{text!r} in the journal")[0]

    @property
    def log(self):
        return "".join(f"<{priority}>{message}\n" for priority, message in self.journal())

    def wait_for_console_log(self, port, text):
        def log_with_text():
            log = self.shell(f"cat /var/log/rackline/{port}.log", check=False)
            return text in log and log

        return wait_until(log_with_text, f"{text!r} in the log of {port}")

    def wait_for_status_line(self, line):
        wait_until(lambda: self.show("StatusText") == line, f"the status line {line!r}")

    def wait_for_store(self, count):
        wait_until(lambda: self.show("NFileDescriptorStore") == str(count), f"a store of {count}")

    @contextlib.contextmanager
    def between_runs(self, script):
        """Run a script that ends the daemon. The next daemon starts when the block ends."""
        self.shell(
            f"""
            rm -f /run/at-gate /run/outcome; : >/run/gate
            {{ {script}; echo $? >/run/outcome; }} >/run/output 2>&1 &
            """
        )
        try:
            self._wait_for_file("/run/at-gate")
            yield
        finally:
            self.shell("rm /run/gate")
            self._wait_for_file("/run/outcome")
        assert self.shell("cat /run/outcome") == "0", self.shell("cat /run/output")
        # If a start is under way, this only waits for it.
        self.shell("systemctl start rackline")

    def _wait_for_file(self, path):
        self.shell(f"timeout {SLOW - 10} sh -c 'until [ -e {path} ]; do sleep 0.1; done'")

    def close(self):
        self._finish_log()
