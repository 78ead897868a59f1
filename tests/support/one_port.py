"""The config of a port with a telnet listener."""


def port_table(device, port, keys="", name="sw1"):
    return f'[ports.{name}]\ndevice = "{device}"\ntelnet = {port}\n{keys}\n'
