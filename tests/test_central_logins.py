"""The site's passwords, through the real saslauthd."""

import grp
import pwd
import socket

import paramiko
import pytest

from support.directory import Slapd, over_pam
from support.ssh import Key
from support.team import PORTS
from support.users import PASSWORD, answer_login, user

# An account that every host has, for the host's groups.
KNOWN = pwd.getpwuid(1)
PASSWORDS = dict.fromkeys([KNOWN.pw_name, "kim", "boss", "both"], "from the site")
TABLES = f"""
[groups.hosts]\nsystem_group = '{grp.getgrgid(KNOWN.pw_gid).gr_name}'\nwrite = ['lab-*']
[groups.named]\nmembers = ['kim']\nwrite = ['lab-2']
[users.both]\ncentral_password = true\nread = ['fw-1']
"""


def readable(site, name, password, source):
    """Each caller has an address of its own, so that no wrong guess slows the next."""
    connection = socket.create_connection(("127.0.0.1", site.ssh), source_address=(source, 0))
    with paramiko.Transport(connection) as transport:
        transport.start_client(timeout=60)
        transport.auth_timeout = 60
        try:
            transport.auth_password(name, password, fallback=False)
        except paramiko.AuthenticationException:
            return None
        channel = transport.open_session()
        channel.exec_command("list")
        return [line.split()[0] for line in channel.makefile().read().decode().splitlines()]


@pytest.mark.side_by_side
@pytest.mark.parametrize("kind", ["pam", "ldap"])
def test_the_site_checks_the_names_that_are_its_own(kind, site, folder, free_port, own, telnet):
    home = folder / "site"
    if kind == "pam":
        checker = own(over_pam(home, PASSWORDS))
    else:
        checker = own(own(Slapd(home, free_port(), PASSWORDS)).saslauthd())
    boss = f"[users.boss]\nssh_keys = ['{Key(folder / 'key').public}']\nread = ['*']"
    site.serve(f"saslauthd = '{checker.socket}'", TABLES + boss)
    cases = [
        (KNOWN.pw_name, "from the site", ["lab-1", "lab-2"]),
        ("kim", "from the site", ["lab-2"]),
        ("both", "from the site", ["fw-1"]),
        ("kim", "wrong", None),
        ("kim", "", None),
        ("kim", "from the site\0x", None),
        ("boss", "from the site", None),
        ("BOSS", "from the site", None),
    ]
    for number, (name, password, ports) in enumerate(cases, 2):
        assert readable(site, name, password, f"127.0.0.{number}") == ports, (name, password)
    client = answer_login(telnet(site.telnet), "kim", "from the site")
    client.write(b"here\r")
    client.read_until(b"here")
    site.serve("", TABLES + boss)
    assert b"no longer valid" in client.read_to_end()
    assert "from the site" not in site.daemon.log


@pytest.mark.side_by_side
def test_a_directory_that_hangs_or_is_gone_stops_no_one_else(site, folder, own, telnet):
    checker = own(over_pam(folder / "site", PASSWORDS))
    site.serve(f"saslauthd = '{checker.socket}'", TABLES + user("local", "write"))
    attached = answer_login(telnet(site.telnet), "kim", "from the site")
    site.daemon.wait_for_clients("lab-2", 1)
    checker.freeze()
    answer_login(telnet(site.telnet), "kim", "from the site")
    assert readable(site, "local", PASSWORD, "127.0.0.1") == PORTS
    attached.write(b"still here\r")
    attached.read_until(b"still here")
    site.daemon.wait_for_log("could not be checked: saslauthd .* did not answer", timeout=60)
    checker.close()
    assert readable(site, "kim", "from the site", "127.0.0.2") is None
    site.daemon.wait_for_log("could not be checked: saslauthd .* cannot be reached")
