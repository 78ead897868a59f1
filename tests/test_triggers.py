"""Triggers: what they match, what they do, and what keeps a boot loop from doing harm."""

import time
from pathlib import Path

import pytest

from support.wait import wait_until

# A trigger that answers last shows that all earlier output has been scanned.
FENCE = "[triggers.fence]\nmatch = 'FENCE'\nsend = '.'\ncooldown = false\n"


def config(device, trigger, keys=""):
    return f'[ports.p]\ndevice = "{device}"\n{keys}\n{FENCE}[triggers.t]\n{trigger}\n'


def answers(device, output):
    """What the triggers send for this output."""
    device.write(output + b"\r\nFENCE\r\n")
    return device.read_until(b".")[:-1]


def trickle(device, data):
    """As a slow line gives it: a byte for each read."""
    for byte in data:
        device.write(bytes([byte]))
        time.sleep(0.002)


def shell(script):
    return f"exec = ['sh', '-c', '{script}']"


def is_running(pid):
    try:
        return ") Z " not in Path(f"/proc/{pid}/stat").read_text()
    except OSError:
        return False


def lines_of(path, count):
    def whole():
        return path.exists() and path.read_text().count("\n") >= count

    wait_until(whole, f"{count} lines in {path}")
    return path.read_text().splitlines()


def test_a_prompt_with_no_newline_is_matched_across_reads_and_colours(device, serve):
    serve(config(device, "match = '^login: $'\nsend = \"root\\r\""))
    trickle(device, b"\r\n\x1b[1mlog\x1b[0min: ")
    device.expect(b"root\r")


def test_a_pattern_matches_within_a_line_and_once_for_each(device, serve):
    serve(config(device, "match = 'a.*b'\nsend = '!'\ncooldown = false"))
    assert answers(device, b"a\r\nb") == b""
    assert answers(device, b"ab ab ab") == b"!"
    assert answers(device, b"ab\r\nab\nab") == b"!!!"


def test_a_trigger_watches_only_its_ports_and_cools_down_on_each_apart(new_device, serve):
    devices = {name: new_device() for name in ("db-1", "db-2", "web")}
    ports = "".join(f'[ports.{name}]\ndevice = "{each}"\n' for name, each in devices.items())
    serve(f"{ports}{FENCE}[triggers.t]\nports = ['db-*']\nmatch = 'panic'\nsend = '!'\n")
    assert [answers(each, b"panic\r\n" * 50) for each in devices.values()] == [b"!", b"!", b""]


def test_a_trigger_fires_again_after_its_cooldown(device, serve):
    serve(config(device, "match = 'panic'\nsend = '!'\ncooldown = '400ms'"))
    start = time.monotonic()
    assert answers(device, b"panic") == b"!"
    wait_until(lambda: answers(device, b"panic") == b"!", "a second firing")
    assert time.monotonic() - start >= 0.4


def test_a_trigger_runs_a_sequence_and_both_are_in_the_console_log(device, serve):
    sequence = "[sequences.s]\nsteps = [{ send = 'a' }, { expect = '=> ' }, { send = 'b' }]"
    daemon = serve(config(device, f"match = 'any key'\nsequence = 's'\n{sequence}"))
    device.write(b"Hit any key")
    device.expect(b"a")
    device.write(b"\r\n=> ")
    device.expect(b"b")
    daemon.stop()
    log = (daemon.log_dir / "p.log").read_text()
    assert "# trigger t\n" in log and "# sequence s by" in log


def test_a_program_gets_the_match_in_variables_and_its_arguments_with_no_shell(
    device, folder, serve
):
    names = " ".join(f'"$RACKLINE_{name}"' for name in ("PORT", "TRIGGER", "MATCH", "LINE"))
    script = f'printf "%s\\n" {names} "$0" > {folder}/seen'
    serve(config(device, f"match = 'error \\d+'\nexec = ['sh', '-c', '{script}', '$HOME; *']"))
    device.write(b"disk: error 42 $(id) \x07\r\n")
    expected = ["p", "t", "error 42", r"disk: error 42 $(id) \x07", "$HOME; *"]
    assert lines_of(folder / "seen", 5) == expected


def test_a_program_gets_the_whole_line_from_a_slow_device(device, folder, serve):
    serve(config(device, "match = 'panic'\n" + shell(f'echo "$RACKLINE_LINE" > {folder}/seen')))
    trickle(device, b"Kernel panic: no init\r\n")
    assert lines_of(folder / "seen", 1) == ["Kernel panic: no init"]


def test_a_program_that_overruns_is_killed_with_its_children(device, folder, serve):
    program = shell(f"sleep 60 & echo $! > {folder}/child; wait")
    daemon = serve(config(device, f"match = 'panic'\ntimeout = '1s'\n{program}"))
    device.write(b"panic\r\n")
    (child,) = lines_of(folder / "child", 1)
    daemon.wait_for_log("timed out after 1s")
    wait_until(lambda: not is_running(child), "the program's child to end")


@pytest.mark.parametrize(
    ("ports", "panics", "cap", "warning"),
    [(1, 500, 16, "16 actions are under way"), (3, 16, 32, "32 programs are running")],
    ids=["one port", "all ports"],
)
def test_a_boot_loop_starts_a_bounded_number_of_programs(
    new_device, folder, serve, ports, panics, cap, warning
):
    devices = [new_device() for _ in range(ports)]
    text = "".join(f'[ports.p{n}]\ndevice = "{each}"\n' for n, each in enumerate(devices))
    program = shell(f"echo $$ >> {folder}/started; exec sleep 60")
    daemon = serve(f"{text}[triggers.t]\nmatch = 'panic'\ncooldown = false\n{program}")
    for each in devices:
        each.write(b"panic\r\n" * panics)
    daemon.wait_for_log(warning)
    lines_of(folder / "started", cap)
    daemon.stop()
    started = lines_of(folder / "started", cap)
    assert len(started) == cap
    wait_until(lambda: not any(map(is_running, started)), "the programs to end with the daemon")


def test_a_hundred_triggers_keep_up_with_a_flood_that_has_no_newline(device, free_port, serve, tcp):
    port = free_port()
    many = "".join(
        f"[triggers.t{n}]\nmatch = '(a+)+.*fault {n};'\nsend = '<{n}>'\n" for n in range(100)
    )
    serve(f'[ports.p]\ndevice = "{device}"\nraw = {port}\n{many}')
    client = tcp(port)
    client.write(b"here")
    device.expect(b"here")
    flood = b"aaaaaaaaaa fault " * 250_000 + b"73;"
    device.write_in_background(flood)
    client.expect(flood)
    assert device.read_until(b">") == b"<73>"


def test_triggers_rest_during_a_file_transfer(device, free_port, serve, telnet):
    port = free_port()
    daemon = serve(
        config(device, "match = 'panic'\nsend = '!'", f"telnet = {port}\ncommand_key = true")
    )
    client = telnet(port)
    client.send(b"\x14x")
    client.read_until(b"transparent")
    device.write(b"panic\r\n")
    client.read_until(b"panic")
    device.assert_quiet()
    client.close()
    daemon.wait_for_clients("p", 0)
    assert answers(device, b"panic") == b"!"


def test_a_trigger_matches_and_types_in_the_ports_encoding(device, serve):
    serve(config(device, "match = 'Größe'\nsend = 'ü'", "encoding = 'cp437'"))
    assert answers(device, "Größe".encode("cp437")) == "ü".encode("cp437")


def test_a_trigger_follows_a_reloaded_encoding(device, serve):
    trigger = "match = 'Größe'\nsend = '!'"
    serve(config(device, trigger)).reload(config(device, trigger, "encoding = 'latin1'"))
    assert answers(device, "Größe".encode("latin1")) == b"!"


def test_a_reload_replaces_a_trigger_and_keeps_the_cooldown_when_nothing_changed(device, serve):
    old, new = (config(device, f"match = '{word}'\nsend = '!'") for word in ("old", "new"))
    daemon = serve(old)
    assert answers(device, b"old") == b"!"
    daemon.reload(old)
    assert answers(device, b"old") == b""
    daemon.reload(new)
    assert [answers(device, word) for word in (b"old", b"new")] == [b"", b"!"]


@pytest.mark.parametrize(
    ("trigger", "cause"),
    [
        ("send = 'x'\nmatch = '(oops'", "unclosed group"),
        ("send = 'x'\nmatch = 'x*'", "matches empty text"),
        ("match = 'x'\nsequence = 'nope'", "unknown sequence `nope`"),
    ],
    ids=["bad regex", "empty match", "unknown sequence"],
)
def test_check_names_the_line_of_a_bad_trigger(folder, rackline, trigger, cause):
    (folder / "bad.toml").write_text(f"[triggers.t]\n{trigger}\n")
    result = rackline("check", "--config", "bad.toml", check=False)
    assert result.returncode == 1
    assert "bad.toml:3" in result.stderr and cause in result.stderr
