"""A console log's files, read by the documented format and with none of rackline's code."""

import re

RECORD = re.compile(rb"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z ([|+#]) (.*)\n")
GAP = re.compile(rb"gap: (\d+) bytes lost")


def log_files(folder, port):
    """Oldest first."""
    files = folder.glob(f"{port}.log*")
    return sorted(files, key=lambda file: -int(file.name.partition(".log.")[2] or 0))


def records(lines):
    """Yield `(output, None)` or `(None, event)` for each line."""
    for line in lines:
        match = RECORD.fullmatch(line)
        assert match, f"not a record: {line[:200]!r}"
        mark, text = match.groups()
        if mark == b"#":
            yield None, text
        else:
            output = text.decode("unicode_escape").encode("latin1")
            yield output + b"\r\n" if mark == b"|" else output, None


def log_ends_with(folder, port, text):
    try:
        with (folder / f"{port}.log").open("rb") as file:
            file.seek(max(0, file.seek(0, 2) - len(text)))
            return file.read() == text
    except FileNotFoundError:
        return False
