"""Mock power switches over HTTP: a PDU with digest authentication, and a Redfish BMC."""

import base64
import hashlib
import json
import re
import ssl
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.request import parse_http_list, parse_keqv_list

USER, PASSWORD = "admin", "open-sesame"


class Handler(BaseHTTPRequestHandler):
    def handle_any(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
        is_known = self.server.knows(self.command, self.headers.get("Authorization", ""))
        status, answer = self.server.answer(self, body) if is_known else (401, None)
        text = b"" if answer is None else json.dumps(answer, indent=2).encode()
        self.send_response(status)
        if not is_known:
            self.send_header("WWW-Authenticate", self.server.challenge)
        self.send_header("Content-Length", str(len(text)))
        self.end_headers()
        self.wfile.write(text)

    do_GET = do_PUT = do_POST = handle_any

    def log_message(self, *_):
        """`switched` is the record."""


class Switch(ThreadingHTTPServer):
    """`switched` lists each order that was carried out, as `(what, is_on)`."""

    def __init__(self, port, certificate=None):
        super().__init__(("127.0.0.1", port), Handler)
        self.switched = []
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(certificate.cert, certificate.key)
            self.socket = context.wrap_socket(self.socket, server_side=True)
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()

    def is_on(self, what):
        return dict(self.switched).get(what, False)

    def close(self):
        self.shutdown()
        self.server_close()


def md5(*words):
    return hashlib.md5(":".join(words).encode()).hexdigest()


class Pdu(Switch):
    challenge = 'Digest realm="pdu", nonce="1234", qop="auth"'

    def knows(self, method, authorization):
        scheme, _, fields = authorization.partition(" ")
        if scheme != "Digest":
            return False
        told = parse_keqv_list(parse_http_list(fields))
        secret, request = md5(USER, "pdu", PASSWORD), md5(method, told["uri"])
        return told["response"] == md5(secret, "1234", told["nc"], told["cnonce"], "auth", request)

    def answer(self, request, body):
        path = re.fullmatch(r"/restapi/relay/outlets/([0-7])/(\w+)/", request.path)
        match request.command, path and path[2], body:
            case "GET", "physical_state", "":
                return 200, self.is_on(int(path[1]))
            case "PUT", "state", "value=true" | "value=false" if "X-CSRF" in request.headers:
                self.switched.append((int(path[1]), body == "value=true"))
                return 204, None
        return 404, None


class Redfish(Switch):
    challenge = 'Basic realm="bmc"'
    SYSTEM = "/redfish/v1/Systems/1"

    def knows(self, _, authorization):
        return authorization == f"Basic {base64.b64encode(f'{USER}:{PASSWORD}'.encode()).decode()}"

    def answer(self, request, body):
        asked = request.command, request.path, request.headers["Content-Type"]
        if asked[:2] == ("GET", self.SYSTEM):
            return 200, {"Id": "1", "PowerState": "On" if self.is_on("1") else "Off", "Name": "db2"}
        if asked == ("POST", f"{self.SYSTEM}/Actions/ComputerSystem.Reset", "application/json"):
            self.switched.append(
                ("1", {"On": True, "ForceOff": False}[json.loads(body)["ResetType"]])
            )
            return 204, None
        return 404, None
