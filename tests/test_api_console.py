"""A console over a WebSocket, and the feed of the page's list and wall."""

import json
import random

import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus

from support.wait import TIMEOUT, wait_until
from support.web import bearer, port_entry, web_user

pytest_plugins = ["support.web"]

TERMINAL = {"cols": 80, "rows": 24}


def refusal(site, port, headers=None, **query):
    with pytest.raises(InvalidStatus) as caught:
        site.console(port, headers, **query)
    return caught.value.response.status_code


def ask(live, recent=(), screens=()):
    live.send(json.dumps({"recent": recent, "screens": screens}))
    return json.loads(live.recv(TIMEOUT))


def wait_for_output(site, count):
    def received():
        return site.daemon.status("sw1")["counters"]["bytes_from_device"]

    wait_until(lambda: received() >= count, f"{count} bytes from the device")


def test_every_byte_passes_both_ways(sw1_site, device):
    data = random.Random(1).randbytes(400_000)
    console = sw1_site().console("sw1")
    console.write(data)
    device.expect(data)
    device.write_in_background(data)
    console.expect(data)
    assert console.messages == []


def test_a_break_keeps_its_place_and_input_outlives_its_client(sw1_site, device):
    site = sw1_site()
    console = site.console("sw1")
    console.write(b"before")
    console.tell("break")
    console.write(b"after")
    console.socket.close()
    device.expect(b"before")
    device.expect(b"after")
    assert site.daemon.status("sw1")["counters"]["breaks_sent"] == 1
    site.daemon.wait_for_clients("sw1", 0)


def test_a_reader_cannot_type_or_break_and_is_told(sw1_site, device):
    site = sw1_site(web_user("kim", "read"))
    console = site.console("sw1", bearer("kim"))
    console.write(b"reload\r")
    assert "lacks the write right" in console.message("notice")["text"]
    console.tell("break")
    assert "lacks the break right" in console.message("notice")["text"]
    console.tell("explode")
    assert "cannot read a text frame" in console.message("notice")["text"]
    device.assert_quiet()


def test_a_refusal_is_the_status_of_the_handshake(sw1_site):
    users = web_user("kim", "write") + web_user("lee", "write", ports=["other*"])
    site = sw1_site('sharing = "exclusive"\n' + users)
    holder = site.console("sw1")
    assert refusal(site, "sw1", {}) == 401
    assert refusal(site, "sw1", bearer("lee")) == 404
    assert refusal(site, "sw1", bearer("kim")) == 409
    assert refusal(site, "sw1", bearer("kim"), force=True) == 403
    assert refusal(site, "sw1", resume="soon") == 400
    assert refusal(site, "sw1", colour="red") == 400
    refused = site.console("sw1", bearer("kim"), **TERMINAL).message("refused")
    assert (refused["kind"], refused["may_force"]) == ("busy", False)
    site.console("sw1", force=True)
    assert "taken over" in holder.message("closed")["reason"]


def test_a_resumed_console_misses_and_repeats_nothing(sw1_site, device):
    site = sw1_site()
    first = site.console("sw1", resume="start")
    device.write(b"one ")
    first.expect(b"one ")
    first.socket.close()
    device.write(b"two ")
    wait_for_output(site, 8)
    second = site.console("sw1", resume=first.place)
    device.write(b"three")
    second.expect(b"two three")

    site.daemon.stop()
    assert second.message("closed")["may_return"]
    site.daemon.start()
    assert site.console("sw1", resume=second.place).message("notice")["text"]


def test_a_tab_takes_the_place_of_its_own_lost_connection_only(sw1_site):
    site = sw1_site('sharing = "exclusive"\n' + web_user("kim", "write"))
    lost = site.console("sw1", tab="a")
    assert refusal(site, "sw1", tab="b") == 409
    assert refusal(site, "sw1", bearer("kim"), tab="a") == 409
    site.console("sw1", tab="a")
    assert not lost.message("closed")["may_return"]


def test_paused_output_waits(sw1_site, device):
    site = sw1_site()
    console = site.console("sw1")
    console.tell("pause", paused=True)
    console.write(b"!")
    device.expect(b"!")
    device.write(b"held")
    wait_for_output(site, 4)
    with pytest.raises(TimeoutError):
        console.socket.recv(0.2)
    console.tell("pause", paused=False)
    console.expect(b"held")


def test_a_stalled_console_holds_no_one_up(sw1_site, device):
    site = sw1_site('log = "off"')
    stalled, reader = site.console("sw1"), site.console("sw1")
    for number in range(100):
        piece = b"x" * (1 << 20) + b"<%d>" % number
        device.write_in_background(piece)
        reader.expect(piece)
        if site.daemon.status("sw1")["counters"]["skipped_bytes"]:
            break
    assert "bytes skipped" in stalled.message("notice")["text"]


def test_a_message_over_the_limit_ends_the_connection(sw1_site, device):
    site = sw1_site()
    console = site.console("sw1")
    with pytest.raises(ConnectionClosed):
        console.write(bytes(2 << 20))
        console.message("never")
    site.daemon.wait_for_clients("sw1", 0)
    device.assert_quiet()


def test_the_feed_has_only_readable_ports_and_only_what_has_changed(sw1_site, device, new_device):
    secret = port_entry(new_device(), name="secret")
    site = sw1_site(secret + web_user("kim", "read", ports=["sw*"]))
    device.write(b"\x1b[2J\x1b[2;3H\x1b[7;31mSetup")
    wait_for_output(site, 22)
    live, both = site.websocket("live", bearer("kim")), ["sw1", "secret"]
    first = ask(live, both, both)
    assert first["names"] == ["sw1"] and "secret" not in json.dumps(first)
    setup = first["screens"][0]["rows"][1][1]
    assert (setup["text"], setup["front"], setup["inverse"]) == ("Setup", 1, True)
    assert first["recent"][0]["line"] == "Setup"
    assert sum(first["recent"][0]["activity"]) == 22
    again = ask(live, both, both)
    assert ("names" in again, again["ports"], again["screens"]) == (False, [], [])
    site.console("sw1")
    assert wait_until(lambda: ask(live)["ports"], "the change")[0]["clients"] == ["root"]
    site.daemon.reload(site.config(port_entry(device) + web_user("kim", "read", ports=["x*"])))
    wait_until(lambda: ask(live).get("names") == [], "the port to go")
