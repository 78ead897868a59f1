"""The daemon under test, run inside the guest with no init system."""

import shlex
import uuid

from support.daemon import BaseDaemon, with_server_paths
from support.wait import wait_until


class GuestDaemon(BaseDaemon):
    """A forwarded port reaches only listeners on 0.0.0.0."""

    def __init__(self, guest, config):
        self._guest = guest
        self.folder = f"/run/{uuid.uuid4().hex[:8]}"
        self.config = f"{self.folder}/rackline.toml"
        self._running = False
        guest.run(f"mkdir {self.folder}")
        self.write_config(config)

    def write_config(self, config):
        self._guest.put(self.config, with_server_paths(config, self.folder))

    def start(self):
        self._shell(
            f"""
            rm -f status; : >stderr
            {{ NO_COLOR=1 rackline serve --config {self.config} 2>stderr &
              echo $! >pid; wait $!; echo $? >status; }} &
            """
        )
        self._running = True
        self.wait_for_log(r"\bready\b")
        return self

    @property
    def log(self):
        return self._shell("cat stderr").stdout

    def run(self, *args, **options):
        words = shlex.join(map(str, args))
        return self._shell(f"rackline --config {self.config} {words}", **options)

    def stop(self):
        try:
            status = self._end("TERM")
        except AssertionError:
            self.kill()
            raise
        assert status == 0, f"the daemon ended with status {status}"

    def kill(self):
        self._end("KILL")

    def close(self):
        try:
            if self._running:
                self.stop()
        finally:
            self._finish_log()

    def _end(self, signal):
        self._running = False
        self._shell(f"[ -e status ] || kill -{signal} $(cat pid)")
        return int(wait_until(lambda: self._shell("cat status", check=False).stdout, "its end"))

    def _shell(self, script, **options):
        return self._guest.run(f"cd {self.folder}\n{script}", **options)
