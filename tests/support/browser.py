"""Chromium, for the tests of the page. Name this and `support.web` in `pytest_plugins`."""

import contextlib
import shutil
import socket
import threading

import pytest
from playwright.sync_api import expect, sync_playwright

from support.wait import TIMEOUT

# One worker runs them all, so there is never more than one browser.
ON_ONE_WORKER = pytest.mark.xdist_group("browser")
DESKTOP = {"viewport": {"width": 1280, "height": 800}}
PHONE = {"viewport": {"width": 390, "height": 760}, "is_mobile": True, "has_touch": True}
PATIENCE_MS = 2000 * TIMEOUT


@pytest.fixture(scope="module")
def chromium():
    """Playwright keeps an event loop running in this thread, so it must not outlive the module."""
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        path = shutil.which("chromium")
        assert path, "chromium is not on PATH; tests/install gets it"
        arguments = ["--disable-gpu", "--disable-quic", "--no-proxy-server"]
        yield playwright.chromium.launch(executable_path=path, args=arguments)


@pytest.fixture
def browse(chromium, own):
    """Open an address in a fresh profile. A script's error or a foreign request fails the test."""
    faults = []

    def start(url, cookie=None, screen=DESKTOP):
        context = own(chromium.new_context(**screen))
        context.set_default_timeout(PATIENCE_MS)
        context.grant_permissions(["clipboard-read", "clipboard-write"])
        origin = "/".join(url.split("/")[:3])
        if cookie:
            name, value = cookie.split("=", 1)
            context.add_cookies([{"name": name, "value": value, "url": origin}])
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda it: it.url.startswith(origin) or faults.append(it.url))
        page.on("console", lambda it: "Security Policy" in it.text and faults.append(it.text))
        page.goto(url)
        return page

    yield start
    assert faults == []


@pytest.fixture
def visit(browse):
    """Open a view of a site, already logged in."""

    def start(site, view="", user="root", url=None, **options):
        return browse(f"{url or site.url}/#/{view}", site.log_in(user)["Cookie"], **options)

    return start


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def screen_text(page):
    return page.locator(".xterm-rows")


def wait_until_attached(page):
    expect(page.locator(".console")).to_have_attribute("data-phase", "open")
    return page


class Cable:
    """Relays a loopback port to another, and can be pulled. The server is not told of that."""

    def __init__(self, port, to):
        self.url, self.is_in = f"http://127.0.0.1:{port}", True
        self._listener = socket.create_server(("127.0.0.1", port))
        self._pairs = []
        threading.Thread(target=self._accept, args=(to,), daemon=True).start()

    def _accept(self, to):
        with contextlib.suppress(OSError):
            while near := self._listener.accept()[0]:
                if not self.is_in:
                    near.close()
                    continue
                far = socket.create_connection(("127.0.0.1", to))
                self._pairs.append((near, far))
                for ends in (near, far), (far, near):
                    threading.Thread(target=self._relay, args=ends, daemon=True).start()

    def _relay(self, source, sink):
        with contextlib.suppress(OSError):
            while data := source.recv(65536):
                sink.sendall(data)

    def pull(self):
        self.is_in = False
        self._shut(near for near, _ in self._pairs)

    def _shut(self, sockets):
        for each in list(sockets):
            with contextlib.suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)

    def close(self):
        sockets = [self._listener, *(end for pair in self._pairs for end in pair)]
        self._shut(sockets)
        for each in sockets:
            each.close()
