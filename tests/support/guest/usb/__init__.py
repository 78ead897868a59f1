"""Pretend USB serial chips, which run on the host and are driven by the guest's real drivers."""
