"""Runs pyghmi's BMC. Its host echoes, shows a BREAK as <BREAK>, and starts switched on."""

import sys

from pyghmi.ipmi import bmc, console
from pyghmi.ipmi.private.session import Session

from support.bmc.own import PASSWORD, USER

heard = bytearray()
receive = console.ServerConsole._got_sol_payload


def receive_and_show_breaks(self, payload):
    if not isinstance(payload, dict) and payload[3] & 0x10 and payload[0] != self.remseq:
        heard.extend(b"<BREAK>")
    receive(self, payload)


class Server(bmc.Bmc):
    power = "on"
    iohandler = staticmethod(heard.extend)

    def is_active(self):
        return True

    def get_power_state(self):
        return self.power

    def power_on(self):
        self.power = "on"

    def power_off(self):
        self.power = "off"


console.ServerConsole._got_sol_payload = receive_and_show_breaks
server = Server({USER: PASSWORD}, port=int(sys.argv[1]), address="127.0.0.1")
while True:
    Session.wait_for_rsp(0.5)
    while heard and server.sol and not server.sol.awaitingack:
        # Its own pieces are one byte larger than an acknowledgement can count.
        piece = bytes(heard[:200])
        del heard[:200]
        server.sol.send_data(piece)
