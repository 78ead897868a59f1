"""The recipes of docs/virtual.md for a VM, with real U-Boot in QEMU, and for a program."""

import random
import shlex
import zlib

import pytest

from support.console_log import records
from support.paths import SERVERS
from support.process import run
from support.qemu import Vm
from support.recipe import recipe, shell_for
from support.wait import TIMEOUT, wait_until

U_BOOT = SERVERS / "usr/lib/u-boot/qemu-x86_64/u-boot.rom"
PROMPT = b"=> "
SLOW = 3 * TIMEOUT


@pytest.fixture
def port(free_port):
    return free_port()


@pytest.fixture
def under(folder, port, free_port):
    places = {"/run/vms": folder, "7101": port, "7001": free_port(), "u-boot.rom": U_BOOT}
    return lambda heading: recipe("virtual.md", heading, places)


@pytest.fixture
def daemon(serve, under):
    return serve(under("QEMU")() + under("Stopping U-Boot's autoboot")())


@pytest.fixture
def boot(under, own):
    _, *options = shlex.split(under("QEMU")("sh").replace("\\\n", ""))
    return lambda *more: own(Vm(*options, *more))


def logged(daemon):
    file = daemon.log_dir / "vm1.log"
    lines = file.read_bytes().splitlines(keepends=True) if file.exists() else []
    whole = (line for line in lines if line.endswith(b"\n"))
    return b"".join(output or b"" for output, _ in records(whole))


def wait_for_prompts(daemon, count):
    wait_until(lambda: logged(daemon).count(PROMPT) >= count, "U-Boot's prompt", SLOW)
    return logged(daemon)


def test_a_vm_is_awaited_and_each_boot_is_logged_from_its_first_byte(daemon, boot, folder):
    before = b""
    for count in 1, 2:
        daemon.wait_for_state("vm1", "down")
        copy = folder / f"copy{count}"
        # Killed, so that the second boot finds a socket file that nobody listens on.
        vm = boot("-set", f"chardev.console.logfile={copy}")
        log = wait_for_prompts(daemon, count)
        vm.close()
        sent = copy.read_bytes().partition(PROMPT)[0]
        assert sent.lstrip().startswith(b"U-Boot SPL")
        assert log[len(before) :].lstrip(b" ").startswith(sent)
        daemon.wait_for_state("vm1", "down")
        before = log


def test_a_trigger_stops_autoboot(daemon, boot):
    # The VM's clock counts instructions, so that a busy host cannot make the countdown run out.
    boot("-icount", "shift=1")
    countdown = wait_for_prompts(daemon, 1).partition(b"Hit any key")[2].partition(PROMPT)[0]
    assert countdown.count(b"\n") == 1, "U-Boot went on to look for something to boot"


def test_a_file_is_loaded_by_ymodem(daemon, boot, under, folder, telnet, port):
    image = random.Random(1).randbytes(20_000)
    (folder / "image.bin").write_bytes(image)
    boot()
    wait_for_prompts(daemon, 1)
    script = under("Loading a file by YMODEM")("sh")
    run("bash", "-ec", script, env=shell_for(daemon), cwd=folder, timeout=SLOW)
    wait_until(lambda: PROMPT in logged(daemon).partition(b"Total Size")[2], "the end", SLOW)
    console = telnet(port)
    console.send(b"crc32 0x2000000 $filesize\r")
    console.read_until(f"==> {zlib.crc32(image):08x}".encode())


def test_a_shell_is_a_console(serve, under, telnet, port):
    serve(under("A program")()).wait_for_state("shell", "up")
    console = telnet(port)
    console.send(b"echo $((6 * 7)) $(tty)\r")
    console.read_until(b"42 /dev/pts/")
