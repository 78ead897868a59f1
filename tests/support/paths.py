"""Where the checkout, the binary under test and the unpacked tools are."""

import os
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
TOOLS = ROOT / "target/tools"
RACKLINE = Path(os.environ.get("RACKLINE", ROOT / "target/release/rackline")).resolve()

ESPTOOL = TOOLS / "venv/bin/esptool"
PROMTOOL = TOOLS / "servers/run/promtool"
QEMU = TOOLS / "servers/run/qemu-system-x86_64"
SER2NET = TOOLS / "servers/run/ser2net"
IPMI_SIM = TOOLS / "servers/run/ipmi_sim"
IPMITOOL = TOOLS / "servers/run/ipmitool"
SSHD = TOOLS / "servers/run/sshd"
SERVERS = TOOLS / "servers"
