"""The rule that a port's counters keep: each byte of input is delivered, dropped or queued."""


def balanced_counters(port):
    """Check one port's entry in `status --json`, and return its counters."""
    counters = port["counters"]
    taken, queued = counters["bytes_from_clients"], port["queued_input_bytes"]
    delivered, dropped = counters["bytes_to_device"], counters["input_dropped_bytes"]
    assert taken == delivered + dropped + queued, (
        f"{port['name']} took {taken} bytes of input, but counts {delivered} as delivered, "
        f"{dropped} as dropped and {queued} as queued"
    )
    return counters
