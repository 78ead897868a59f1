"""Entries for `[users]`, and the telnet login that goes with them."""

import functools
import json

from support.paths import RACKLINE
from support.process import run

PASSWORD = "correct horse"


@functools.cache
def password_hash(password=PASSWORD):
    return run(RACKLINE, "passwd", input=password).stdout.strip()


def user(name, *rights, ports=("*",), keys=(), password=PASSWORD):
    """The table of a user who has each of `rights` on `ports`."""
    values = {"password_hash": password_hash(password), "ssh_keys": [key.public for key in keys]}
    values |= dict.fromkeys(rights, ports)
    lines = [f"{key} = {json.dumps(value)}\n" for key, value in values.items()]
    return f"[users.{name}]\n{''.join(lines)}"


def answer_login(client, name, password=PASSWORD):
    """Answer both prompts, and read up to where the verdict or the console starts."""
    client.read_until(b"login: ")
    client.write(f"{name}\r".encode())
    client.read_until(b"Password: ")
    client.write(f"{password}\r".encode())
    client.expect(b"\r\n")
    return client
