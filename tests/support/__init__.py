"""What the black-box tests share: devices, clients, the daemon and the QEMU guest."""
