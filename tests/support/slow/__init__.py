"""Devices and clients that move at the rate of a serial line."""
