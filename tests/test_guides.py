"""The guides and docs/troubleshooting.md, followed step by step as they are printed."""

import json
import os
import random
import re
import shutil
import socket
import sys
import termios
import threading
import time
from pathlib import Path

import pytest

from support.console import notice
from support.paths import ROOT
from support.ports import is_listening
from support.process import run
from support.recipe import filled, shell_for
from support.shim import BREAK
from support.ssh import Key
from support.users import PASSWORD
from support.wait import TIMEOUT, wait_until
from support.xmodem import ACK, EOT, NAK, SOH

GUIDES = sorted((ROOT / "docs/guides").glob("*.md"))
TROUBLESHOOTING = ROOT / "docs/troubleshooting.md"
SLOW = 10 * TIMEOUT
KEY = b"\x14"
ANY_KEY = "ssh-ed25519 AAAA..."
ADAPTER = 'usb = { serial = "A50285BI" }'
RUNNING_CONFIG = ["hostname sw1", "banner motd #", "Keep out", "#", "interface Vlan1", "end"]

# Ansible and netmiko take long to start on a busy host.
pytestmark = pytest.mark.timeout(2 * SLOW)


class Page:
    """Hands out a page's code blocks, each once, so that a test can tell that it left none out."""

    def __init__(self, name):
        self.text = (ROOT / "docs" / name).read_text()
        self.unused = []
        heading = None
        parts = r"^#+ ([^\n]*)|^```(\w+)\n(.*?)^```"
        for title, language, block in re.findall(parts, self.text, re.MULTILINE | re.DOTALL):
            heading = title or heading
            if language:
                self.unused.append((heading, language, block))

    def take(self, heading, language):
        """The next block in this language under the heading that starts with these words."""
        fitting = [it for it in self.unused if it[0].startswith(heading) and it[1] == language]
        assert fitting, f"no {language} block is left under {heading!r}"
        self.unused.remove(fitting[0])
        return fitting[0][2]

    def quotes(self, message, output):
        """The page has the message as code, and the output has it. `...` stands for any text."""
        assert f"`{message}`" in self.text
        assert re.search(".*".join(map(re.escape, message.split("..."))), output), output


class Reader:
    """Someone at a shell who follows a page, on a host where the package has just been installed.

    `sudo` only runs its command, and `systemctl` only notes its arguments in `systemctl_calls`.
    """

    def __init__(self, page, daemon, home, ssh_port, terminal):
        self.page, self.daemon, self.home, self._terminal = page, daemon, home, terminal
        (home / ".ssh").mkdir()
        self.key = Key(home / ".ssh/id_ed25519")
        self.places = {
            "/etc/rackline": daemon.folder,
            "console1.example.net": "127.0.0.1",
            "0.0.0.0": "127.0.0.1",
            "2222": ssh_port,
            ANY_KEY: self.key.public,
        }
        self.ssh_table = f"[server]\nssh = {ssh_port}\n"
        self.systemctl_calls = home / "systemctl-calls"
        self._env = shell_for(daemon) | {"HOME": str(home), "LC_ALL": "C.UTF-8"}
        self._add_program("sudo", 'exec "$@"')
        self._add_program("systemctl", f'echo "$@" >>{self.systemctl_calls}')
        self._add_program("python3", f'exec {sys.executable} "$@"')
        playbook = Path(sys.executable).with_name("ansible-playbook")
        self._add_program("ansible-playbook", f'exec {playbook} "$@"')
        self._add_program("ssh", f'exec {shutil.which("ssh")} -F {home}/.ssh/config "$@"')
        (home / ".ssh/config").write_text(
            f"IdentityFile {self.key.path}\nIdentitiesOnly yes\nIdentityAgent none\nBatchMode yes\n"
            f"UserKnownHostsFile {home}/.ssh/known_hosts\nStrictHostKeyChecking accept-new\n"
        )

    def _add_program(self, name, line):
        program = self.daemon.folder / "bin" / name
        program.write_text(f"#!/bin/sh\n{line}\n")
        program.chmod(0o755)

    def start(self, config, env=None):
        """As under systemd, the folders come from variables, so a page may replace the config."""
        self.write_config(config)
        folders = {
            "STATE_DIRECTORY": self.daemon.state_dir,
            "LOGS_DIRECTORY": self.daemon.log_dir,
            "RUNTIME_DIRECTORY": self.daemon.folder,
        }
        self.daemon.start(env={name: str(path) for name, path in folders.items()} | (env or {}))

    def write_config(self, config):
        self.daemon.config.write_text(config)

    def add_config(self, more):
        self.write_config(self.daemon.config.read_text() + more)

    def block(self, heading, language):
        return filled(self.page.take(heading, language), self.places)

    def shell(self, script, env=None, **options):
        env = self._env | (env or {})
        return run("bash", "-ec", script, env=env, cwd=self.home, timeout=SLOW, **options)

    def follow(self, heading, **options):
        """Run the next commands under the heading, and return what they print."""
        return self.shell(self.block(heading, "sh"), **options).stdout

    def open(self, script):
        """Run a command that attaches a terminal, and wait until it has."""
        console = self._terminal("bash", "-ec", script, env=self._env, cwd=self.home)
        notice(console, "for help")
        wait_until(console.is_raw, "a raw terminal")
        return console

    def attach(self, heading):
        return self.open(self.block(heading, "sh"))

    def wait_for_record(self, name, text):
        wait_until(lambda: text in self.daemon.run("log", name, check=False).stdout, text)

    def assert_done(self, section=None):
        """Every block of the page, or of one of its sections, has been used."""
        text = self.page.text
        if section:
            text = text.split(f"\n## {section}\n")[1].split("\n## ")[0]
        assert [it for it in self.page.unused if f"# {it[0]}\n" in text] == []


class Switch:
    """A device that echoes and answers lines. At another rate than its own, it prints garbage."""

    def __init__(self, device, baud=9600):
        self.device, self.baud, self.heard = device, baud, []
        self._near = os.open(device.path, os.O_RDONLY | os.O_NOCTTY)
        self._ended = threading.Event()
        self._thread = threading.Thread(target=self._run)
        self._thread.start()

    def say(self, text):
        is_readable = termios.tcgetattr(self._near)[5] == getattr(termios, f"B{self.baud}")
        self.device.write(text.encode() if is_readable else b"\xf8\x80x\x00\xe0")

    def answer(self, line):
        """All that follows the line's end, the next prompt included."""
        raise NotImplementedError

    def echoes(self):
        return True

    def _run(self):
        line = ""
        while not self._ended.is_set():
            for key in self.device.read_some(256, 0.1).decode():
                if key in "\r\n":
                    self.heard.append(line)
                    self.say("\r\n")
                    self.say(self.answer(line))
                    line = ""
                else:
                    line += key
                    if self.echoes():
                        self.say(key)

    def close(self):
        self._ended.set()
        self._thread.join()
        os.close(self._near)


class Ios(Switch):
    """Takes the login `admin`, and stops a long answer at `--More--` unless paging is off."""

    def __init__(self, device, name="sw1", baud=9600, is_logged_in=True):
        self._ready, self._is_paging, self._user = f"{name}#", True, None
        self.prompt = self._ready if is_logged_in else "Username: "
        super().__init__(device, baud)

    def echoes(self):
        return self.prompt != "Password: "

    def answer(self, line):
        if self.prompt == "Password: ":
            is_right = (self._user, line) == ("admin", PASSWORD)
            self.prompt = self._ready if is_right else "Username: "
        elif self.prompt == "Username: ":
            self._user, self.prompt = line, "Password: " if line else "Username: "
        elif line == "exit":
            self.prompt, self._is_paging = "Username: ", True
        elif line == "terminal length 0":
            self._is_paging = False
        elif line == "show running-config":
            if self._is_paging:
                return f"{RUNNING_CONFIG[0]}\r\n --More-- "
            for each in RUNNING_CONFIG:
                # Slowly, so that a script that takes one of these for the prompt misses the rest.
                self.say(f"{each}\r\n")
                time.sleep(0.05)
        return self.prompt


class BootLoader(Switch):
    """Starts a transfer once `has_sender()`, since a real one repeats its request until then."""

    def __init__(self, device, has_sender):
        self._has_sender = has_sender
        self.flash = {}
        super().__init__(device)

    def answer(self, line):
        match line.split():
            case ["set", "BAUD", baud]:
                self.baud = int(baud)
            case ["copy", "xmodem:", name]:
                self.say("Begin the Xmodem or Xmodem-1K transfer now...\r\n")
                self.flash[name] = self._receive()
                # Writing the flash takes time, so the prompt comes when the sender has ended.
                time.sleep(0.3)
            case ["boot", name] if name in self.flash:
                return "Press RETURN to get started!\r\n"
        return "switch: "

    def _receive(self):
        wait_until(self._has_sender, "the sender to attach", SLOW)
        blocks = []
        self.say("Waiting\r\n")
        self.device.write(NAK)
        while (start := self.device.read_exactly(1)) != EOT:
            number = (len(blocks) + 1) % 256
            self.device.expect(bytes([number, 255 - number]))
            blocks.append(self.device.read_exactly(128 if start == SOH else 1024))
            self.device.expect(bytes([sum(blocks[-1]) % 256]))
            self.device.write(ACK)
        self.device.write(ACK)
        return b"".join(blocks)


@pytest.fixture
def read(new_daemon, folder, free_port, terminal):
    return lambda name: Reader(Page(name), new_daemon(""), folder, free_port(), terminal)


def port(name, device, *keys):
    return "\n".join([f"[ports.{name}]", f'device = "{device}"', *keys, ""])


def press(console, keys, answer):
    console.write(keys)
    console.read_until(answer)


def leave(console):
    console.write(KEY + b"q")
    assert console.wait_for_exit() == 0


def probe_until(reader, command, result):
    """A pause of the host can make an answer miss its rate, so `probe` may need another try."""
    wait_until(lambda: result in reader.shell(command, check=False).stdout, result, SLOW)


def test_first_rack_discover_prints_what_the_page_shows(guest):
    page = Page("guides/first-rack.md")
    guest.adapters[0].plug()
    found = guest.run(page.take("2.", "sh").removeprefix("sudo ")).stdout
    assert page.take("2.", "toml").replace("A50285BI", "FTDI1") in found


@pytest.mark.side_by_side
def test_first_rack(read, own, device):
    reader = read("guides/first-rack.md")
    own(Ios(device, baud=115200))
    reader.places[ADAPTER] = f'device = "{device}"'
    reader.start((ROOT / "config/rackline.toml").read_text())

    reader.add_config(reader.block("3.", "toml"))
    assert re.search(r"^sw1 +up ", reader.follow("3."), re.MULTILINE)
    probe_until(reader, reader.block("4.", "sh"), reader.block("4.", "text"))
    reader.write_config(
        reader.daemon.config.read_text().replace("\nbaud = 9600", "\nbaud = 115200")
    )
    reader.daemon.run("reload")
    console = reader.attach("5.")
    press(console, b"on the host\r", b"on the host\r\nsw1#")
    leave(console)

    server, user = reader.block("6.", "toml").split("\n\n")
    reader.write_config(reader.daemon.config.read_text().replace("[server]", server) + user)
    reader.follow("6.")
    reader.daemon.wait_for_log("ssh: host key")
    console = reader.attach("7.")
    press(console, b"from afar\r", b"from afar\r\nsw1#")
    leave(console)
    log = reader.block("8.", "sh")
    wait_until(lambda: "from afar" in reader.shell(log).stdout, "the line in the log")
    assert {heading for heading, *_ in reader.page.unused} == {"2. Find the adapter"}


def test_moving_from_ser2net_and_back(read, device, free_port, ser2net, telnet):
    reader, listen = read("guides/moving.md"), free_port()
    reader.places |= {"10.0.0.5": "127.0.0.1", "2001": listen, "/dev/ttyS1": device}
    old_config = reader.block("1. Convert the config", "yaml")
    old = ser2net(old_config, listen)
    reader.places["/etc/ser2net.yaml"] = old.config
    reader.start("")

    def assert_served():
        client = telnet(listen)
        client.send(b"hello")
        device.read_until(b"hello")
        client.close()

    assert "is valid" in reader.follow("1. Convert the config")
    old.close()
    assert re.search(r"^sw1 +idle ", reader.follow("3. Switch over"), re.MULTILINE)
    assert_served()
    for key in "hangup = true", 'sharing = "exclusive"':
        reader.page.quotes(key, reader.daemon.config.read_text())

    reader.daemon.wait_for_state("sw1", "idle")
    reader.follow("4. Turn on the logs")
    reader.daemon.wait_for_state("sw1", "up")
    device.write(b"with nobody there\r\n")
    reader.wait_for_record("sw1", "with nobody there")

    reader.follow("Going back")
    assert reader.daemon.status()["ports"] == []
    wait_until(lambda: not is_listening(listen), "the listener to close")
    wait_until(lambda: run("flock", "-n", device, "true", check=False).returncode == 0, "the lock")
    ser2net(old_config, listen)
    assert_served()
    assert reader.systemctl_calls.read_text() == "disable --now ser2net\nenable --now ser2net\n"
    reader.assert_done("From ser2net")


def test_moving_from_conserver(read, device, folder, shim):
    reader, old = read("guides/moving.md"), folder / "conserver.cf"
    reader.places |= {
        "/etc/conserver/conserver.cf": old,
        "/dev/ttyS1": device,
        "10.0.0.0/24": "127.0.0.0/24",
    }
    old.write_text(reader.block("1. Convert the consoles", "text"))
    reader.start("", env=shim.env)
    reader.follow("1. Convert the consoles")
    new = folder / "new.toml"
    keyed = new.read_text().replace("ssh_keys = []", f'ssh_keys = ["{reader.key.public}"]')
    new.write_text(keyed + reader.block("2. Let people in", "toml"))
    assert re.search(r"^db1 +up ", reader.follow("3. Replace"), re.MULTILINE)

    command = reader.block("4. Tell people", "sh")
    first, second = reader.open(command), reader.open(command)
    notice(second, "has the keyboard")
    press(second, KEY + b"t", b"you have the keyboard")
    second.write(KEY + b"bhello")
    device.expect(BREAK + b"hello")
    leave(first)
    reader.assert_done("From conserver")


def test_an_incident(read, new_device, free_port, folder, shim, tcp):
    reader, raw = read("guides/incident.md"), free_port()
    server, switch, outlet = new_device(), new_device(), folder / "outlet"
    power = json.dumps(["touch", str(outlet)])
    reader.places["10.0.0.7"] = "127.0.0.7"
    reader.start(
        reader.ssh_table
        + port("db1", server, f"raw = {raw}", f"power.cycle = {power}")
        + port("sw1", switch)
        + reader.block("Before", "toml"),
        env=shim.env,
    )
    for name, device, line in ("sw1", switch, "Link Down"), ("db1", server, "blocked for 120 s"):
        reader.daemon.wait_for_state(name, "up")
        device.write(f"{line}\r\n".encode())
        reader.wait_for_record(name, line)

    seen = reader.follow("1.")
    assert "last activity" in seen and "blocked for 120 s" in seen
    assert re.search(r"sw1 \| Link Down\n.*db1 \| blocked for", reader.follow("2."), re.DOTALL)

    console = reader.attach("3.")
    press(console, KEY + b"r", b"blocked for 120 s")
    watcher = reader.attach("4.")
    press(watcher, b"x", b"dropped")
    console.write(KEY + b"bw")
    server.expect(BREAK + b"w")
    server.write(b"sysrq: Show Blocked State\r\n")
    watcher.read_until(b"Show Blocked State")

    script = tcp(raw, source="127.0.0.7")
    reader.daemon.wait_for_clients("db1", 3)
    reader.follow("5.")
    script.read_to_end()
    reader.follow("6.")
    assert outlet.exists()
    server.write(b"Booting\r\n")
    console.read_until(b"Booting")
    reader.wait_for_record("db1", "Booting")

    reader.follow("7.")
    record = (folder / "db1.txt").read_text()
    for event in "typist", "break 500 ms by", "power cycle by":
        assert f"# {event} ssh oncall@" in record
    assert "Show Blocked State" in (folder / "db1.cast").read_text()
    reader.assert_done()


@pytest.mark.side_by_side
def test_recovering_a_switch_by_xmodem(read, own, device, folder):
    reader = read("guides/xmodem.md")
    switch = own(BootLoader(device, lambda: reader.daemon.status("sw1")["clients"]))
    # The trigger would spoil a transfer that was not transparent.
    reader.start(
        reader.ssh_table
        + port("sw1", device)
        + '[triggers.meddler]\nmatch = "Waiting"\nsend = "meddling"\n'
        + f'[users.kim]\nssh_keys = ["{reader.key.public}"]\nwrite = ["*"]\n'
    )
    reader.daemon.wait_for_state("sw1", "up")

    def assert_transferred(heading):
        image = random.Random(heading).randbytes(40 * 1024)
        (folder / "image.bin").write_bytes(image)
        assert "Transfer complete" in reader.shell(reader.block(heading, "sh"), check=False).stderr
        wait_until(lambda: switch.flash.get("flash:image.bin") == image, "the image in the flash")
        reader.daemon.wait_for_clients("sw1", 0)

    reader.follow("1.")
    reader.follow("2.")
    assert switch.baud == reader.daemon.status("sw1")["baud"] == 115200
    assert_transferred("3.")
    assert_transferred("Sending from")
    reader.follow("4.")
    assert "Press RETURN" in reader.follow("5.")
    assert switch.baud == reader.daemon.status("sw1")["baud"] == 9600
    reader.assert_done()


@pytest.fixture
def scripts(read, own, new_device):
    """A reader who has made the script's user, and two switches."""

    def start(**options):
        reader = read("guides/scripts.md")
        switches = {name: own(Ios(new_device(), name, **options)) for name in ("sw1", "sw2")}
        ports = [port(name, it.device, 'sharing = "one-writer"') for name, it in switches.items()]
        reader.start(reader.ssh_table + "".join(ports) + reader.block("Give the script", "toml"))
        for name in switches:
            reader.daemon.wait_for_state(name, "up")
        assert "sw2" in reader.follow("Give the script")
        return reader, *switches.values()

    return start


def test_scripts_send_saves_a_config_but_not_while_a_person_has_the_keyboard(scripts, folder):
    reader, switch, _ = scripts()
    script = reader.block("One command", "sh")
    person = reader.open("rackline connect sw1")
    assert "has the keyboard" in reader.shell(script, check=False).stderr
    assert switch.heard == []
    leave(person)
    reader.daemon.wait_for_clients("sw1", 0)
    reader.shell(script)
    assert all(line in (folder / "sw1.txt").read_text() for line in RUNNING_CONFIG)


@pytest.mark.parametrize("is_logged_in", [False, True])
def test_scripts_netmiko_saves_a_config_and_logs_out(scripts, folder, is_logged_in):
    reader, switch, _ = scripts(is_logged_in=is_logged_in)
    (folder / "backup.py").write_text(reader.block("netmiko", "python"))
    reader.follow("netmiko", env={"SWITCH_PASSWORD": PASSWORD})
    assert (folder / "sw1.cfg").read_text().splitlines() == RUNNING_CONFIG
    wait_until(lambda: switch.prompt == "Username: ", "the logout")
    assert (PASSWORD in switch.heard) != is_logged_in


@pytest.mark.side_by_side
def test_scripts_ansible_saves_a_config_and_types_no_command_at_a_login_prompt(scripts, folder):
    reader, _, locked = scripts()
    locked.prompt = "Username: "
    (folder / "inventory.ini").write_text(reader.block("Ansible", "ini"))
    (folder / "backup.yml").write_text(reader.block("Ansible", "yaml"))
    temporary = {"ANSIBLE_REMOTE_TMP": str(folder / "ansible")}
    recap = reader.follow("Ansible", env=temporary, check=False)
    assert re.search(r"sw1 +: ok=4 .* failed=0.*\nsw2 +: ok=0 .* failed=1", recap), recap
    assert (folder / "sw1.cfg").read_text().splitlines() == RUNNING_CONFIG
    assert locked.heard == [""] and not (folder / "sw2.cfg").exists()


def test_adding_and_removing_a_person(read, own, new_device, folder):
    reader, switch = read("guides/people.md"), own(Ios(new_device()))
    reader.start(reader.ssh_table + port("sw1", switch.device) + port("db1", new_device()))
    reader.daemon.wait_for_state("sw1", "up")
    colleague = reader.open("rackline connect sw1")
    (folder / "lee.pub").write_text(reader.key.public)
    reader.follow("1.")
    added = reader.block("2.", "toml")
    reader.add_config(added)
    assert reader.block("2.", "text") in reader.follow("2.")
    command = reader.block("3.", "sh")
    lee = reader.open(command)
    press(lee, b"show clock\r", b"show clock\r\nsw1#")

    entry, before = added.split("\n\n")[0], reader.daemon.config.read_text()
    password = f'password_hash = "{reader.follow("4.", input=PASSWORD).strip()}"'
    reader.write_config(before.replace(entry, f"{entry}\n{password}"))
    assert "password" in reader.daemon.run("check", "--user", "lee").stdout

    reader.write_config(before.replace(entry, reader.block("5.", "toml")))
    reader.follow("5.")
    assert lee.wait_for_exit() != 0
    reader.page.quotes("Permission denied", reader.shell(command, check=False).stderr)
    press(colleague, b"still here\r", b"still here\r\nsw1#")
    search = reader.block("6.", "sh")
    wait_until(lambda: "sw1 # typist ssh lee@" in reader.shell(search, check=False).stdout, "Lee")
    reader.assert_done()


@pytest.fixture
def trouble(read):
    return read("troubleshooting.md")


@pytest.mark.side_by_side
def test_troubleshooting_garbage_and_silence(trouble, own, device):
    own(Ios(device, baud=115200))
    trouble.start(port("sw1", device))
    trouble.daemon.wait_for_state("sw1", "up")
    assert "sw1#" not in trouble.daemon.run("send", "sw1", "").stdout
    trouble.wait_for_record("sw1", "typist")
    counts = trouble.block("Silence", "sh")
    wait_until(lambda: "1 to it" in trouble.shell(counts).stdout, "the Enter to be counted")
    assert re.search(r"9600 8N1.*# device up", trouble.follow("Start here"), re.DOTALL)
    probe_until(trouble, trouble.block("Garbage", "sh"), "baud = 115200")


def test_troubleshooting_doubled_prompts_and_pastes(trouble, device, free_port, telnet):
    listen = free_port()
    trouble.start(port("sw1", device, f"telnet = {listen}"))
    trouble.daemon.wait_for_state("sw1", "up")
    client = telnet(listen)
    client.sync()
    client.send(b"one\r\n")
    device.expect(b"one\r\n")
    trouble.add_config(trouble.block("Doubled", "toml") + trouble.block("A paste", "toml"))
    trouble.daemon.run("reload")
    client = telnet(listen)
    client.sync()
    client.send(b"two\r\nthree\r\n.")
    device.expect(b"two\rthree\r.")


def test_troubleshooting_a_port_in_use(trouble, own, new_device, free_port, tcp, terminal):
    listen, taken, busy = free_port(), free_port(), new_device()
    own(socket.create_server(("127.0.0.1", taken)))
    holder = terminal("picocom", busy)
    holder.read_until(b"Terminal ready")
    trouble.start(
        port("sw1", new_device(), f"telnet = {listen}", 'sharing = "exclusive"')
        + port("sw2", busy, f"telnet = {taken}")
    )
    wait_until(lambda: trouble.daemon.status("sw2")["error"], "a try to open the device")
    for message in "it is locked by ...", "address already in use":
        trouble.page.quotes(message, trouble.daemon.run("status").stdout)
    holder.write(b"\x01\x18")
    trouble.daemon.wait_for_state("sw2", "up")

    first = tcp(listen)
    trouble.daemon.wait_for_clients("sw1", 1)
    trouble.page.quotes("sw1 is in use by ...", notice(tcp(listen)))
    trouble.attach("A port is in use")
    first.read_to_end()


def test_troubleshooting_a_port_that_is_down(trouble, device, folder):
    trouble.start(
        port("sw1", device) + port("sw2", folder / "absent") + f"[ports.sw3]\n{ADAPTER}\n"
    )
    wait_until(lambda: all(it["error"] for it in trouble.daemon.status()["ports"][1:]), "errors")
    for message in "no such file or directory", "no adapter matches":
        trouble.page.quotes(message, trouble.daemon.run("status").stdout)
    trouble.daemon.run("release", "sw1")
    trouble.page.quotes("released", trouble.daemon.status("sw1")["state"])
    assert "sw1: up" in trouble.follow("A port is down")


def test_troubleshooting_no_break(trouble, own, new_device, free_port, shim):
    device, far = new_device(), free_port()
    own(socket.create_server(("127.0.0.1", far)))
    trouble.start(
        trouble.ssh_table
        + port("sw1", device)
        + port("sw2", new_device(), "allow_break = false")
        + port("sw3", f"tcp://127.0.0.1:{far}")
        + f'[users.kim]\nssh_keys = ["{trouble.key.public}"]\nwrite = ["*"]\n',
        env=shim.env,
    )
    for name in "sw1", "sw2", "sw3":
        trouble.daemon.wait_for_state(name, "up")
    trouble.page.quotes("BREAK sent", trouble.follow("No BREAK"))
    device.expect(BREAK)
    as_kim = f"ssh -p {trouble.places['2222']} kim@127.0.0.1"
    for command, reason in [
        (f"{as_kim} break sw1", "this user lacks the break right"),
        ("rackline break sw2", "allow_break"),
        ("rackline break sw3", "device cannot carry one"),
    ]:
        refusal = trouble.shell(command, check=False).stderr
        trouble.page.quotes("no BREAK was sent", refusal)
        trouble.page.quotes(reason, refusal)


def test_troubleshooting_connections_and_logins(trouble, device, free_port, tcp):
    listen, quotes = free_port(), trouble.page.quotes
    listener = f'telnet = {{ listen = {listen}, allow = ["127.0.0.7"] }}'
    trouble.start(trouble.ssh_table + port("sw1", device, listener))
    quotes("only this host can reach it", trouble.follow("I cannot connect"))
    quotes("the address ... is not allowed", notice(tcp(listen)))

    check = trouble.block("SSH does not", "sh")
    quotes("there is no user", trouble.shell(check, check=False).stderr)
    trouble.add_config('[users.kim]\nssh_keys_file = "keys/kim"\nread = ["*"]\n')
    assert "keys/kim" in trouble.shell(check).stderr
    trouble.daemon.run("reload")
    trouble.shell(f"ssh -p {trouble.places['2222']} kim@127.0.0.1 list", check=False)
    quotes("no key was accepted", trouble.daemon.wait_for_log("audit: refused.*via=ssh.*")[0])

    trouble.daemon.stop()
    quotes("the daemon is not running", trouble.daemon.run("status", check=False).stderr)


def test_troubleshooting_a_change_with_no_effect(trouble, device):
    trouble.start(trouble.ssh_table + port("sw1", device))
    trouble.daemon.wait_for_state("sw1", "up")
    trouble.daemon.run("set", "sw1", "--baud", "115200")
    trouble.page.quotes("differs from the config", trouble.daemon.run("status").stdout)
    trouble.add_config(trouble.ssh_table)
    refusal = trouble.shell(trouble.block("A change", "sh"), check=False).stderr
    for message in "nothing was changed", "duplicate key":
        trouble.page.quotes(message, refusal)


@pytest.mark.parametrize("page", [*GUIDES, TROUBLESHOOTING], ids=lambda page: page.name)
def test_every_link_to_a_heading_finds_it(page):
    missing = []
    for file, anchor in re.findall(r"\]\(([\w./-]*)#([^)]+)\)", page.read_text()):
        text = (page.parent / (file or page.name)).read_text()
        headings = re.findall(r"^#+ (.*)", text, re.MULTILINE)
        if anchor not in {re.sub(r"[^\w -]", "", it.lower()).replace(" ", "-") for it in headings}:
            missing.append(f"{file}#{anchor}")
    assert missing == []
