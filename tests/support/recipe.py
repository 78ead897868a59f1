"""A recipe from the docs, with the test's own device, ports and paths in place of the page's."""

import os
import re

from support.docs import example
from support.paths import RACKLINE


def filled(text, places):
    """In one pass, so that no value is taken for another's key."""
    keys = "|".join(map(re.escape, sorted(places, key=len, reverse=True)))
    return re.sub(keys, lambda match: str(places[match[0]]), text)


def recipe(page, heading, places):
    """Returns a function that gives the block of a language under this heading."""
    return lambda language="toml": filled(example(page, heading, language), places)


def shell_for(daemon):
    """The variables of a shell in which `rackline` is the binary under test, and finds `daemon`."""
    folder = daemon.folder / "bin"
    folder.mkdir(exist_ok=True)
    command = folder / "rackline"
    places = f"--config {daemon.config} --socket {daemon.socket}"
    command.write_text(f'#!/bin/sh\nexec "{RACKLINE}" {places} "$@"\n')
    command.chmod(0o755)
    return {"PATH": f"{folder}:{os.environ['PATH']}"}
