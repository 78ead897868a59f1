"""A QEMU guest with real UART drivers, for what a PTY cannot show."""
