"""The recipes of docs/labs.md and docs/pty.md, run as printed with the real clients."""

import asyncio
import re
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import zigpy.serial
from pymodbus.framer import FramerRTU

from support.docs import example
from support.paths import ROOT
from support.process import run
from support.qemu import Vm
from support.recipe import filled, recipe, shell_for
from support.recorded_line import RecordedLine
from support.wait import TIMEOUT, wait_until
from support.wiring import EVERY_BYTE, assert_wired

# Python takes seconds to import these clients on a busy machine.
SLOW = 3 * TIMEOUT


@pytest.fixture
def port(free_port):
    return free_port()


@pytest.fixture
def watch_port(free_port):
    return free_port()


@pytest.fixture
def lab(device, port, watch_port):
    def under(heading, device=device):
        path = re.search(r"/dev/serial/by-id/[\w-]+", example("labs.md", heading))[0]
        return recipe("labs.md", heading, {path: device, "7001": port, "7101": watch_port})

    return under


@pytest.fixture
def python(folder):
    """Starts a script, and returns the future of its output."""
    with ThreadPoolExecutor() as pool:
        yield lambda script: pool.submit(
            lambda: run(sys.executable, "-c", script, cwd=folder, timeout=SLOW).stdout
        )


def test_labgrid_drives_a_board_while_a_person_watches(
    lab, serve, device, folder, python, telnet, watch_port
):
    block = lab("labgrid")
    daemon = serve(block())
    watcher = telnet(watch_port)
    daemon.wait_for_clients("board", 1)
    (folder / "lab.yaml").write_text(block("yaml"))
    script = python(block("python"))
    device.expect(b"uname\n", SLOW)
    device.write(b"Linux\r\n")
    script.result()
    watcher.read_until(b"Linux\r\n")


def rtu(text):
    frame = bytes.fromhex(text)
    return frame + FramerRTU.compute_CRC(frame).to_bytes(2, "big")


QUESTION, ANSWER = rtu("01 03 0000 0004"), rtu("01 03 08 00e6 0d0a ffff 1113")


def answer_at_9600_baud(device):
    device.expect(QUESTION, SLOW)
    for byte in ANSWER:
        device.write(bytes([byte]))
        time.sleep(11 / 9600)


def test_pymodbus_reads_registers_over_a_slow_line(lab, serve, device, python):
    block = lab("Modbus RTU over TCP")
    serve(block())
    script = python(block("python"))
    answer_at_9600_baud(device)
    assert script.result() == "[230, 3338, 65535, 4371]\n"


def test_a_modbus_master_gets_whole_frames_and_has_the_bus_alone(lab, serve, device, tcp, port):
    daemon = serve(lab("Modbus RTU over TCP")())
    master = tcp(port)
    daemon.wait_for_clients("meters", 1)
    assert tcp(port).read_to_end() == b""

    def comes_in_one_packet():
        master.write(QUESTION)
        with ThreadPoolExecutor() as pool:
            answering = pool.submit(answer_at_9600_baud, device)
            first = master.read_some(4096, TIMEOUT)
        answering.result()
        master.expect(ANSWER[len(first) :])
        return first == ANSWER

    # A busy machine can put a real pause into an answer.
    assert any(comes_in_one_packet() for _ in range(100))


def test_the_kgdb_sequence_is_sysrq_g(lab, serve, own, free_port):
    line = own(RecordedLine(free_port()))
    daemon = serve(lab("kgdb", line)())
    daemon.wait_for_state("board", "up")
    daemon.run("run", "board", "kgdb")
    line.expect("break on", "break off", b"g")


def test_gdb_debugs_a_machine_over_its_serial_line(lab, serve, device, own, folder, terminal):
    block = lab("kgdb")
    daemon = serve(block())
    stub = "-chardev", f"serial,id=line,path={device}.far", "-gdb", "chardev:line"
    own(Vm("-S", *stub)).wait_until_ready()
    (folder / "vmlinux").symlink_to("/bin/true")
    (folder / "sent").write_bytes(EVERY_BYTE)
    (folder / ".gdbinit").write_text("set remotetimeout 60\nset confirm off\n")
    gdb = terminal("sh", "-ec", block("sh"), env=shell_for(daemon) | {"TERM": "dumb"})
    gdb.read_until(b"Remote debugging using", SLOW)

    def ask(command):
        gdb.write(f"{command}\r".encode())
        return gdb.read_until(b"(gdb) ", SLOW)

    gdb.read_until(b"(gdb) ", SLOW)
    assert b"= 0xfff0\r" in ask("print/x $rip"), "an x86 starts at its reset vector"
    ask("restore sent binary 0x1000")
    ask(f"dump binary memory back 0x1000 {0x1000 + len(EVERY_BYTE)}")
    assert (folder / "back").read_bytes() == EVERY_BYTE
    ask("stepi")
    assert b"= 0xe05b\r" in ask("print/x $rip"), "and jumps from there into the BIOS"


class Controller(zigpy.serial.SerialProtocol):
    @classmethod
    async def connect(cls, url):
        loop = asyncio.get_running_loop()
        _, controller = await zigpy.serial.create_serial_connection(loop, cls, url)
        await controller.wait_until_connected()
        return controller

    async def assert_wired(self, stick):
        self._transport.write(EVERY_BYTE)
        await asyncio.to_thread(stick.expect, EVERY_BYTE)
        stick.write(EVERY_BYTE)
        await asyncio.to_thread(wait_until, lambda: self._buffer == EVERY_BYTE, "the answer")


def test_zigpy_reaches_a_stick_after_its_own_restart_and_after_a_replug(lab, serve, device):
    block = lab("A Zigbee or Z-Wave stick")
    daemon, url = serve(block()), block("text").strip()

    async def control():
        old = await Controller.connect(url)
        await old.assert_wired(device)
        new = await Controller.connect(url)
        await new.assert_wired(device)
        await old.wait_until_closed()
        device.unplug()
        await new.wait_until_closed()
        device.plug()
        daemon.wait_for_state("stick", "up")
        last = await Controller.connect(url)
        await last.assert_wired(device)
        await last.disconnect()

    asyncio.run(asyncio.wait_for(control(), SLOW))
    assert list(daemon.log_dir.glob("stick*")) == []


def test_picocom_opens_a_local_tty(lab, serve, device, port, terminal):
    daemon = serve(lab("labgrid")())
    page = filled((ROOT / "docs/pty.md").read_text(), {"7001": port})
    make_tty, open_it = re.findall(r"(?s)```sh\n(.*?)```", page)
    terminal("sh", "-c", make_tty, env=shell_for(daemon)).read_until(b"at 115200 8N1")
    picocom = terminal("sh", "-c", open_it)
    picocom.read_until(b"Terminal ready\r\n")
    assert_wired(picocom, device)
