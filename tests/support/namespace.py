"""A private network namespace with only loopback. It needs no root."""

# Put before a command. Both wrappers exec, so the command keeps the process id.
PRIVATE_NETWORK = ["unshare", "-rn", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]


def inside(process):
    """Put before a command, to run it in the namespace of `process`."""
    return ["nsenter", "--target", process.pid, "--user", "--net", "--preserve-credentials"]
