"""Upgrades the package of release ba612e4 to today's, in the guest. It is run by hand:

tests/run tests/upgrade_from_release.py -n 0
"""

import contextlib
import os
import subprocess
from pathlib import Path

import pytest

from support.guest.service import CONFIG, DEB, SLOW, Service
from support.package import MAINTAINER, build_deb
from support.paths import ROOT
from support.process import run
from support.ssh import Key, Piped, ssh_argv
from support.wait import wait_until
from support.wiring import assert_wired

RELEASE = "ba612e4"
BUILD_TIMEOUT = 3600
STATE = "/var/lib/rackline"
BEFORE = "".join(f"line {number} before the upgrade\r\n" for number in range(40))
MEANWHILE = "printed meanwhile\r\n"


@pytest.fixture(scope="session")
def released_deb():
    """Built by that release's own script. Its folder stays, so that a second run is quick."""
    source = ROOT / "target/releases" / RELEASE
    source.mkdir(parents=True, exist_ok=True)
    run("tar", "-x", "-C", source, input=run("git", "archive", RELEASE, cwd=ROOT, input=b"").stdout)
    env = {name: value for name, value in os.environ.items() if name != "RACKLINE"}
    env |= {"DEBEMAIL": MAINTAINER, "CARGO_TARGET_DIR": "target"}
    built = subprocess.check_output([source / "packaging/deb"], env=env, text=True)
    return Path(built.strip())


@pytest.mark.timeout(BUILD_TIMEOUT)
def test_an_upgrade_keeps_the_config_the_logs_the_host_key_and_the_open_devices(
    released_deb, systemd_guest, folder, own, telnet
):
    guest, key = systemd_guest, Key(folder / "key")
    ssh, ports = guest.forward(), {"uart": guest.forward(), "usb": guest.forward()}
    # Opening a tty raises DTR and closing it lowers DTR, so one line is kept at each level.
    config = f"""
        [server]\nbind = "0.0.0.0"\nssh = {ssh}
        [defaults]\nbaud = 115200\nlog_max_size = "1 KiB"
        [ports.uart]\ndevice = "{guest.uart}"\ntelnet = {ports["uart"]}
        [ports.usb]\nusb = {{ serial = "FTDI1" }}\ntelnet = {ports["usb"]}\ndtr = false\nlog = "raw"
        [users.kim]\nssh_keys = ["{key.public}"]\nwrite = ["*"]
    """
    service = own(Service(guest))
    guest.put(DEB, released_deb)
    service.add_gate()
    service.install()
    service.serve(config)
    uarts = {"uart": guest.uart, "usb": guest.adapters[0].plug()}
    service.wait_for_store(5)

    def wait_for_output(name, text):
        def is_logged():
            return service.run("log", name, "--raw").stdout == text

        wait_until(is_logged, f"the log of {name} to be whole", SLOW)

    def assert_ssh_works(checking):
        hosts = {"UserKnownHostsFile": folder / "known_hosts", "StrictHostKeyChecking": checking}
        client = Piped(*ssh_argv(ssh, "kim:uart", key=key, flags=["-T"], **hosts))
        with contextlib.closing(client):
            client.write(b"by ssh")
            guest.uart.expect(b"by ssh", SLOW)

    def running_program():
        return service.shell(f"sha256sum </proc/{service.show('MainPID')}/exe")

    assert_ssh_works("accept-new")
    for name, uart in uarts.items():
        uart.write(BEFORE.encode())
        wait_for_output(name, BEFORE)
    service.shell("ls /var/log/rackline/uart.log.1 /var/log/rackline/usb.raw.1")
    records = {name: service.run("log", name).stdout for name in uarts}
    files = f"sha256sum {CONFIG} {STATE}/ssh_host_ed25519_key && stat -c '%U:%G %a' {CONFIG}"
    stored, program = service.shell(files), running_program()
    assert [uart.state()["dtr"] for uart in uarts.values()] == [True, False]
    for uart in uarts.values():
        uart.mark()

    guest.put(DEB, build_deb(folder))
    # The sample config has changed, so dpkg would ask. This is its default answer.
    with service.between_runs(f"dpkg --force-confold --install {DEB}"):
        for uart in uarts.values():
            uart.write(MEANWHILE.encode())

    assert program != running_program() == service.shell("sha256sum </usr/bin/rackline")
    assert service.shell(files) == stored
    service.wait_for_log("kept open since the last run", count=2)
    assert_ssh_works("yes")
    for name, uart in uarts.items():
        wait_for_output(name, BEFORE + MEANWHILE)
        assert service.run("log", name).stdout.startswith(records[name])
        assert_wired(telnet(ports[name]), uart)
        assert uart.events("dtr", "rts") == []
    assert service.show("NFileDescriptorStore") == "5"
