"""One of the guest's serial ports, served as `console` by a daemon in the guest."""

from support.wait import wait_until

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

    def wait_for_counters(self, **wanted):
        seen = {}

        def reached():
            seen.update(self.status()["counters"])
            return wanted.items() <= seen.items()

        try:
            wait_until(reached, wanted)
        except AssertionError as error:
            error.add_note(f"The counters: {seen}")
            raise

    def wait_for_ledger(self):
        """Return the counters once no input waits, having checked that they add up."""

        def settled():
            status = self.status()
            return status["queued_input_bytes"] == 0 and status["counters"]

        counters = wait_until(settled, "the input queue to empty")
        accounted = counters["bytes_to_device"] + counters["input_dropped_bytes"]
        assert counters["bytes_from_clients"] == accounted, counters
        return counters
