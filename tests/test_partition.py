"""A client whose network goes silent is found out. This takes a minute, nearly all of it asleep."""

import time

import pytest

from support.namespace import PRIVATE_NETWORK, inside
from support.one_port import port_table
from support.process import run
from support.wait import wait_until

SERVER, CLIENT, MAC = "192.0.2.1", "192.0.2.2", "02:00:00:00:00:02"


@pytest.mark.xdist_group("partition")
@pytest.mark.timeout(200)
def test_a_partition_frees_the_seats_of_those_that_it_cut_off(serve, new_device, terminal):
    """Keepalive finds a quiet connection dead, and retransmission a busy one."""
    ports = {"quiet": 7001, "busy": 7002, "local": 7003}
    devices = {name: new_device() for name in ports}
    tables = (port_table(devices[name], ports[name], name=name) for name in ports)
    config = '[server]\nbind = "0.0.0.0"\n[defaults]\nsharing = "exclusive"\n' + "".join(tables)
    daemon = serve(config, prefix=PRIVATE_NETWORK)
    near = inside(daemon.process)
    holder = terminal(*near, "unshare", "--net", "sh", "-c", "echo made; exec sleep 300")
    holder.read_until(b"made")
    far = inside(holder.process)
    cable = f"link add name near type veth peer name far address {MAC} netns {holder.process.pid}"
    run(*near, "ip", *cable.split())
    for side, link, address in (near, "near", SERVER), (far, "far", CLIENT):
        run(*side, "ip", "address", "add", f"{address}/24", "dev", link)
        run(*side, "ip", "link", "set", link, "up")
    # As behind a router, no failure of ARP gives the loss away.
    run(*near, "ip", "neighbour", "replace", CLIENT, "lladdr", MAC, "dev", "near")

    def attach(side, name):
        client = terminal(*side, "nc", SERVER, ports[name])
        daemon.wait_for_clients(name, 1)
        devices[name].write(b"hello")
        client.read_until(b"hello")
        return client

    attach(far, "quiet")
    attach(far, "busy")
    bystander = attach(near, "local")
    # With its link still up, the far side drops every packet and the near side sees no change.
    run(*far, "ip", "address", "flush", "dev", "far")
    start = time.monotonic()
    devices["busy"].write(b"into the void")

    def has_left(name):
        return f"audit: leave port={name} " in daemon.log

    wait_until(lambda: has_left("quiet") and has_left("busy"), "both seats", timeout=120)
    assert time.monotonic() - start > 45, "a short outage must not cost a session"
    assert not has_left("local")
    devices["local"].write(b"still here")
    bystander.read_until(b"still here")
    for name in "quiet", "busy":
        attach(near, name)
        assert "timed out" in daemon.wait_for_log(f"leave port={name} .*")[0]
