"""A daemon with one port, `sw1`, for the tests of what happens on a single console."""

import re

from support.wait import wait_until
from support.wiring import assert_wired


class Console:
    """`{listen}` and `{spare}` in a config stand for the two TCP ports."""

    def __init__(self, device, free_port, serve):
        self.device = device
        self.listen, self.spare = free_port(), free_port()
        self.daemon = None
        self._serve = serve

    def config(self, *keys):
        """The port has a telnet listener, unless `keys` say otherwise."""
        if not any(key.startswith("telnet") for key in keys):
            keys = ("telnet = {listen}", *keys)
        text = "\n".join(["[ports.sw1]", f'device = "{self.device}"', *keys, ""])
        return text.replace("{listen}", str(self.listen)).replace("{spare}", str(self.spare))

    def start(self, *keys):
        self.daemon = self._serve(self.config(*keys))
        return self.daemon

    def reload(self, *keys, **options):
        return self.daemon.reload(self.config(*keys), **options)

    def status(self):
        return self.daemon.status("sw1")

    def records(self):
        """The console log's records, without their times."""
        path = self.daemon.log_dir / "sw1.log"
        lines = path.read_text().split("\n")[:-1] if path.exists() else []
        return [line.split(" ", 1)[1] for line in lines]

    def wait_for_record(self, start):
        def first():
            return next((each for each in self.records() if each.startswith(start)), None)

        return wait_until(first, f"the record {start!r}")

    def wait_for_counter(self, name, least):
        wait_until(lambda: self.status()["counters"][name] >= least, f"{name} to reach {least}")

    def prints(self, output):
        """Have the device print, and return once the daemon has read it all."""
        before = self.status()["counters"]["bytes_from_device"]
        self.device.write(output)
        self.wait_for_counter("bytes_from_device", before + len(output))

    def assert_wired(self, client):
        assert_wired(client, self.device)


def new_console(device, free_port, serve):
    """The body of a `console` fixture."""
    return Console(device, free_port, serve)


def address(client):
    host, port = client.socket.getsockname()
    return f"{host}:{port}"


def notice(client, containing=""):
    """Read through the next `[rackline: ...]` line that has these words, and return its text."""
    pattern = rb"\[rackline: ([^\r\n]*%s[^\r\n]*)\]\r*\n" % re.escape(containing.encode())
    return client.read_match(pattern)[1].decode()
