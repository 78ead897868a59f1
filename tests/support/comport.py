"""RFC 2217 clients: a scripted one, and the command lines of the real ones."""

from support.client import COM_PORT, IAC, SB, SE, WILL, Telnet, escape

SIGNATURE, BAUD, DATASIZE, PARITY, STOPSIZE, CONTROL, LINESTATE, MODEMSTATE = range(8)
SUSPEND, RESUME, LINESTATE_MASK, MODEMSTATE_MASK, PURGE = range(8, 13)

# The values of CONTROL.
FLOW_QUERY, FLOW_NONE, FLOW_XONXOFF, FLOW_RTSCTS, BREAK_QUERY, BREAK_ON, BREAK_OFF = range(7)
DTR_QUERY, DTR_ON, DTR_OFF, RTS_QUERY, RTS_ON, RTS_OFF, INBOUND_QUERY = range(7, 14)

ANSWER = 100


def request(code, value=None):
    """The wire bytes of one request."""
    body = b"" if value is None else value.to_bytes(4 if code == BAUD else 1, "big")
    return bytes([IAC, SB, COM_PORT, code]) + escape(body) + bytes([IAC, SE])


class ComPort(Telnet):
    def __init__(self, port):
        super().__init__(port)
        self.command(WILL, COM_PORT)

    def ask(self, code, value):
        self.write(request(code, value))
        return self.answer(code)

    def answer(self, code):
        """The value of the next answer or notification with this code."""
        return int.from_bytes(self.wait_for_command(SB, COM_PORT, code + ANSWER)[3:], "big")


def url(port):
    return f"rfc2217://127.0.0.1:{port}"


def kermit(port, *commands):
    """Exits 0 only if every command succeeds."""
    no_questions = "set exit warning off", "set command more-prompting off"
    script = (*no_questions, f"set host 127.0.0.1 {port} /telnet", *commands)
    return "kermit", "-Y", "-C", "".join(f"{each}, if fail exit 1, " for each in script) + "exit 0"


def gensiot(port):
    return "gensiot", f"telnet(rfc2217),tcp,127.0.0.1,{port}"
