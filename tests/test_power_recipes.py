"""The recipes of docs/power.md, run as printed with real curl against mock switches."""

from types import SimpleNamespace

import pytest

from support.docs import example
from support.process import run
from support.recipe import filled, recipe, shell_for
from support.switches import PASSWORD, Pdu, Redfish
from support.tls import Authority
from support.wait import wait_until

# For each script: its heading, its port, and the switch's name for that port's machine.
RECIPES = {"pdu": ("A PDU", "db1", 2), "redfish": ("Redfish", "db2", "1")}
HOSTS = "pdu1.example.net", "db2-bmc.example.net"


@pytest.fixture
def rack(folder, free_port, own, device, serve):
    def build(kind, password=PASSWORD, more=""):
        heading, name, thing = RECIPES[kind]
        port, authority = free_port(), Authority(folder / "ca")
        switch = own(Pdu(port) if kind == "pdu" else Redfish(port, authority.server))
        places = dict.fromkeys(["/usr/local/bin", "/var/lib/rackline", "/etc/rackline"], folder)
        places |= dict.fromkeys(["/dev/ttyS1", "/dev/ttyS2"], device)
        block = recipe("power.md", heading, places | dict.fromkeys(HOSTS, f"127.0.0.1:{port}"))
        netrc = recipe("power.md", "Recipes", dict.fromkeys(HOSTS, "127.0.0.1"))("text")
        (folder / "netrc").write_text(filled(netrc, {"PASSWORD": password}))
        (folder / "bmc-ca.pem").write_bytes(authority.cert.read_bytes())
        (folder / kind).write_text(block("sh"))
        (folder / kind).chmod(0o755)
        daemon = serve(block() + more, env={"no_proxy": "*"})

        def power(action, **options):
            return daemon.run("power", name, action, **options)

        return SimpleNamespace(daemon=daemon, switch=switch, thing=thing, power=power)

    return build


@pytest.mark.parametrize("kind", RECIPES)
def test_it_switches_the_right_thing_and_reads_its_state(rack, kind):
    rack = rack(kind)
    for action in "on", "off":
        rack.power(action)
        assert rack.power("status").stdout.split()[-1] == action
    assert rack.switch.switched == [(rack.thing, True), (rack.thing, False)]


@pytest.mark.parametrize("kind", RECIPES)
@pytest.mark.parametrize("action", ["on", "status"])
def test_a_refused_password_is_a_failure_and_shows_nowhere(rack, kind, action):
    rack = rack(kind, password="not-the-one")
    result = rack.power(action, check=False)
    assert result.returncode == 1
    assert "401" in result.stdout + result.stderr
    assert "not-the-one" not in result.stdout + result.stderr + rack.daemon.log
    assert rack.switch.switched == []


def test_a_bmc_with_a_certificate_of_another_ca_is_not_used(rack, folder):
    rack = rack("redfish")
    (folder / "bmc-ca.pem").write_bytes(Authority(folder / "other").cert.read_bytes())
    result = rack.power("off", check=False)
    assert result.returncode == 1
    assert "curl" in result.stdout + result.stderr
    assert rack.switch.switched == []


def test_the_commands_and_the_sequence_of_the_page_work(rack, device):
    more = 'power.cycle_pause = "10ms"\n' + example("power.md", "In a sequence")
    rack = rack("pdu", more=more)
    cycle = [(rack.thing, False), (rack.thing, True)]
    run("sh", "-ec", example("power.md", "The command", "sh"), env=shell_for(rack.daemon))
    assert rack.switch.switched == [*cycle, (rack.thing, True)]
    rack.switch.switched.clear()
    device.write(b"Kernel panic - not syncing\r\n")
    wait_until(lambda: rack.switch.switched == cycle, "the trigger's cycle")
