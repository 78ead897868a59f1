"""Checks on the path between a client and a device."""

EVERY_BYTE = bytes(range(256)) + b"\r\n\r\0\xff\xff\r"


def assert_wired(client, device):
    """What the client has not read so far is skipped."""
    client.write(b"ping")
    device.expect(b"ping")
    device.write(b"pong")
    client.read_until(b"pong")
