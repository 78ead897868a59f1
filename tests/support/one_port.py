"""A port with a telnet listener: its config, and a check that a client is through to its device."""


def port_table(device, port, keys="", name="sw1"):
    return f'[ports.{name}]\ndevice = "{device}"\ntelnet = {port}\n{keys}\n'


def assert_wired(client, device):
    """Both ways, with nothing else before or between."""
    client.write(b"ping")
    device.expect(b"ping")
    device.write(b"pong")
    client.expect(b"pong")
