"""The package, installed in a guest and run by its systemd."""

import random
import re

import pytest
import serial

from support.client import BINARY, BRK, DO
from support.comport import url
from support.docs import example
from support.guest.service import CONFIG, DEB, DROP_INS, SLOW, Service
from support.package import build_deb
from support.process import run
from support.relayed import Relayed
from support.users import answer_login
from support.wait import wait_until
from support.wiring import assert_wired

ERROR, WARNING, INFO = 3, 4, 6
RESTART = "systemctl restart rackline"
UPGRADE = f"dpkg --install {DEB}"
CRASH = "kill -KILL {pid}"
OVERFLOW = "# gap: the kernel's buffer may have overflowed"


@pytest.fixture(scope="module")
def guest(systemd_guest, tmp_path_factory):
    """With the package installed."""
    systemd_guest.put(DEB, build_deb(tmp_path_factory.mktemp("deb")))
    service = Service(systemd_guest)
    service.add_gate()
    service.install()
    return systemd_guest


@pytest.fixture
def service(guest, own):
    return own(Service(guest))


def uart_port(guest, port, keys=""):
    return f'[ports.uart]\ndevice = "{guest.uart}"\ntelnet = "0.0.0.0:{port}"\n{keys}\n'


def usb_port(port, keys=""):
    return f'[ports.usb]\nusb = {{ serial = "FTDI1" }}\ntelnet = "0.0.0.0:{port}"\n{keys}\n'


def as_user(command, groups):
    return f"setpriv --reuid=nobody --regid=nogroup --groups={groups} {command}"


def open_as_another_program(device):
    """Not as root, whom an exclusive tty lets in."""
    return as_user(f"flock --nonblock {device} true", "dialout")


def listening_socket(service, port):
    """Its inode, which a new socket would not have."""
    return service.shell(f"awk '$2 ~ /:{port:04X}$/ && $4 == \"0A\" {{ print $10 }}' /proc/net/tcp")


def wait_for_connection(service, port):
    """QEMU accepts a forwarded connection before the guest has, so ask the guest."""
    script = f"grep -E ':{port:04X} \\w+:\\w+ 01 ' /proc/net/tcp"
    wait_until(lambda: service.shell(script, check=False), f"a connection to {port}")


def wait_for_unread(service, uart, count):
    script = f"""
import fcntl, os, sys
tty, FIONREAD = os.open("{uart}", os.O_NOCTTY | os.O_NONBLOCK), 0x541B
print(int.from_bytes(fcntl.ioctl(tty, FIONREAD, bytes(4)), sys.byteorder))
"""
    wait_until(lambda: int(service.shell(f"python3 -c '{script}'")) >= count, f"input on {uart}")


def test_the_service_is_rated_safe(service):
    report = service.shell("systemd-analyze security rackline")
    exposure = float(re.search(r"Overall exposure level for \S+ ([\d.]+)", report)[1])
    print(f"exposure: {exposure}")
    assert exposure < 2.0


def test_it_serves_the_uart_on_port_23_without_root(guest, service, telnet):
    service.serve(uart_port(guest, 23))
    assert service.show("StatusText") == "1 port up, 0 down"
    assert (
        service.shell(f"stat --format=%U:%G /proc/{service.show('MainPID')}") == "rackline:rackline"
    )
    assert_wired(telnet(guest.forward(23)), guest.uart, skip_input=True, skip_output=True)


def test_it_serves_an_adapter_whose_driver_comes_later(guest, service, telnet):
    port = guest.forward()
    service.serve("")
    service.shell("modprobe --remove ftdi_sio")
    service.serve(usb_port(port))
    assert "ttyUSB" not in service.shell("cat /proc/devices")
    assert service.show("StatusText") == "0 ports up, 1 down"

    adapter = guest.adapters[0].plug()
    service.wait_for_status_line("1 port up, 0 down")
    assert_wired(telnet(port), adapter, skip_input=True, skip_output=True)
    assert service.priority_of("no adapter matches") == WARNING
    assert service.priority_of("device up") == INFO


def test_the_group_may_use_the_socket_and_read_logs_and_config_but_others_may_not(guest, service):
    service.serve(uart_port(guest, guest.forward()))
    service.wait_for_console_log("uart", "device up")
    for command in ("rackline status", "rackline log uart", f"cat {CONFIG}"):
        assert "/dev/ttyS1" in service.shell(as_user(command, "rackline"))
        refused = guest.run(as_user(command, "users"), check=False)
        assert refused.returncode != 0
        assert "permission denied" in refused.stderr.lower()


def test_a_trigger_runs_its_program_inside_the_sandbox(guest, service):
    script = "touch /etc/rackline/x /var/tmp/x; python3 -c 'print(6 * 7)' >$STATE_DIRECTORY/answer"
    trigger = f'[triggers.t]\nmatch = "panic"\nexec = ["sh", "-c", "{script}"]\n'
    service.serve(uart_port(guest, guest.forward()) + trigger)
    guest.uart.write(b"panic\r\n")
    answer = "/var/lib/rackline/answer"
    assert wait_until(lambda: service.shell(f"cat {answer}", check=False), "the program") == "42"
    service.shell(f"rm {answer} && [ ! -e /etc/rackline/x ] && [ ! -e /var/tmp/x ]")


def test_reload_applies_a_good_config_and_fails_on_a_bad_one(guest, service, telnet):
    port = guest.forward()
    service.serve(uart_port(guest, port))
    client = telnet(port)
    service.write_config(uart_port(guest, port, "baud = 19200"))
    service.shell("systemctl reload rackline")
    assert guest.uart.state()["baud"] == 19200

    service.write_config(uart_port(guest, port, "buad = 38400"))
    assert guest.run("systemctl reload rackline", check=False).returncode != 0
    assert service.priority_of("rackline.toml:4") == ERROR
    wait_until(lambda: "buad" in service.show("StatusText"), "the mistake in the status line")
    assert "4 | buad = 38400" in service.shell("systemctl status --lines=20 rackline")
    assert_wired(client, guest.uart, skip_input=True, skip_output=True)


def test_a_typo_and_a_new_start_serve_the_last_good_config(guest, service, telnet):
    port = guest.forward()
    service.serve(uart_port(guest, port))
    service.serve("[ports.uart\n")
    assert "LAST GOOD CONFIG" in service.show("StatusText")
    assert service.priority_of("LAST GOOD CONFIG") == ERROR
    assert_wired(telnet(port), guest.uart, skip_input=True, skip_output=True)


def test_with_nothing_to_fall_back_on_it_tries_until_the_config_is_fixed(guest, service):
    service.serve("")
    service.write_config("[ports.uart\n")
    service.shell(f"rm /var/lib/rackline/last-good-config.json; ! {RESTART}")
    service.wait_for_log("no last good config", count=2, timeout=60)
    service.write_config(uart_port(guest, guest.forward()))
    service.wait_for_status_line("1 port up, 0 down")
    # An emulated guest starts it too slowly to reach systemd's usual limit.
    assert service.show("StartLimitIntervalUSec") == "0"
    assert service.priority_of("no last good config") == ERROR


def test_the_watchdog_restarts_a_frozen_daemon(guest, service, telnet):
    port = guest.forward()
    service.serve(uart_port(guest, port))
    assert service.show("WatchdogUSec") == "30s"
    guest.put(f"{DROP_INS}/watchdog.conf", "[Service]\nWatchdogSec=5s\n")
    try:
        service.shell(f"systemctl daemon-reload && {RESTART}")
        fed = service.show("WatchdogTimestampMonotonic")
        pid = service.show("MainPID")
        wait_until(lambda: service.show("WatchdogTimestampMonotonic") != fed, "a sign of life")
        with service.between_runs(f"kill -STOP {pid}"):
            service.wait_for_log("Watchdog timeout")
    finally:
        service.shell(f"rm {DROP_INS}/watchdog.conf; systemctl daemon-reload")
    assert_wired(telnet(port), guest.uart, skip_input=True, skip_output=True)


@pytest.mark.parametrize("ending", [RESTART, UPGRADE, CRASH], ids=["restart", "upgrade", "crash"])
def test_lines_listeners_and_output_outlast_the_daemon(guest, service, telnet, ending):
    ports = {"uart": guest.forward(), "usb": guest.forward()}
    # Opening a tty raises DTR, so a line that is kept low shows a second opening.
    service.serve(uart_port(guest, ports["uart"]) + usb_port(ports["usb"], "dtr = false"))
    uarts = {"uart": guest.uart, "usb": guest.adapters[0].plug()}
    service.wait_for_store(4)
    assert [uart.state()["dtr"] for uart in uarts.values()] == [True, False]
    for uart in uarts.values():
        uart.mark()
    pid, listener = service.show("MainPID"), listening_socket(service, ports["uart"])

    with service.between_runs(ending.format(pid=pid)):
        for uart in uarts.values():
            uart.write(b"printed meanwhile\r\n")
        early = telnet(ports["uart"], binary=None)
        wait_for_connection(service, ports["uart"])

    assert service.show("MainPID") != pid
    assert listening_socket(service, ports["uart"]) == listener
    early.wait_for_command(DO, BINARY)
    assert_wired(early, guest.uart, skip_input=True, skip_output=True)
    for name, uart in uarts.items():
        assert OVERFLOW not in service.wait_for_console_log(name, "| printed meanwhile")
        assert uart.events("dtr", "rts") == []
    assert service.show("NFileDescriptorStore") == "4"


@pytest.mark.parametrize("signal", ["TERM", "KILL"])
def test_a_break_in_progress_is_released(guest, service, telnet, signal):
    port = guest.forward()
    service.serve(uart_port(guest, port, "break_ms = 3000"))
    pid = service.show("MainPID")
    telnet(port).command(BRK)
    guest.uart.wait_for_state({"break": True})
    service.shell(f"kill -{signal} {pid}")
    service.wait_for_log("kept open since the last run")
    assert guest.uart.wire() == ["break on", "break off"]


def test_a_full_kernel_buffer_is_marked_in_the_log(guest, service):
    service.serve(uart_port(guest, guest.forward()) + usb_port(guest.forward()))
    adapter = guest.adapters[0].plug()
    service.wait_for_store(4)
    # Linux stops reading from a USB adapter once fewer than 128 of its 4096 bytes are free.
    outputs = {"uart": b"." * 6000 + b"end\r\n", "usb": b"." * 3970 + b"end\r\n"}
    with service.between_runs(RESTART):
        guest.uart.write(outputs["uart"])
        adapter.write(outputs["usb"])
        for uart in (guest.uart, adapter):
            wait_for_unread(service, uart, 3975)
    for name, output in outputs.items():
        service.wait_for_console_log(name, "end")
        assert service.run("log", name, "--raw").stdout == output.decode()
    service.wait_for_console_log("usb", OVERFLOW)
    # A UART's driver cannot be stopped, and has 640 KiB to fill before it loses a byte.
    assert OVERFLOW not in service.run("log", "uart").stdout


def test_an_inherited_device_keeps_its_name_and_its_lock_file(guest, service):
    service.serve(uart_port(guest, guest.forward()))
    locks = "grep -r . /run/lock --include='LCK*' | tr -d ' '"
    assert service.shell(locks) == f"/run/lock/LCK..ttyS1:{service.show('MainPID')}"
    service.shell(RESTART)
    assert service.shell(locks) == f"/run/lock/LCK..ttyS1:{service.show('MainPID')}"
    service.wait_for_log("device up: /dev/ttyS1 .* kept open")


def test_a_device_that_is_released_unplugged_or_removed_leaves_the_store(guest, service):
    uart, usb = uart_port(guest, guest.forward()), usb_port(guest.forward())
    service.serve(uart + usb)
    adapter = guest.adapters[0].plug()
    service.wait_for_store(4)
    service.shell(RESTART)
    assert guest.run(open_as_another_program(guest.uart), check=False).returncode != 0

    service.run("release", "uart")
    service.wait_for_store(3)
    service.shell(open_as_another_program(guest.uart))
    service.run("acquire", "uart")
    service.wait_for_store(4)

    adapter.unplug()
    service.wait_for_store(3)
    service.reload(usb)
    service.wait_for_store(1)
    service.write_config("")
    service.shell(RESTART)
    service.wait_for_store(0)


def test_an_on_demand_device_is_let_go_when_a_crash_ends_its_client(guest, service, telnet):
    port = guest.forward()
    service.serve(uart_port(guest, port, 'open = "on-demand"'))
    telnet(port)
    service.wait_for_store(2)
    service.shell(CRASH.format(pid=service.show("MainPID")))
    service.wait_for_store(1)


def test_a_zmodem_transfer_and_pyserial_run_through_a_restart_and_a_stop_ends_them(
    guest, service, folder, own, tcp
):
    raw, tool = guest.forward(), guest.forward()
    usb = usb_port(tool).replace("telnet", "rfc2217")
    service.serve(uart_port(guest, raw, "baud = 115200").replace("telnet", "raw") + usb)
    adapter = guest.adapters[0].plug()
    service.wait_for_store(4)
    session = own(serial.serial_for_url(f"{url(tool)}?timeout=60", baudrate=57600, timeout=60))
    session.dtr = False
    adapter.mark()
    content = random.Random(0).randbytes(48 << 10)
    (folder / "image").write_bytes(content)
    (inbox := folder / "inbox").mkdir()
    client = tcp(raw)
    service.wait_for_clients("uart", 1)
    sender, receiver = (
        own(Relayed(argv, cwd=inbox))
        for argv in (["sz", "-q", "-O", folder / "image"], ["rz", "-q", "-O"])
    )

    def carry(until):
        def step():
            sender.exchange(client)
            passed.append(receiver.exchange(guest.uart))
            return until()

        wait_until(step, "the transfer to go on", SLOW)

    passed = []
    carry(lambda: sum(passed) > 4096)
    with service.between_runs(RESTART):
        session.write(b"typed meanwhile")
        adapter.write(b"printed meanwhile")
    carry(lambda: sender.has_ended() and receiver.has_ended())
    assert (inbox / "image").read_bytes() == content
    assert sum(passed) < len(content) * 1.1, "a part was sent again"
    assert service.status("uart")["counters"]["bytes_to_device"] > 0
    adapter.expect(b"typed meanwhile")
    assert session.read(17) == b"printed meanwhile"
    assert adapter.events("dtr", "rts") == []
    assert adapter.state()["baud"] == pytest.approx(57600, rel=0.01)
    session.baudrate = 19200
    assert adapter.state()["baud"] == pytest.approx(19200, rel=0.01)

    service.shell("systemctl stop rackline")
    client.read_to_end()
    assert service.show("NFileDescriptorStore") == "0"


def test_a_busy_systemd_does_not_hold_up_what_a_reload_moves(guest, service):
    port = guest.forward()
    service.serve(f'[ports.old]\ndevice = "{guest.uart}"\ntelnet = "127.0.0.1:{port}"\n')
    service.wait_for_store(2)
    service.write_config(uart_port(guest, port, 'allow = ["10.0.2.0/24"]'))
    # systemd gets the CPU only when the daemon has no use for it.
    reloaded = guest.run("chrt --idle --pid 0 1; rackline reload; chrt --other --pid 0 1")
    assert (reloaded.stdout, reloaded.stderr) == ("reloaded: added uart; removed old\n", "")


def test_purge_keeps_console_logs_and_a_new_install_serves_nothing(guest, service):
    service.serve("[server]\nssh = 2222\n" + uart_port(guest, guest.forward()))
    guest.uart.write(b"worth keeping\r\n")
    service.wait_for_console_log("uart", "worth keeping")

    assert "keeping /var/log/rackline" in service.purge()
    assert "worth keeping" in service.shell("cat /var/log/rackline/uart.log")
    service.shell(open_as_another_program(guest.uart))
    left = "find /etc /usr/bin /var/lib -name '*rackline*'; cat /var/lib/dpkg/statoverride"
    assert service.shell(left) == ""

    service.install()
    assert service.shell("systemctl is-enabled rackline") == "enabled"
    assert service.show("StatusText") == "0 ports up, 0 down"
    assert service.show("NFileDescriptorStore") == "0"
    assert service.shell(f"stat --format='%U:%G %a' {CONFIG}") == "root:rackline 640"
    assert service.shell("systemd-analyze verify --man=no rackline.service 2>&1") == ""


def test_the_journal_can_be_filtered_by_port_and_by_audit_line(guest, service):
    service.serve(uart_port(guest, guest.forward()) + usb_port(guest.forward()))
    service.run("break", "uart")
    service.wait_for_log("audit: BREAK")

    def last(*matches):
        return service.shell(f"journalctl --unit=rackline -o cat -n 1 {' '.join(matches)}")

    assert last("PORT=usb").startswith("usb: no adapter matches")
    assert last("PORT=uart", "AUDIT=BREAK", "'CLIENT=admin uid 0'").startswith("audit: BREAK")


def test_the_sites_passwords_work_from_inside_the_sandbox(guest, service, telnet):
    """saslauthd runs as Debian's package has it: as root, with a folder for the sasl group."""
    port = guest.forward()
    guest.put("/etc/pam.d/rackline", "auth required pam_unix.so\naccount required pam_unix.so\n")
    # PAM always reads this one too, and Debian's includes files that only its installer makes.
    guest.put("/etc/pam.d/other", "auth required pam_deny.so\n")
    hashed = run("openssl", "passwd", "-6", "-salt", "pepper", "sesame").stdout.strip()
    service.shell(
        "groupadd --force sasl && groupadd --force netops && usermod -aG sasl rackline && "
        f"useradd --groups netops --password '{hashed}' kim && "
        "install -d -m 710 -g sasl /run/saslauthd && "
        "systemd-run --unit=checker /usr/sbin/saslauthd -d -a pam -m /run/saslauthd"
    )
    try:
        wait_until(lambda: service.shell("ls /run/saslauthd/mux", check=False), "saslauthd", 60)
        config = example("team.md", "The site's passwords").replace("ssh = 2222\n", "")
        service.serve(config + uart_port(guest, port, "login = true"))
        answer_login(telnet(port), "kim", "sesame")
        service.wait_for_log("attach port=uart user=kim .*: may type", timeout=60)
    finally:
        print(service.shell("journalctl --unit=checker"))
        service.shell("systemctl stop checker; userdel kim; gpasswd --delete rackline sasl")
