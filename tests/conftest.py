"""The fixtures. Most are factories, and whatever they make is closed when the test ends."""

import contextlib
import itertools
import tempfile
from pathlib import Path

import pytest

from support.client import Tcp, Telnet
from support.daemon import Daemon, NotifySocket
from support.device import Device
from support.guest.daemon import GuestDaemon
from support.guest.machine import Guest
from support.guest.rig import Runs
from support.manager import Manager
from support.paths import RACKLINE
from support.ports import Ports
from support.process import run
from support.ser2net import Ser2net
from support.shim import Shim
from support.side_by_side import delegate_marked_tests
from support.slow.line import SlowLine
from support.team import Site
from support.terminal import Terminal

GUEST_TIMEOUT = 400
# A slow group that started late would run on alone. pytest.ini has xdist keep this order.
SLOWEST_GROUPS = ["systemd_guest", "booted_guest", "rig_runs", "side_by_side", "browser", "package"]


def place_in_the_run(item):
    group = item.get_closest_marker("xdist_group")
    return SLOWEST_GROUPS.index(group.args[0]) if group else len(SLOWEST_GROUPS)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keep each guest's tests on one worker, so that it boots once. Start the slowest first."""
    for item in items:
        for guest in {"booted_guest", "systemd_guest", "rig_runs"}.intersection(item.fixturenames):
            item.add_marker(pytest.mark.xdist_group(guest))
            item.add_marker(pytest.mark.timeout(GUEST_TIMEOUT))
    delegate_marked_tests(items)
    items.sort(key=place_in_the_run)


@pytest.fixture
def folder():
    """Shorter than tmp_path, since a Unix socket's path must fit in 108 bytes."""
    with tempfile.TemporaryDirectory(prefix="rl-") as path:
        yield Path(path)


@pytest.fixture
def free_port():
    with contextlib.closing(Ports()) as ports:
        yield ports


@pytest.fixture
def own(folder, free_port):
    """Close an object at the end, last made first, while its folder and ports still stand."""
    with contextlib.ExitStack() as stack:
        yield lambda thing: stack.enter_context(contextlib.closing(thing))


@pytest.fixture
def new_path(folder):
    numbers = itertools.count(1)
    return lambda stem: folder / f"{stem}{next(numbers)}"


@pytest.fixture
def new_device(own, new_path, folder):
    """A symlink's own lock file goes by its last word, so no two tests share that word."""
    return lambda: own(Device(new_path(f"tty-{folder.name}-")))


@pytest.fixture
def device(new_device):
    return new_device()


@pytest.fixture
def new_daemon(own, new_path):
    """A daemon with its config written, not yet started."""
    return lambda config: own(Daemon(new_path("daemon"), config))


@pytest.fixture
def serve(new_daemon):
    return lambda config, *args, **options: new_daemon(config).start(*args, **options)


@pytest.fixture
def rackline(folder):
    """Run one command, with the user's own directories out of its reach."""
    home = {name: str(folder) for name in ("HOME", "XDG_RUNTIME_DIR", "XDG_STATE_HOME")}
    return lambda *args, **options: run(RACKLINE, *args, **{"env": home, "cwd": folder} | options)


@pytest.fixture
def notify_socket(own, new_path):
    return own(NotifySocket(new_path("notify")))


@pytest.fixture
def manager(own, new_path):
    return own(Manager(new_path("manager")))


@pytest.fixture
def tcp(own):
    return lambda *args, **options: own(Tcp(*args, **options))


@pytest.fixture
def telnet(own):
    return lambda *args, **options: own(Telnet(*args, **options))


@pytest.fixture
def terminal(own, folder):
    def start(*argv, env=None, cwd=folder, **options):
        return own(Terminal(*argv, env={"HOME": str(folder)} | (env or {}), cwd=cwd, **options))

    return start


@pytest.fixture
def ser2net(own, new_path):
    def start(yaml, *ports):
        peer = own(Ser2net(new_path("ser2net").with_suffix(".yaml"), yaml))
        peer.start(*ports)
        return peer

    return start


@pytest.fixture
def site(own, serve, free_port):
    return Site(own, serve, free_port)


@pytest.fixture
def shim(new_path):
    return Shim(new_path("shim"))


@pytest.fixture
def slow_line(own, free_port, new_device, serve, ser2net):
    return lambda *args, **options: SlowLine(own, free_port, new_device, serve, ser2net).start(
        *args, **options
    )


@pytest.fixture(scope="session")
def booted_guest():
    with Guest.boot(systemd=False) as guest:
        guest.put("/usr/local/bin/rackline", RACKLINE)
        yield guest


@pytest.fixture
def guest(booted_guest):
    """The guest with no init system, with its adapters unplugged and its traces empty."""
    booted_guest.reset()
    return booted_guest


@pytest.fixture
def guest_serve(guest, own):
    return lambda config: own(GuestDaemon(guest, config)).start()


@pytest.fixture(scope="session")
def systemd_guest():
    """The guest with systemd and udev. Its tests share it as the last one left it."""
    with Guest.boot(systemd=True) as guest:
        yield guest


@pytest.fixture(scope="session")
def rig_runs(request):
    """Starts every chosen test that takes `rig`, side by side in a guest of their own."""
    tests = [item for item in request.session.items if "rig" in getattr(item, "fixturenames", ())]
    with Guest.boot(systemd=False) as guest, contextlib.closing(Runs(guest, tests)) as runs:
        yield runs


@pytest.fixture
def rig(request, rig_runs):
    """For a test marked `@side_by_side`, whose body gets a `Rig` in its place."""
    return rig_runs[request.node]
