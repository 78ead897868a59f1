"""The Debian package of the binary under test."""

from pathlib import Path

from support.paths import RACKLINE, ROOT
from support.process import run

MAINTAINER = "Test build <test@example.org>"


def build_deb(folder):
    env = {"RACKLINE": str(RACKLINE), "DEBEMAIL": MAINTAINER}
    return Path(run(ROOT / "packaging/deb", folder, env=env, timeout=100).stdout.strip())
