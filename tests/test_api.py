"""The commands over HTTP, their errors, the events, and the documents that describe them."""

import json
import re

import pytest
from openapi_schema_validator import validate as validate_value
from openapi_spec_validator import validate

from support.docs import example
from support.paths import ROOT
from support.process import run
from support.users import password_hash
from support.wait import wait_until
from support.web import bearer, port_entry, token, web_user

pytest_plugins = ["support.web"]

SEQUENCE = '[sequences.hello]\nsteps = [{ send = "hello" }]\n'
STUCK = '[sequences.stuck]\nsteps = [{ send = "begun" }, { expect = "never", timeout = "5m" }]\n'


def logged(site, device, text):
    device.write(text)
    last = text.decode().splitlines()[-1]
    wait_until(lambda: last in site.get("ports/sw1/log").text, "the log to have it")


def next_event(stream, kind):
    while (line := stream.readline()) != f"event: {kind}\n".encode():
        assert line, "the stream ended"
    return json.loads(stream.readline().removeprefix(b"data: "))


def test_the_ports_are_those_of_status(sw1_site):
    site = sw1_site('description = "Top of rack"')
    assert site.get("ports").json["ports"] == site.daemon.status()["ports"]
    assert site.get("ports/sw1").json["ports"] == [site.daemon.status("sw1")]
    assert site.get("list?ports=sw%2A").json == json.loads(site.daemon.run("list", "--json").stdout)
    assert site.get("ports/s%77%3F").json["ports"][0]["description"] == "Top of rack"


def test_commands_act_on_the_device_and_are_audited(sw1_site, device):
    site = sw1_site(SEQUENCE)
    assert site.post("ports/sw1/run", {"sequence": "hello"}).status == 200
    device.expect(b"hello")
    changed = site.post("ports/sw1/set", {"baud": 19200, "format": "8N2"})
    assert changed.json["ports"][0]["message"] == "sw1: 19200 8N2"
    assert "BREAK sent, 600 ms" in site.post("ports/sw1/break", {"millis": 600}).text
    site.daemon.wait_for_log(r"audit: BREAK port=sw1 user=root address=127.0.0.1:\d+ via=web")
    for command, state in ("release", "released"), ("acquire", "up"):
        assert site.post(f"ports/sw1/{command}").status == 200
        assert site.daemon.status("sw1")["state"] == state


def test_text_is_typed_as_it_is_given(sw1_site, device):
    text = "--help 'a' \"b\" \\ $c é"
    site = sw1_site()
    assert site.post("ports/sw1/send", {"text": text, "enter": False}).status == 200
    device.expect(text.encode())
    device.assert_quiet()


def test_power_runs_the_ports_program(sw1_site, folder):
    site = sw1_site(f'power = {{ on = ["/bin/touch", "{folder}/on"], off = ["/bin/true"] }}')
    assert site.post("ports/sw1/power", {"action": "on"}).status == 200
    assert (folder / "on").exists()


def test_an_admin_reloads(sw1_site, device):
    site = sw1_site(web_user("kim", "write"))
    assert site.post("reload", headers=bearer("kim")).status == 403
    site.daemon.write_config(site.config(port_entry(device)))
    assert site.post("reload").json["users"]["removed"] == ["kim"]


def test_each_error_has_its_kind_its_status_and_its_cause(sw1_site):
    gone = port_entry("/nonexistent/tty", name="gone")
    site = sw1_site(gone + web_user("kim", "read", ports=["sw1"]))
    site.daemon.wait_for_log("gone.*/nonexistent/tty")
    for request, body, user, status, kind, cause in [
        ("GET ports/sw2", None, "root", 404, "not_found", "did you mean sw1"),
        ("GET ports/gone", None, "kim", 404, "not_found", 'there is no port "gone"'),
        ("GET ports/gone/log", None, "kim", 404, "not_found", 'there is no port "gone"'),
        ("POST ports/sw1/break", None, "kim", 403, "denied", "lacks the break right"),
        ("POST ports/gone/break", None, "root", 503, "device_down", "no BREAK was sent"),
        ("POST ports/sw1/set", {"format": "9Q1"}, "root", 400, "invalid", "9Q1"),
        ("POST ports/sw1/set", {}, "root", 400, "invalid", "--baud"),
        ("POST ports/sw1/set", {"buad": 300}, "root", 400, "invalid", "did you mean baud"),
        ("POST ports/sw1/set", {"baud": [1]}, "root", 400, "invalid", "baud must be a number"),
        ("POST ports/sw1/send", {}, "root", 400, "invalid", 'needs the argument "text"'),
        ("POST ports/sw1/send", b"text=hi", "root", 400, "invalid", "as a JSON object"),
        ("POST ports/sw1/send", b" " * 1048577, "root", 413, "invalid", "more than 1048576"),
        ("GET search?regex=(", None, "root", 400, "invalid", "("),
        ("GET search?since=teatime", None, "root", 400, "invalid", "give an age"),
        ("GET ports/sw1/cast?until=2001-01-01", None, "root", 404, "not_found", "that time"),
        ("GET ports/sw1/break", None, "root", 405, "invalid", "takes POST"),
        ("GET ports/sw1/console", None, "root", 400, "invalid", "needs a WebSocket"),
        ("POST ports/sw1/explode", None, "root", 404, "not_found", "no such route"),
    ]:
        response = site.request(*request.split(), body, bearer(user))
        assert (response.status, response.json["kind"]) == (status, kind), request
        assert cause in response.json["message"], request


def test_a_request_whose_client_has_left_is_withdrawn(sw1_site, device, tcp):
    site = sw1_site(STUCK + SEQUENCE)

    def ask_to_run(name):
        client, body = tcp(site.port), json.dumps({"sequence": name})
        client.write(
            f"POST /api/v1/ports/sw1/run HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(body)}"
            f"\r\nAuthorization: Bearer {token('root')}\r\n\r\n{body}".encode()
        )
        return client

    first = ask_to_run("stuck")
    device.expect(b"begun")
    second = ask_to_run("hello")
    second.half_close()
    second.read_to_end()
    assert "cancelled sequence stuck" in site.post("ports/sw1/cancel").text
    first.read_until(b"409 Conflict")
    site.post("ports/sw1/send", {"text": "next"})
    device.expect(b"next\r")


def test_logs_are_read_searched_and_cast(sw1_site, device):
    site = sw1_site()
    logged(site, device, b"one\r\nlink DOWN\r\nthree\r\n")
    assert site.get("ports/sw1/log?raw=true&lines=1").text == "three\r\n"
    hits = site.get("search?regex=down&ignore_case=true&context=1").text.splitlines()
    assert [(hit["text"], hit["match"]) for hit in map(json.loads, hits)] == [
        ("one", False),
        ("link DOWN", True),
        ("three", False),
    ]
    plain = site.daemon.run("search", "sw1", "DOWN").stdout
    assert site.get("search?ports=sw1&regex=DOWN&format=text").text == plain
    nothing = site.get("search?regex=absent")
    assert (nothing.status, nothing.text) == (200, "")
    assert "link DOWN" in site.get("ports/sw1/cast").text
    assert site.get("ports/sw1/screen").json["lines"][:3] == ["one", "link DOWN", "three"]


def test_a_followed_search_goes_on_until_its_user_is_taken_away(sw1_site, device):
    site = sw1_site(web_user("kim", "read"))
    logged(site, device, b"earlier\r\n")
    stream = site.open("GET", "search?regex=later&follow=true", headers=bearer("kim"))
    device.write(b"later\r\n")
    assert json.loads(stream.readline())["text"] == "later"
    site.daemon.reload(site.config(port_entry(device)))
    with pytest.raises(Exception, match="IncompleteRead"):
        stream.read()


def test_events_tell_of_devices_clients_and_triggers_that_the_user_may_read(
    sw1_site, device, new_device
):
    trigger = '[triggers.panic]\nmatch = "panic"\nexec = ["/bin/true"]\n'
    others = port_entry(new_device(), name="secret") + web_user("kim", "read", ports=["sw1"])
    site = sw1_site(others + trigger)
    stream = site.open("GET", "events", headers=bearer("kim"))
    assert stream.getheader("Content-Type") == "text/event-stream"
    site.console("secret")
    site.console("sw1")
    attach = next_event(stream, "attach")
    assert attach["port"] == "sw1" and attach["client"].startswith("web root@127.0.0.1:")
    device.write(b"panic\r\n")
    assert next_event(stream, "trigger")["name"] == "panic"
    device.unplug()
    assert next_event(stream, "down")["port"] == "sw1"
    device.plug()
    assert next_event(stream, "up")["port"] == "sw1"
    site.daemon.reload(site.config(port_entry(device)))
    assert b"secret" not in stream.read()


def test_the_openapi_document_is_valid_and_true_of_the_answers(sw1_site):
    site = sw1_site()
    site.console("sw1")
    document = site.get("openapi.json", headers={}).json
    validate(document)
    for method, path, body in [
        ("get", "/ports", None),
        ("get", "/session", None),
        ("get", "/ports/{port}/screen", None),
        ("post", "/ports/{port}/send", {"text": "", "timeout_ms": 50}),
        ("post", "/ports/{port}/set", {"baud": 300}),
        ("post", "/ports/{port}/probe", {"listen_only": True}),
        ("post", "/reload", {}),
    ]:
        operation = document["paths"][path][method]
        answer = site.request(method.upper(), path[1:].format(port="sw1"), body).json
        pairs = [(answer, operation["responses"]["200"]), (body, operation.get("requestBody"))]
        for value, described in pairs[: 1 if body is None else 2]:
            schema = described["content"]["application/json"]["schema"]
            validate_value(value, schema | {"components": document["components"]})


def test_the_manual_names_every_argument(sw1_site):
    manual = (ROOT / "docs/api.md").read_text()
    for methods in sw1_site().get("openapi.json").json["paths"].values():
        for operation in methods.values():
            body = operation.get("requestBody", {}).get("content", {}).get("application/json", {})
            names = [each["name"] for each in operation.get("parameters", [])]
            for name in {*names, *body.get("schema", {}).get("properties", {})} - {"port"}:
                assert re.search(f"`{name}[`=]", manual), (operation["operationId"], name)


def test_the_curl_examples_work(sw1_site, device, folder):
    site = sw1_site()
    logged(site, device, b"link up\r\n")
    device.start("sh", "-c", "head -c 13 >/dev/null; echo Version 42; exec cat")
    env = {"API": f"{site.url}/api/v1", "TOKEN": token("root"), "no_proxy": "*"}
    printed = run("bash", "-ec", example("api.md", "Examples", "sh"), env=env, cwd=folder).stdout
    for part in '"state": "up"', "115200 8N1", "Version 42", "BREAK sent", '"text":"link up"':
        assert part in printed
    assert json.loads((folder / "sw1.cast").read_text().splitlines()[0])["version"] == 2


@pytest.mark.parametrize("heading", ["Switching it on", "Behind a proxy"])
def test_the_configs_in_the_manual_pass_the_check(rackline, folder, heading):
    (folder / "web.toml").write_text(example("web.md", heading).replace("HASH", password_hash()))
    assert rackline("check", "--config", "web.toml", check=False).returncode == 0
