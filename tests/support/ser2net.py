"""A real ser2net, as a peer to cascade to and to compare with: on the host, or in the guest."""

import os
import re
import subprocess
import tarfile
import tempfile
from pathlib import Path

from support.paths import SER2NET, SERVERS
from support.ports import is_listening
from support.process import end_group, run
from support.wait import wait_until


def connection(name, accepter, connector, *options):
    text = f"connection: &{name}\n  accepter: {accepter}\n  connector: {connector}\n"
    return text + "  options:\n" * bool(options) + "".join(f"    {each}\n" for each in options)


class Ser2net:
    def __init__(self, path, yaml):
        self.config = path
        path.write_text(yaml)
        self.process = None

    def start(self, *ports):
        """Start, or start again, and wait until it listens on `ports`."""
        # -u: it is killed at the end, which would leave its lock files behind.
        self.process = subprocess.Popen(
            [SER2NET, "-n", "-u", "-c", self.config, "-P", self.config.with_suffix(".pid")],
            stdin=subprocess.DEVNULL,
            start_new_session=True,
        )
        wait_until(lambda: all(map(is_listening, ports)), f"ser2net to listen on {ports}")

    def close(self):
        end_group(self.process)


class GuestSer2net:
    """The host's ser2net, copied to the guest with the libraries that the guest may lack."""

    HOME = "/opt/ser2net"

    def __init__(self, guest, yaml, *ports):
        self._guest = guest
        if guest.run(f"test -d {self.HOME}", check=False).returncode:
            self._install()
        guest.put(f"{self.HOME}/old.yaml", yaml)
        guest.run(
            f"""
            cd {self.HOME}; rm -f ended job
            {{ LD_LIBRARY_PATH=$PWD ./ser2net -d -u -c old.yaml -P pid >log 2>&1 &
              echo $! >job; wait $!; : >ended; }} &
            """
        )
        listening = " && ".join(f"grep -q ':{port:04X} 0*:0000 0A' /proc/net/tcp" for port in ports)
        self._wait_for(f"test -e ended || {{ test -s job && {listening}; }}")
        guest.run(f"cd {self.HOME}; cat log >&2; test ! -e ended")

    def close(self):
        self._guest.run(f"cd {self.HOME}; test -e ended || kill -KILL $(cat job)")
        self._wait_for("test -e ended")

    def _wait_for(self, script):
        script = f"cd {self.HOME}; {script}"
        wait_until(lambda: self._guest.run(script, check=False).returncode == 0, script)

    def _install(self):
        program = SERVERS / "usr/sbin/ser2net"
        # gensio loads each of its layers from a folder that is compiled in.
        layers = [
            path
            for name in ("net", "serialdev", "telnet")
            for path in Path("/usr/libexec").glob(f"*/gensio/*/libgensio_{name}.so")
        ]
        unpacked = os.pathsep.join(map(str, SERVERS.glob("**/lib/x86_64-linux-gnu")))
        needed = run("ldd", program, *layers, env={"LD_LIBRARY_PATH": unpacked}).stdout
        libraries = {path for path in re.findall(r"=> (/\S+)", needed) if "/libc.so" not in path}
        with tempfile.NamedTemporaryFile() as bundle:
            with tarfile.open(bundle.name, "w", dereference=True) as tar:
                for path in (program, *map(Path, libraries)):
                    tar.add(path, f"{self.HOME}/{path.name}")
                for path in layers:
                    tar.add(path)
            self._guest.put("/tmp/ser2net.tar", Path(bundle.name))
        self._guest.run("tar -xf /tmp/ser2net.tar -C / && rm /tmp/ser2net.tar")
