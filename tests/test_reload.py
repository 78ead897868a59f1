"""Reload applies the difference between two configs, and nothing else."""

import signal
import socket

import pytest

from support.console import new_console, notice
from support.ports import is_listening
from support.wait import wait_until

console = pytest.fixture(new_console, name="console")


def second_port(device, listen):
    return f'[ports.sw2]\ndevice = "{device}"\ntelnet = {listen}'


def test_an_unchanged_file_changes_nothing(console, telnet):
    daemon = console.start('command_key = "^T"')
    client = telnet(console.listen)
    result = daemon.run("reload")
    assert (result.stdout, result.stderr) == ("reloaded: no port changed\n", "")
    console.assert_wired(client)
    daemon.stop()
    assert [record.split()[1] for record in console.records() if record[0] == "#"] == [
        *("start", "device", "attach", "typist", "leave", "stop")
    ]


def test_ports_come_and_go_beside_a_stream_that_notices_nothing(console, new_device, telnet):
    console.start()
    client, device = telnet(console.listen), new_device()
    for turn in range(3):
        output = b"".join(b"%d.%d " % (turn, number) for number in range(100_000))
        writing = console.device.write_in_background(output)
        assert console.reload(second_port(device, console.spare)).stdout == "reloaded: added sw2\n"
        visitor = telnet(console.spare)
        visitor.send(b"hello")
        device.expect(b"hello")
        assert console.reload().stdout == "reloaded: removed sw2\n"
        assert b"reload" in visitor.read_to_end()
        assert not is_listening(console.spare)
        client.expect(output)
        writing.result()


def test_sighup_applies_a_baud_rate_without_a_disconnect(console, telnet):
    daemon = console.start()
    client = telnet(console.listen)
    daemon.write_config(console.config("baud = 115200"))
    daemon.process.send_signal(signal.SIGHUP)
    daemon.wait_for_log("reloaded: changed sw1")
    assert console.status()["baud"] == 115200
    console.wait_for_record("# settings 115200 8N1 by reload")
    console.assert_wired(client)


def test_a_set_lasts_until_that_key_is_edited(console):
    def line():
        port = console.status()
        return port["baud"], port["format"]

    daemon = console.start()
    daemon.run("set", "sw1", "--baud", "300")
    console.reload('format = "8N2"')
    assert line() == (300, "8N2")
    console.reload('format = "8N2"', "baud = 1200")
    assert line() == (1200, "8N2")


def test_a_bad_file_changes_nothing_and_reload_prints_the_error(console, telnet):
    daemon = console.start()
    client = telnet(console.listen)
    result = console.reload("buad = 9600", "raw = {spare}", check=False)
    assert (result.returncode, result.stdout) == (1, "")
    assert f"{daemon.config}:4" in result.stderr and "did you mean `baud`" in result.stderr
    assert not is_listening(console.spare)
    console.assert_wired(client)
    assert "buad" in daemon.status()["config_error"] and "buad" in daemon.run("status").stdout
    console.reload()
    assert daemon.status()["config_error"] is None


@pytest.mark.parametrize(
    "spoil",
    [lambda path: path.write_text("[ports.sw1]\nbuad = 9600\n"), lambda path: path.unlink()],
    ids=["typo", "missing"],
)
def test_sighup_with_a_bad_file_keeps_the_config_and_the_client(console, telnet, spoil):
    daemon = console.start()
    client = telnet(console.listen)
    spoil(daemon.config)
    daemon.process.send_signal(signal.SIGHUP)
    daemon.wait_for_log("the reload failed")
    console.assert_wired(client)


@pytest.mark.parametrize("key", ["state_dir", "log_dir", "control_socket"])
def test_a_setting_that_needs_a_restart_is_named_and_the_rest_applies(console, folder, key):
    daemon = console.start()
    result = console.reload("baud = 300", f'[server]\n{key} = "{folder}/moved"')
    assert f"{key} needs a restart" in result.stderr
    assert console.status()["baud"] == 300
    console.prints(b"after\r\n")
    console.wait_for_record("| after")
    assert "| after" in daemon.run("log", "sw1").stdout


def test_only_the_clients_of_a_removed_listener_are_closed(console, telnet):
    console.start("telnet = [{listen}, {spare}]")
    kept, closed = telnet(console.listen), telnet(console.spare)
    console.reload()
    assert b"this listener was removed" in closed.read_to_end()
    console.assert_wired(kept)


def test_a_listener_that_cannot_bind_is_a_warning_and_is_retried(console, telnet):
    console.start()
    with socket.create_server(("127.0.0.1", console.spare)):
        assert str(console.spare) in console.reload("telnet = [{listen}, {spare}]").stderr
    wait_until(lambda: is_listening(console.spare), "the listener")
    console.assert_wired(telnet(console.spare))


def test_when_two_ports_swap_devices_no_client_lands_on_the_other(console, new_device, telnet):
    other = new_device()
    daemon = console.start(second_port(other, console.spare))
    clients = [telnet(console.listen), telnet(console.spare)]
    first, console.device = console.device, other
    assert console.reload(second_port(first, console.spare)).stderr == ""
    for client in clients:
        assert b"reload" in client.read_to_end()
    assert [port["state"] for port in daemon.status()["ports"]] == ["up", "up"]
    console.assert_wired(telnet(console.listen))


def test_a_renamed_port_keeps_its_device_and_its_listener(console, telnet):
    daemon = console.start()
    result = daemon.reload(console.config().replace("ports.sw1", "ports.core"))
    assert (result.stdout, result.stderr) == ("reloaded: added core; removed sw1\n", "")
    console.assert_wired(telnet(console.listen))


def test_a_port_is_disabled_and_enabled(console, telnet):
    console.start()
    client = telnet(console.listen)
    console.reload("enabled = false")
    assert b"reload" in client.read_to_end()
    assert console.status()["state"] == "disabled" and not is_listening(console.listen)
    console.reload()
    console.assert_wired(telnet(console.listen))


def test_rights_and_the_command_key_apply_to_clients_that_are_attached(console, telnet):
    console.start()
    client = telnet(console.listen)
    console.reload("read_only = true")
    notice(client, "you only watch")
    client.send(b"refused")
    notice(client, "input was dropped")
    console.reload('command_key = "^T"')
    notice(client, "you may type")
    console.assert_wired(client)
    client.send(b"\x14?")
    notice(client, "press ^T")
    console.reload("allow = []")
    assert b"not allowed" in client.read_to_end()


def test_stricter_sharing_closes_nobody_and_the_oldest_client_types(console, telnet):
    console.start()
    first, second = telnet(console.listen), telnet(console.listen)
    console.reload('sharing = "exclusive"', "max_clients = 1")
    assert [client["may_type"] for client in console.status()["clients"]] == [True, False]
    notice(second, "you only watch")
    first.send(b"mine")
    console.device.expect(b"mine")


def test_a_new_idle_timeout_applies_to_clients_that_are_attached(console, telnet):
    console.start()
    client = telnet(console.listen)
    console.reload('idle_timeout = "1s"')
    assert b"idle for 1s" in client.read_to_end()


def test_the_log_mode_changes_at_once(console):
    daemon = console.start()
    console.prints(b"as text\r\n")
    console.reload('log = "off"')
    console.prints(b"private\r\n")
    console.reload('log = "raw"')
    console.prints(b"as bytes\r\n")
    daemon.stop()
    assert [record for record in console.records() if record[0] != "#"] == ["| as text"]
    assert (daemon.log_dir / "sw1.raw").read_bytes() == b"as bytes\r\n"


@pytest.mark.parametrize("is_respelled", [False, True], ids=["same", "respelled"])
def test_a_released_port_stays_released(console, folder, is_respelled):
    daemon = console.start()
    daemon.run("release", "sw1")
    config = console.config("baud = 300")
    if is_respelled:
        (link := folder / f"by-id-{folder.name}").symlink_to(console.device.path)
        config = config.replace(str(console.device), str(link))
    daemon.reload(config)
    assert console.status()["state"] == "released"
    daemon.run("acquire", "sw1")
    assert console.status()["baud"] == 300
