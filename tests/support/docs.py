"""The examples in the docs, so that tests run them as they are printed."""

import re

from support.paths import ROOT


def example(page, heading, language="toml"):
    """The first block in this language after the heading."""
    text = (ROOT / "docs" / page).read_text()
    pattern = rf"^#+ {re.escape(heading)}\n.*?^```{language}\n(.*?)^```"
    return re.search(pattern, text, re.MULTILINE | re.DOTALL)[1]
