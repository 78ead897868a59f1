"""The receiving end of XMODEM. lrzsz's own flushes its input after each answer, which loses
blocks on a wire as fast as a PTY."""

SOH, EOT, ACK, NAK = b"\x01", b"\x04", b"\x06", b"\x15"


def receive(device):
    """Return the file. No block is asked for twice, so any damage fails the test."""
    blocks = []
    device.write(NAK)
    while (start := device.read_exactly(1)) != EOT:
        number = (len(blocks) + 1) % 256
        assert start + device.read_exactly(2) == SOH + bytes([number, 255 - number])
        blocks.append(device.read_exactly(128))
        device.expect(bytes([sum(blocks[-1]) % 256]))
        device.write(ACK)
    device.write(ACK)
    return b"".join(blocks)
