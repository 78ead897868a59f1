"""A daemon with a web listener, and scripted clients for its API. Name this in `pytest_plugins`."""

import contextlib
import hashlib
import http.client
import json
import time
from urllib.parse import urlencode

import pytest
from websockets.sync.client import connect

from support.users import user
from support.wait import TIMEOUT

ALL_RIGHTS = "write", "break", "control", "manage", "power"


def token(name):
    return f"the-token-of-{name}"


def bearer(name):
    return {"Authorization": f"Bearer {token(name)}"}


def web_user(name, *rights, **options):
    """A user who has both a password and a token."""
    digest = hashlib.sha256(token(name).encode()).hexdigest()
    return user(name, *rights, **options) + f'token_hashes = ["sha256:{digest}"]\n'


class Site:
    """`root` may do everything, and makes each request that has no other `headers`."""

    def __init__(self, port, own):
        self.port, self._own = port, own
        self.url = f"http://127.0.0.1:{port}"
        self.daemon = self.tls = None

    def config(self, rest, web="", server=""):
        root = web_user("root", *ALL_RIGHTS) + "admin = true\n"
        table = ", ".join(filter(None, [f"listen = {self.port}", web]))
        return f"[server]\nweb = {{ {table} }}\n{server}\n{root}{rest}"

    def open(self, method, path, body=None, headers=None, source="127.0.0.1"):
        """Return the response once its head has come. A path with no `/` in front is the API's."""
        kind = http.client.HTTPSConnection if self.tls else http.client.HTTPConnection
        options = {"context": self.tls} if self.tls else {}
        connection = self._own(
            kind("127.0.0.1", self.port, timeout=TIMEOUT, source_address=(source, 0), **options)
        )
        body = body if isinstance(body, bytes | None) else json.dumps(body)
        path = path if path.startswith("/") else f"/api/v1/{path}"
        connection.request(method, path, body, bearer("root") if headers is None else headers)
        response = connection.getresponse()
        response.connection = connection
        return response

    def request(self, *args, **options):
        """The response has its whole body as `text`, and as `json` if it is that."""
        response = self.open(*args, **options)
        response.content = response.read()
        response.text = response.content.decode(errors="replace")
        if response.content and response.getheader("Content-Type") == "application/json":
            response.json = json.loads(response.text)
        response.connection.close()
        return response

    def get(self, path, **options):
        return self.request("GET", path, **options)

    def post(self, path, body=None, **options):
        return self.request("POST", path, body, **options)

    def log_in(self, name):
        """Return the headers that this user's browser would send."""
        response = self.post("session", {"token": token(name)}, headers={})
        assert response.status == 200, response.text
        return {"Cookie": response.getheader("Set-Cookie").split(";")[0], "Origin": self.url}

    def websocket(self, path, headers=None, **query):
        text = urlencode({key: str(value).lower() for key, value in query.items()})
        opening = connect(
            f"{'wss' if self.tls else 'ws'}://127.0.0.1:{self.port}/api/v1/{path}?{text}",
            additional_headers=bearer("root") if headers is None else headers,
            ssl=self.tls,
            proxy=None,
            open_timeout=TIMEOUT,
            close_timeout=1,
            ping_interval=None,
            max_size=None,
        )
        stack = self._own(contextlib.ExitStack())
        return stack.enter_context(opening)

    def console(self, port, headers=None, **query):
        return WebConsole(self.websocket(f"ports/{port}/console", headers, **query))


class WebConsole:
    """Keeps a console's bytes apart from its messages. `place` is where to resume from."""

    def __init__(self, socket):
        self.socket, self.data, self.messages = socket, b"", []
        self.place = self._next_place = None

    def write(self, data):
        self.socket.send(data)

    def tell(self, kind, **fields):
        self.socket.send(json.dumps({"type": kind} | fields))

    def _receive_until(self, found):
        deadline = time.monotonic() + TIMEOUT
        while not (value := found()):
            frame = self.socket.recv(deadline - time.monotonic())
            if isinstance(frame, bytes):
                self.data += frame
                self.place = self._next_place
            else:
                self.messages.append(json.loads(frame))
                self._next_place = self.messages[-1].get("place", self._next_place)
        return value

    def read_until(self, marker):
        self._receive_until(lambda: marker in self.data)
        before, _, self.data = self.data.partition(marker)
        return before + marker

    def expect(self, data):
        assert self.read_until(data) == data

    def message(self, kind):
        """Remove and return the first of this type."""
        found = self._receive_until(lambda: [m for m in self.messages if m["type"] == kind])[0]
        self.messages.remove(found)
        return found


@pytest.fixture
def new_site(free_port, serve, own):
    def start(rest, **keys):
        site = Site(free_port(), own)
        site.daemon = serve(site.config(rest, **keys))
        return site

    return start


def port_entry(device, keys="", name="sw1"):
    return f'[ports.{name}]\ndevice = "{device}"\n{keys}\n'


@pytest.fixture
def sw1_site(new_site, device):
    """Starts a site whose port `sw1` is up, on `device`. `keys` may go on with further tables."""

    def start(keys="", **options):
        site = new_site(port_entry(device, keys), **options)
        site.daemon.wait_for_state("sw1", "up")
        return site

    return start
