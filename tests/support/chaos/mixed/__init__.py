"""Every kind of device and client on one daemon, which is reloaded, restarted and killed."""
