"""Checks on the path between a client and a device."""

EVERY_BYTE = bytes(range(256)) + b"\r\n\r\0\xff\xff\r"


def assert_wired(client, device, *, skip_input=False, skip_output=False):
    """Bytes pass both ways, with nothing before them.

    `skip_input` passes over what the device has not read so far, and `skip_output` the client.
    """
    client.write(b"ping")
    (device.read_until if skip_input else device.expect)(b"ping")
    device.write(b"pong")
    (client.read_until if skip_output else client.expect)(b"pong")
