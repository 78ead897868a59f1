"""One of the guest's serial ports, served as `console` by a daemon in the guest."""

UARTS = ["16550", "ftdi"]

# Emulation on a busy host delays the end of a BREAK or a pause. It never shortens one.
LATE_MS = 1500


def port_table(name, uart, port, keys="", protocol="telnet"):
    """`uart` may also be the text of a `usb` table."""
    device = f"usb = {uart}" if isinstance(uart, str) else f'device = "{uart}"'
    return f'[ports.{name}]\n{device}\n{protocol} = "0.0.0.0:{port}"\n{keys}\n'


class Served:
    """`port` leads to its listener from the host."""

    def __init__(self, guest, guest_serve, uart, keys="", protocol="telnet"):
        self.port = guest.forward()
        self.daemon = guest_serve(port_table("console", uart, self.port, keys, protocol))

    def status(self):
        return self.daemon.status("console")

    def wait_for_state(self, state):
        self.daemon.wait_for_state("console", state)

    def wait_for_clients(self, count):
        self.daemon.wait_for_clients("console", count)
