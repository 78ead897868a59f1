"""Boots the guest under software emulation, and runs commands in it."""

import contextlib
import json
import shlex
import shutil
import socket
import subprocess
import tempfile
import threading
from pathlib import Path

from support.client import SocketStream
from support.guest.shell import Shell
from support.guest.uart import Ftdi, Uart16550
from support.paths import QEMU, TOOLS
from support.ports import Ports
from support.process import checked, end_group
from support.wait import TIMEOUT

BOOT_TIMEOUT = 300
CHANNELS = ("qmp", "agent", "ftdi1", "ftdi2")


def qemu_command(folder, systemd, uart_fd):
    image, firmware = TOOLS / "guest", TOOLS / "servers/usr/share"
    first = "/lib/systemd/systemd" if systemd else "/usr/local/bin/agent"
    # The console is virtio, since the trace does not say which 16550 a write went to.
    # The clock is the HPET, since a TSC that was calibrated on a busy host runs fast or slow.
    # With fixed addresses, QEMU translates a program's code once, not each time that it is run.
    options = f"""
        -accel tcg -m 512 -nodefaults -display none -no-reboot
        -L {shlex.quote(f"{firmware}/qemu")} -L {shlex.quote(f"{firmware}/seabios")}
        -kernel {shlex.quote(f"{image}/kernel")} -initrd {shlex.quote(f"{image}/initramfs")}
        -append 'console=hvc0 quiet panic=-1 mitigations=off cryptomgr.notests no_timer_check
                 tsc=unstable clocksource=hpet norandmaps net.ifnames=0 next={first}'
        -drive {shlex.quote(f"file={image}/disk,format=raw,if=virtio,snapshot=on")}
        -virtfs local,path={folder}/share,mount_tag=host,security_model=none,readonly=on
        -netdev user,id=net,restrict=on -device virtio-net-pci,netdev=net,romfile=
        -chardev file,id=console,path={folder}/console -mon chardev=qmp,mode=control
        -device virtio-serial-pci -device virtconsole,chardev=console
        -device virtserialport,chardev=agent,nr=1
        -chardev socket,id=uart,fd={uart_fd} -device isa-serial,chardev=uart,index=1
        -device qemu-xhci
        -msg timestamp=on -trace serial_write -D {folder}/trace
    """
    channels = [f"-chardev socket,id={name},path={folder}/{name}" for name in CHANNELS]
    return [QEMU, *shlex.split(" ".join([*channels, *options.split()]))]


class Guest:
    """Has `uart`, a 16550, and `adapters`, two FTDIs that start unplugged. Threads may share it."""

    @classmethod
    @contextlib.contextmanager
    def boot(cls, systemd):
        """The disk is a snapshot, so nothing outlasts the guest."""
        with contextlib.ExitStack() as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="rl-guest-")))
            try:
                yield cls(folder, systemd, stack)
            except BaseException as error:
                console = folder / "console"
                if console.exists():
                    error.add_note(f"The guest's console:\n{console.read_text(errors='replace')}")
                raise

    def __init__(self, folder, systemd, stack):
        self.folder, self.trace = folder, folder / "trace"
        (folder / "share").mkdir()
        self._stack = stack
        self._ports = stack.enter_context(contextlib.closing(Ports()))
        self._servers = {name: stack.enter_context(self._listen(name)) for name in CHANNELS}
        near, far = map(stack.enter_context, socket.socketpair())
        qemu = subprocess.Popen(
            qemu_command(folder, systemd, near.fileno()),
            stdin=subprocess.DEVNULL,
            pass_fds=[near.fileno()],
            start_new_session=True,
        )
        stack.callback(end_group, qemu)

        self._qmp, self._qmp_turn = SocketStream(self.connect("qmp")), threading.Lock()
        self.qmp("qmp_capabilities")
        self.uart = Uart16550(self, near, far)
        self.adapters = [Ftdi(self, f"ftdi{number}", number) for number in (1, 2)]
        self._shell = Shell(self.connect("agent"), BOOT_TIMEOUT)

    def _listen(self, name):
        server = socket.create_server(str(self.folder / name), family=socket.AF_UNIX)
        server.settimeout(TIMEOUT)
        return server

    def connect(self, channel):
        return self._stack.enter_context(self._servers[channel].accept()[0])

    def qmp(self, command, **arguments):
        request = json.dumps({"execute": command, "arguments": arguments})
        with self._qmp_turn:
            self._qmp.write(request.encode() + b"\n")
            while True:
                message = json.loads(self._qmp.read_until(b"\n"))
                assert "error" not in message, f"QEMU refused {command}: {message['error']}"
                if "return" in message:
                    return message["return"]

    def run(self, script, check=True, timeout=90):
        """Run a shell script as root. A job that it puts in the background lives on."""
        result = self._shell.run(script, timeout)
        return checked(result) if check else result

    def put(self, path, content):
        """Write a file in the guest, from text or from the host's file at a Path."""
        with tempfile.TemporaryDirectory(dir=self.folder / "share") as outbox:
            file = Path(outbox, "file")
            if isinstance(content, Path):
                shutil.copy(content, file)
            else:
                file.write_text(content)
            self.run(f"cp /host/{file.parent.name}/file {shlex.quote(path)}")

    def forward(self, guest_port=None):
        """Return a loopback port that leads to a guest listener on 0.0.0.0.

        The guest's port has the same number, unless one is given.
        """
        port = self._ports()
        rule = f"hostfwd_add net tcp:127.0.0.1:{port}-:{guest_port or port}"
        refusal = self.qmp("human-monitor-command", **{"command-line": rule})
        assert not refusal, refusal
        return port

    def plugged(self, kind):
        """The "16550", or an "ftdi" that has been plugged in."""
        return {"16550": lambda: self.uart, "ftdi": self.adapters[0].plug}[kind]()

    def reset(self):
        """Undo what the last test did to the serial ports."""
        for adapter in self.adapters:
            if adapter.path:
                adapter.unplug()
        self.run(f"stty -F {self.uart} 9600 cs8 -parenb -cstopb -crtscts -ixon clocal hupcl")
        for uart in (self.uart, *self.adapters):
            uart.drain(0.01)
        self.uart.mark()
