"""Other people's BMCs as processes, and the config of a port on any BMC."""

import socket
import subprocess
import sys
from pathlib import Path

from support.bmc.own import PASSWORD, USER
from support.client import SocketStream
from support.paths import IPMI_SIM, ROOT
from support.process import end_group
from support.wait import TIMEOUT, wait_until

LAN_CONF = """name "sim"
set_working_mc 0x20
startlan 1
  addr 127.0.0.1 {port}
  priv_limit admin
  guid 000102030405060708090a0b0c0d0e0f
endlan
sol "{serial}:127.0.0.1:{serial_port}" 115200
chassis_control "sh {folder}/chassis"
user 2 true "{user}" "{password}" {privilege} 10
"""
COMMANDS = """mc_setbmc 0x20
mc_add 0x20 0 no-device-sdrs 0x23 9 8 0x9f 0x1291 0xf02
mc_enable 0x20
"""
# ipmi_sim calls it as `get power` or `set power 1`.
CHASSIS = """case $1 in
get) echo "power:$(cat "$0.power")" ;;
set) echo "$3" >"$0.power" ;;
esac
"""


def write_password(folder, password=PASSWORD):
    """In one step, so that nobody reads half of it."""
    fresh = folder / "password.new"
    fresh.touch(0o600)
    fresh.write_text(f"{password}\n")
    return fresh.replace(folder / "password")


def bmc_port(folder, port, keys="", name="srv", user=USER, cipher=None):
    file = folder / "password"
    if not file.exists():
        write_password(folder)
    more = f", cipher = {cipher}" if cipher else ""
    return (
        f'[ports.{name}]\ndevice = "ipmi://127.0.0.1:{port}"\n'
        f'ipmi = {{ user = "{user}", password_file = "{file}"{more} }}\n{keys}\n'
    )


class Peer:
    def __init__(self, port, *argv):
        self.port, self._argv = port, [str(word) for word in argv]
        self.start()

    def start(self):
        self._process = subprocess.Popen(
            self._argv, stdin=subprocess.DEVNULL, cwd=ROOT / "tests", start_new_session=True
        )
        bound = f": 0100007F:{self.port:04X} "
        wait_until(lambda: bound in Path("/proc/net/udp").read_text(), "the BMC to listen")

    def close(self):
        end_group(self._process)


class Pyghmi(Peer):
    def __init__(self, port):
        super().__init__(port, sys.executable, "-m", "support.bmc.pyghmi_server", port)


class IpmiSim(Peer):
    """`host` is the machine's end of the serial port: plain bytes, or telnet to show a BREAK."""

    def __init__(self, folder, free_port, serial="tcp", privilege="admin"):
        folder.mkdir()
        port, serial_port = free_port(), free_port()
        self._listener = socket.create_server(("127.0.0.1", serial_port))
        self._listener.settimeout(TIMEOUT)
        values = {"user": USER, "password": PASSWORD, "privilege": privilege, "serial": serial}
        (folder / "lan.conf").write_text(
            LAN_CONF.format(folder=folder, port=port, serial_port=serial_port, **values)
        )
        (folder / "commands").write_text(COMMANDS)
        (folder / "chassis").write_text(CHASSIS)
        (folder / "chassis.power").write_text("0")
        files = "-c", folder / "lan.conf", "-f", folder / "commands", "-s", folder
        super().__init__(port, IPMI_SIM, "-n", *files)

    def start(self):
        super().start()
        self.host = SocketStream(self._listener.accept()[0])

    def restart(self):
        super().close()
        self.host.close()
        self.start()

    def close(self):
        super().close()
        self.host.close()
        self._listener.close()
