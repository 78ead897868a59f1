"""A client whose network goes silent is found out. This takes minutes, nearly all of it asleep."""

import time

import pytest

from support.namespace import PRIVATE_NETWORK, inside
from support.one_port import port_table
from support.process import run
from support.wait import wait_until

SERVER, CLIENT, MAC = "192.0.2.1", "192.0.2.2", "02:00:00:00:00:02"


class Network:
    """A daemon's namespace, `near`, with a cable to another one, `far`."""

    def __init__(self, ports, serve, new_device, terminal):
        self.ports, self._terminal = ports, terminal
        self.devices = {name: new_device() for name in ports}
        tables = (port_table(self.devices[name], ports[name], name=name) for name in ports)
        config = '[server]\nbind = "0.0.0.0"\n[defaults]\nsharing = "exclusive"\n' + "".join(tables)
        self.daemon = serve(config, prefix=PRIVATE_NETWORK)
        self.near = inside(self.daemon.process)
        holder = terminal(*self.near, "unshare", "--net", "sh", "-c", "echo made; exec sleep 300")
        holder.read_until(b"made")
        self.far = inside(holder.process)
        cable = f"link add name near type veth peer name far address {MAC}"
        run(*self.near, "ip", *cable.split(), "netns", holder.process.pid)
        for side, link, address in (self.near, "near", SERVER), (self.far, "far", CLIENT):
            run(*side, "ip", "address", "add", f"{address}/24", "dev", link)
            run(*side, "ip", "link", "set", link, "up")
        # As behind a router, no failure of ARP gives the loss away.
        run(*self.near, "ip", "neighbour", "replace", CLIENT, "lladdr", MAC, "dev", "near")

    def attach(self, side, name):
        client = self._terminal(*side, "nc", SERVER, self.ports[name])
        self.daemon.wait_for_clients(name, 1)
        self.devices[name].write(b"hello")
        client.read_until(b"hello")
        return client

    def cut(self):
        """With its link still up, the far side drops every packet, unknown to the near side."""
        run(*self.far, "ip", "address", "flush", "dev", "far")

    def has_left(self, name):
        return f"audit: leave port={name} " in self.daemon.log


@pytest.mark.side_by_side
@pytest.mark.timeout(200)
def test_a_partition_frees_the_seats_of_those_that_it_cut_off(serve, new_device, terminal):
    """Keepalive finds a quiet connection dead, and retransmission a busy one."""
    network = Network({"quiet": 7001, "busy": 7002, "local": 7003}, serve, new_device, terminal)
    daemon, devices, has_left = network.daemon, network.devices, network.has_left
    network.attach(network.far, "quiet")
    network.attach(network.far, "busy")
    bystander = network.attach(network.near, "local")
    network.cut()
    start = time.monotonic()
    devices["busy"].write(b"into the void")
    wait_until(lambda: has_left("quiet") and has_left("busy"), "both seats", timeout=120)
    assert time.monotonic() - start > 45, "a short outage must not cost a session"
    assert not has_left("local")
    devices["local"].write(b"still here")
    bystander.read_until(b"still here")
    for name in "quiet", "busy":
        network.attach(network.near, name)
        assert "timed out" in daemon.wait_for_log(f"leave port={name} .*")[0]


@pytest.mark.side_by_side
@pytest.mark.timeout(300)
def test_a_client_that_vanishes_behind_a_closed_window_loses_its_seat(serve, new_device, terminal):
    """The kernel probes a closed window ever more rarely: after 30 s, at 53, 106 and 213 s."""
    network = Network({"stalled": 7001}, serve, new_device, terminal)
    network.attach(network.far, "stalled")
    network.devices["stalled"].write(b"x" * (2 << 20))

    def is_window_closed():
        return "persist" in run(*network.near, "ss", "-Hton", "dst", CLIENT).stdout

    wait_until(is_window_closed, "the window to close")
    time.sleep(30)
    assert is_window_closed()
    network.cut()
    wait_until(lambda: network.has_left("stalled"), "the seat", timeout=120)
    assert "timed out" in network.daemon.wait_for_log("leave port=stalled .*")[0]
