"""What release ba612e4 wrote opens whole. upgrade_from_release.py upgrades its real package."""

import shutil
from pathlib import Path

import pytest

from support.bare_pty import BarePty
from support.stored import DaemonAtSrv
from support.wait import wait_until

STORED = Path(__file__).with_name("fixtures") / "release-ba612e4"
LINKS = {"text": "tty", "raw": "usb-FTDI_FT232R_USB_UART_A50285BI-if00-port0", "off": "tty 3"}
BAUDS = {"text": 115200, "raw": 19200, "off": 9600}


@pytest.fixture
def daemon(own, new_path):
    daemon = DaemonAtSrv(new_path("srv"))
    shutil.copytree(STORED / "srv", daemon.folder, dirs_exist_ok=True)
    # Git keeps no modes.
    for file in daemon.state_dir.iterdir():
        file.chmod(0o600)
    daemon.devices = {port: own(BarePty(daemon.folder / link)) for port, link in LINKS.items()}
    return own(daemon)


def assert_serves_the_stored_config(daemon):
    for port in LINKS:
        daemon.wait_for_state(port, "up")
    assert {port["name"]: port["baud"] for port in daemon.status()["ports"]} == BAUDS
    daemon.devices["off"].write(b"Press any key")
    daemon.devices["off"].expect(b"woken\r")


def test_its_config_is_served_with_no_warning(daemon):
    assert_serves_the_stored_config(daemon.start())
    assert daemon.run("check").stderr == ""


def test_its_last_good_config_is_served_with_the_included_file(daemon):
    (daemon.folder / "rackline.toml").write_text('[server]\nstate_dir = "state"\n[ports.typo]\n')
    (daemon.folder / "more.toml").unlink()
    assert_serves_the_stored_config(daemon.start("--fallback"))


def test_its_host_key_is_the_one_that_ssh_sees(daemon):
    seen = daemon.start().beside("ssh-keyscan", "-T", 20, "-t", "ed25519", "-p", 2222, "127.0.0.1")
    assert seen.stdout == (STORED / "known_hosts").read_text()


@pytest.mark.parametrize("port", ["text", "raw"])
def test_its_logs_are_read_whole_and_go_on_through_a_rotation(daemon, port):
    daemon.start().wait_for_state(port, "up")
    more = b"after the upgrade\r\n" * 60
    daemon.devices[port].write(more)

    def output():
        return daemon.run("log", port, "--raw", input=b"").stdout

    wait_until(lambda: output().endswith(more), "the new output in the log")
    assert output() == (STORED / "printed").read_bytes() + more
    files = sorted((STORED / "srv/logs").glob(f"{port}.log*"), reverse=True)
    records = b"".join(file.read_bytes() for file in files)
    assert records and daemon.run("log", port, input=b"").stdout.startswith(records)


def test_its_names_in_the_descriptor_store_are_still_the_names(daemon, manager):
    assert_serves_the_stored_config(manager.start(daemon))
    assert sorted(manager.store()) == (STORED / "store-names").read_text().splitlines()
    manager.restart(daemon)
    daemon.wait_for_log("kept open since the last run", count=len(LINKS))
