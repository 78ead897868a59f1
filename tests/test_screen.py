"""Full-screen programs on a shared console, as tmux shows them."""

import json
import re

import pyte
import pytest

from support.console import new_console
from support.paths import QEMU, TOOLS
from support.process import run
from support.tmux import Tmux
from support.wait import wait_until

console = pytest.fixture(new_console, name="console")
DRAWN = b"\x1b[?1049h\x1b[2J\x1b[1;1H\x1b[7mSetup\x1b[m\x1b[5;10HBoot order"
QUERY = b"\x1b[6n"


@pytest.fixture
def join(console, own, new_path):
    tmux = own(Tmux(new_path("tmux")))

    def join(*flags, **options):
        before = len(console.status()["clients"])
        pane = tmux.open(*console.daemon.argv("connect", "sw1", *flags), **options)
        console.daemon.wait_for_clients("sw1", before + 1)
        return pane

    return join


def look(pane):
    """Every cell, the cursor and the modes. A blank's ink cannot be seen, so it is left out."""
    screen = pyte.Screen(80, 25)
    pyte.Stream(screen).feed(pane.dump().rstrip("\n").replace("\n", "\r\n"))
    cells = [screen.buffer[row][col] for row in range(25) for col in range(80)]
    seen = [(c.bg,) if c.data == " " and not c.reverse else c for c in cells]
    return seen, pane.cursor(), pane.modes()


def assert_alike(first, *others):
    try:
        wait_until(lambda: all(look(it) == look(first) for it in others), "the panes to be alike")
    finally:
        for pane in first, *others:
            print(repr(pane.dump()), pane.cursor(), pane.modes())


def start(device, *argv):
    script = 'stty sane rows 24 cols 80; LC_ALL=C.UTF-8 exec "$@"'
    device.start("sh", "-c", script, "sh", *argv)


def test_late_joiners_see_vim_as_the_first_does_and_it_never_knows(console, join, device, folder):
    daemon, note = console.start(), folder / "note"
    note.write_text("".join(f"line {number} größe\n" for number in range(1, 200)))
    first = join()
    start(device, "vim.tiny", "-u", "NONE", "-N", "-n", "-c", "set number laststatus=2", note)
    first.wait_for("line 22 ").press("C-d", "C-d", "j", "j", "w", "v", "e")
    first.wait_for("VISUAL")
    before = look(first)
    typed = console.status()["counters"]["bytes_to_device"]
    others = join().wait_for("VISUAL"), join("--read-only").wait_for("VISUAL")
    assert_alike(first, *others)
    assert look(first) == before
    assert console.status()["counters"]["bytes_to_device"] == typed
    assert daemon.run("screen", "sw1").stdout.rstrip() == first.text().rstrip()

    others[0].press("Escape", "C-d", "o", "added", "Escape")
    first.wait_for("added")
    assert_alike(first, *others)


def test_a_late_joiner_sees_whiptail_and_the_menu_leaves_it_whole(console, join, device):
    console.start()
    first = join()
    start(device, "whiptail", "--menu", "Disk", "15", "50", "4", "sda", "SSD", "sdb", "Spare")
    first.wait_for("Cancel").press("Down")
    late = join().wait_for("Cancel")
    assert_alike(first, late)
    late.press("C-t", "?")
    late.wait_for("BREAK").press("C-t", "l")
    assert_alike(first, late)


def test_a_late_joiner_sees_the_boot_menu_of_seabios(console, join, device, folder):
    console.start()
    first, firmware = join(size=(80, 25)), TOOLS / "servers/usr/share"
    options = "-display none -nodefaults -machine graphics=off -serial stdio -m 32"
    paths = "-L", firmware / "qemu", "-L", firmware / "seabios"
    drive = folder / "disk"
    drive.write_bytes(bytes(1 << 20))
    more = "-boot", "menu=on,splash-time=60000", "-drive", f"file={drive},format=raw"
    device.start(QEMU, *options.split(), *paths, *more)
    first.wait_for("Press ESC", timeout=60).press("Escape")
    first.wait_for("Hard-Disk")
    assert_alike(first, join(size=(80, 25)).wait_for("Hard-Disk"))


def test_a_terminal_is_given_back_as_it_was(console, join):
    console.start()
    pane = join()
    before = pane.modes()
    console.prints(DRAWN + b"\x1b[?25l\x1b[?1000h\x1b[?1006h\x1b[?1h\x1b[3;9r\x1b[41m")
    wait_until(lambda: pane.modes() == "1 0 1 1 1 2 8\n", "the device's modes")
    pane.press("C-t", "q")
    pane.wait_for("ended")
    assert pane.modes() == before
    assert "Setup" not in pane.text() and "[41m" not in pane.dump()


def test_only_one_terminal_answers_a_query(console, join, device):
    console.start()
    panes = join(), join(), join("--read-only")
    for _ in range(3):
        device.write(QUERY)
        device.read_match(rb"^\x1b\[\d+;\d+R")
        device.assert_quiet(0.7)
    assert not any("dropped" in pane.text() for pane in panes)


def test_raw_plain_telnet_and_pipes_get_only_the_devices_bytes(console, tcp, telnet):
    console.start("raw = {spare}")
    console.prints(DRAWN)
    clients = tcp(console.spare), telnet(console.listen)
    console.daemon.wait_for_clients("sw1", 2)
    console.prints(b"next")
    assert [client.drain() for client in clients] == [b"next", b"next"]
    assert console.daemon.run("connect", "sw1").stdout == ""


def test_a_transparent_terminal_gets_output_on_a_drawn_screen(console, join):
    console.start()
    console.prints(DRAWN)
    pane = join("--transparent")
    console.prints(b"payload")
    pane.wait_for("payload", timeout=5)


def test_telnet_gets_the_screen_with_repaint(console, telnet):
    console.start("repaint = true")
    console.prints(DRAWN)
    telnet(console.listen).read_until(b"Boot order")


def test_screen_prints_lines_too_and_nothing_that_drives_a_terminal(console):
    daemon = console.start()
    console.prints(b"one\r\n\x1b]0;title\x07tw0\x08o\xc2\x9b\r\nlogin: ")
    assert re.fullmatch("one\ntwo.?\nlogin:\n", daemon.run("screen", "sw1").stdout)
    console.prints(DRAWN + b"\x1b[25;1HF10\x1b[999;999H\x1b[7;3H")
    shown = json.loads(daemon.run("screen", "sw1", "--json").stdout)
    assert (shown["cols"], shown["rows"], shown["cursor"]) == (80, 25, {"col": 2, "row": 6})
    assert [shown["lines"][row] for row in (0, 4, 24)] == ["Setup", " " * 9 + "Boot order", "F10"]


def test_a_hostile_screen_neither_grows_the_model_nor_stops_the_server(console):
    daemon = console.start()
    console.prints(
        DRAWN + b"\x1b[8;9999;9999t\x1b[65535;65535Hx\x1b[65535b\x1b[65535L\x1b#8" * 20_000
    )
    shown = json.loads(daemon.run("screen", "sw1", "--json").stdout)
    assert (shown["cols"], shown["rows"]) == (80, 24)
    assert int(run("ps", "-o", "rss=", "-p", daemon.process.pid).stdout) < 40 << 10
