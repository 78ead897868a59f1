"""A daemon whose port `sw1` leads to a slow device, by any of the ways that there are."""

import subprocess
import tempfile

from support.ledger import balanced_counters
from support.process import end_group
from support.slow.pace import Slow
from support.slow.remote import RemoteEnd
from support.wait import wait_until

RATES = [300, 9600, 115200]
REMOTES = ["tcp", "telnet", "rfc2217"]
GATEWAYS = ["rackline-rfc2217", "ser2net-rfc2217"]
WAYS = ["pty", *REMOTES, *GATEWAYS]

LISTENERS = {"tcp": "raw", "telnet": "telnet", "rfc2217": "rfc2217"}
ACCEPTERS = {"tcp": "tcp", "telnet": "telnet,tcp", "rfc2217": "telnet(rfc2217),tcp"}


class SlowLine:
    """`device` is the far end of the line. `raw` and `telnet` are the listeners of `daemon`."""

    def __init__(self, own, free_port, new_device, serve, ser2net):
        self._own, self._free_port, self._new_device = own, free_port, new_device
        self._serve, self._ser2net = serve, ser2net
        self.raw, self.telnet = free_port(), free_port()
        self.daemon = self.device = None

    def start(self, way, baud, keys="", env=None, pty=None):
        """`way` is `pty`, a scheme, or `SERVER-SCHEME` for that server in front of a PTY."""
        is_remote = way in REMOTES
        end = self._own(RemoteEnd(way, self._free_port())) if is_remote else pty
        end = end or self._new_device()
        self.device = self._own(Slow(end, baud))
        target = self._start_gateway(*way.split("-"), baud, env) if "-" in way else end
        self.daemon = self._serve(
            f'[ports.sw1]\ndevice = "{target}"\nbaud = {baud}\n'
            f"raw = {self.raw}\ntelnet = {self.telnet}\n{keys}\n",
            env=env,
        )
        self.daemon.wait_for_state("sw1", "up")
        return self

    def _start_gateway(self, server, scheme, baud, env):
        port = self._free_port()
        if server == "rackline":
            table = f'device = "{self.device}"\nbaud = {baud}\n{LISTENERS[scheme]} = {port}\n'
            self._serve(f"[ports.far]\n{table}", env=env)
        else:
            yaml = (
                f"connection: &far\n  accepter: {ACCEPTERS[scheme]},127.0.0.1,{port}\n"
                f"  connector: serialdev,{self.device},{baud}n81,local\n"
            )
            self._ser2net(yaml, port)
        return f"{scheme}://127.0.0.1:{port}"

    def paste(self, data):
        """Have `nc -N` send `data` to the raw listener, and half-close."""
        self._own(Netcat(self.raw, data))

    def status(self):
        return self.daemon.status("sw1")

    def settled_counters(self):
        """The counters, once no input waits."""
        wait_until(lambda: self.status()["queued_input_bytes"] == 0, "the input queue to empty")
        return balanced_counters(self.status())

    def assert_delivered(self, count):
        counters = self.settled_counters()
        assert (counters["bytes_to_device"], counters["input_dropped_bytes"]) == (count, 0)
        assert counters["device_losses"] == 0


class Netcat:
    def __init__(self, port, data):
        with tempfile.TemporaryFile() as source:
            source.write(data)
            source.seek(0)
            self._process = subprocess.Popen(
                ["nc", "-N", "127.0.0.1", str(port)],
                stdin=source,
                stdout=subprocess.DEVNULL,
                start_new_session=True,
            )

    def close(self):
        end_group(self._process)
