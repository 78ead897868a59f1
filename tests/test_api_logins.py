"""Who the web listener lets in: logins, cookies, hosts, origins, proxies, TLS and bounds."""

import base64
import gzip
import re

import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus

from support.tls import Authority
from support.users import PASSWORD
from support.wait import TIMEOUT, wait_until
from support.web import bearer, port_entry, token, web_user

pytest_plugins = ["support.web"]

PROXY, ELSEWHERE = "127.0.0.2", "127.0.0.3"
BEHIND_A_PROXY = f'trusted_proxies = ["{PROXY}"], user_header = "X-User", hosts = ["rack.test"]'


def basic(name, password=PASSWORD):
    return {"Authorization": "Basic " + base64.b64encode(f"{name}:{password}".encode()).decode()}


def test_every_route_but_the_login_and_the_document_needs_a_login(sw1_site):
    site = sw1_site()
    paths = site.get("openapi.json").json["paths"] | {"/live": ["get"]}
    routes = {(method.upper(), path[1:]) for path in paths for method in paths[path]}
    for method, path in routes - {("POST", "session"), ("GET", "openapi.json")}:
        response = site.request(method, path.format(port="sw1"), headers={})
        assert (response.status, response.json["kind"]) == (401, "denied"), path


def test_a_password_a_token_and_a_cookie_each_name_their_user(sw1_site):
    site = sw1_site(web_user("kim", "read"))
    for headers in basic("kim"), bearer("kim"), site.log_in("kim"):
        assert site.get("session", headers=headers).json["user"] == "kim"


@pytest.mark.parametrize("headers", [basic("root", "wrong"), basic("nobody"), bearer("nobody")])
def test_a_wrong_login_is_refused_and_audited(sw1_site, headers):
    site = sw1_site()
    assert site.get("ports", headers=headers).status == 401
    site.daemon.wait_for_log(r"audit: refused .* via=web: login: ")
    assert token("nobody") not in site.daemon.log


def test_the_cookie_is_kept_from_scripts_and_other_sites_and_expires(sw1_site):
    response = sw1_site().post("session", {"user": "root", "password": PASSWORD}, headers={})
    value, *attributes = response.getheader("Set-Cookie").split("; ")
    assert {"HttpOnly", "SameSite=Strict", "Max-Age=43200"} <= set(attributes)
    assert len(value.split("=")[1]) >= 32


def test_a_logout_ends_the_cookie_and_all_that_it_has_open(sw1_site):
    site = sw1_site()
    browser, other = site.log_in("root"), site.log_in("root")
    console, live = site.console("sw1", browser), site.websocket("live", browser)
    events = site.open("GET", "events", headers=browser)
    assert site.request("DELETE", "session", headers=browser).status == 200
    assert console.message("closed")["reason"] == "this login has ended"
    with pytest.raises(ConnectionClosed):
        live.recv(TIMEOUT)
    events.read()
    assert site.get("ports", headers=browser).status == 401
    assert site.get("ports", headers=other).status == 200


def test_a_cookie_ends_for_good_when_a_reload_takes_its_user_away(sw1_site, device):
    kim = web_user("kim", "write")
    site = sw1_site(kim)
    browser, other = site.log_in("kim"), site.log_in("root")
    console = site.console("sw1", browser)
    site.daemon.reload(site.config(port_entry(device)))
    assert "no longer valid" in console.message("closed")["reason"]
    site.daemon.reload(site.config(port_entry(device, kim)))
    assert site.get("ports", headers=browser).status == 401
    assert site.get("ports", headers=other).status == 200


def test_a_users_oldest_cookie_makes_room(sw1_site):
    site = sw1_site()
    cookies = [site.log_in("root") for _ in range(33)]
    assert [site.get("session", headers=each).status for each in cookies[:2]] == [401, 200]


def test_a_change_or_a_websocket_by_cookie_needs_our_own_origin(sw1_site):
    site = sw1_site()
    browser = site.log_in("root")
    assert site.post("ports/sw1/cancel", headers=browser).status == 200
    origins = "http://other.test", "null", "http://127.0.0.1:1", f"{site.url}.other.test"
    foreign = [login | {"Origin": each} for each in origins for login in (browser, bearer("root"))]
    for headers in {"Cookie": browser["Cookie"]}, *foreign:
        assert site.post("ports/sw1/cancel", headers=headers).status == 403
        for path in "live", "ports/sw1/console":
            with pytest.raises(InvalidStatus, match="403"):
                site.websocket(path, headers)
    login = {"user": "root", "password": PASSWORD}
    assert site.post("session", login, headers={"Origin": origins[0]}).status == 403


def test_only_addresses_localhost_and_listed_names_are_our_host(sw1_site):
    site = sw1_site(web='hosts = ["rack.test"]')
    for host in "localhost:9", "[::1]:9", "192.0.2.7", "RACK.test:9":
        assert site.get("/", headers={"Host": host}).status == 200
    for host in "other.test", "rack.test.other.test", "127.0.0.1.other.test", "":
        assert "`hosts`" in site.get("ports", headers=bearer("root") | {"Host": host}).text


def test_only_a_trusted_proxy_names_the_user_and_the_address(sw1_site):
    site = sw1_site(web_user("kim", "write"), web=BEHIND_A_PROXY)
    headers = {"X-User": "kim", "X-Forwarded-For": "198.51.100.1, 192.0.2.7"}
    assert site.get("ports", headers=headers, source=ELSEWHERE).status == 401
    assert site.get("ports", headers={"X-User": "nobody"}, source=PROXY).json["ports"] == []
    assert site.get("ports", headers={"X-User": "KIM"}, source=PROXY).status == 403
    assert site.post("ports/sw1/kick", headers=headers, source=PROXY).status == 403
    page = headers | {"Origin": "https://rack.test"}
    assert site.post("ports/sw1/send", {"text": ""}, headers=page, source=PROXY).status == 200
    site.daemon.wait_for_log(r"port=sw1 user=kim address=192\.0\.2\.7:")
    site.get("ports/sw1/screen", headers=headers | bearer("root"), source=ELSEWHERE)
    site.daemon.wait_for_log(rf"screen port=sw1 user=root address={ELSEWHERE}:")


def test_allow_shuts_an_address_out_also_after_a_reload(sw1_site, device):
    site = sw1_site(web='allow = ["127.0.0.1"]')
    assert site.get("/", source=ELSEWHERE).status == 403
    console = site.console("sw1")
    site.daemon.reload(site.config(port_entry(device), web=f'allow = ["{ELSEWHERE}"]'))
    assert "is not allowed" in console.message("closed")["reason"]
    assert site.get("ports", source=ELSEWHERE).status == 200


def test_with_tls_the_api_and_the_console_work_and_the_cookie_is_secure(sw1_site, device, folder):
    authority = Authority(folder / "ca")
    site = sw1_site(web="tls = true", server=authority.server_keys())
    site.tls = authority.context()
    login = site.post("session", {"token": token("root")}, headers={})
    assert login.getheader("Set-Cookie").endswith("; Secure")
    assert site.get("ports", headers=bearer("root") | {"Origin": site.url}).status == 403
    console = site.console("sw1")
    console.write(b"in")
    device.expect(b"in")
    device.write_in_background(b"out" * 100_000)
    console.expect(b"out" * 100_000)


def test_a_bad_or_oversized_head_is_refused(sw1_site, tcp):
    site = sw1_site()
    assert site.get("/", headers={"X-Padding": "x" * 40_000}).status == 431
    client = tcp(site.port)
    client.write(b"\x00\xff hello\r\n\r\n")
    assert client.read_to_end().startswith(b"HTTP/1.1 400")


def test_idle_strangers_make_room_for_a_user(sw1_site, tcp):
    site = sw1_site()
    console = site.console("sw1")
    strangers = [tcp(site.port) for _ in range(256)]
    assert strangers[0].read_to_end() == b""
    assert site.get("ports").status == 200
    console.tell("take")
    assert "you have the keyboard" in console.message("notice")["text"]


def test_the_page_is_built_in_with_a_strict_policy_and_can_be_cached(sw1_site):
    site = sw1_site()
    page = site.get("/", headers={})
    assert re.findall(r'(?:src|href)="(.*?)"', page.text) == ["icon.svg", "app.css", "app.js"]
    policy = set(page.getheader("Content-Security-Policy").split("; "))
    assert {"default-src 'none'", "script-src 'self'", "frame-ancestors 'none'"} <= policy
    packed = site.get("/app.js", headers={"Accept-Encoding": "br, gzip"})
    assert gzip.decompress(packed.content) == site.get("/app.js", headers={}).content
    assert site.get("/app.js", headers={"If-None-Match": packed.getheader("ETag")}).status == 304


def test_a_users_token_does_not_work_in_a_link(sw1_site):
    assert sw1_site().get(f"/?token={token('root')}", headers={}).getheader("Set-Cookie") is None


def test_a_forwarded_address_counts_whatever_stands_before_it(sw1_site):
    site = sw1_site(web=BEHIND_A_PROXY)
    headers = bearer("root") | {"X-Forwarded-For": "\xe9, 192.0.2.7"}
    site.get("ports/sw1/screen", headers=headers, source=PROXY)
    site.daemon.wait_for_log(r"screen port=sw1 user=root address=192\.0\.2\.7:")


def test_a_guesser_who_hangs_up_is_logged_without_the_unknown_name(sw1_site, tcp):
    site = sw1_site()
    secret = base64.b64encode(b"a-secret-in-the-wrong-field:").decode()
    request = f"GET /api/v1/ports HTTP/1.1\r\nHost: 127.0.0.1\r\nAuthorization: Basic {secret}"

    def guess():
        client = tcp(site.port)
        client.write(f"{request}\r\n\r\n".encode())
        client.drain(0.3)
        client.reset()
        return "user=? " in site.daemon.log

    wait_until(guess, "the refusal in the journal")
    assert "a-secret" not in site.daemon.log


def test_many_requests_with_one_token_pass_side_by_side(sw1_site, tcp):
    site = sw1_site()
    head = f"Host: 127.0.0.1\r\nAuthorization: Bearer {token('root')}"
    clients = [tcp(site.port) for _ in range(150)]
    for client in clients:
        client.write(f"GET /api/v1/ports HTTP/1.1\r\n{head}\r\n\r\n".encode())
    for client in clients:
        client.expect(b"HTTP/1.1 200")


def test_a_reload_that_replaces_its_callers_token_answers_that_it_worked(sw1_site):
    site = sw1_site()
    config = site.daemon.config
    config.write_text(re.sub(r"sha256:\w+", "sha256:" + "0" * 64, config.read_text()))
    assert site.post("reload").status == 200
    assert site.get("ports").status == 401


def test_the_wall_is_audited_and_a_send_to_a_rack_is_bounded(new_site):
    site = new_site('[ports."p{n}"]\neach = "1-20"\ndevice = "/nonexistent/{n}"')
    site.websocket("live").send('{"recent": [], "screens": ["p7"]}')
    site.daemon.wait_for_log("screen port=p7 user=root")
    assert "16 MiB in all" in site.post("ports/*/send", {"text": "x" * 1_000_000}).text
