"""Groups, key files, SSH certificates, expiry, ranges and aliases."""

import datetime
import re

import pytest

from support.docs import example
from support.process import run
from support.ssh import Key, Piped, ssh_argv
from support.team import PORTS
from support.wait import wait_until

READS = "read = ['*']"


@pytest.fixture
def key(folder):
    return Key(folder / "key")


@pytest.fixture
def ca(folder):
    return Key(folder / "ca")


def sign(ca, key, *flags):
    """ssh finds the certificate beside its key."""
    run("ssh-keygen", "-q", "-s", ca.path, "-I", "a laptop", "-z", 42, *flags, f"{key.path}.pub")


def test_a_user_has_their_own_rights_and_those_of_their_groups(site, key):
    tables = f"""
        [users.kim]\nssh_keys = ['{key.public}']\ncontrol = ['lab-2']
        [users.lee]\nssh_keys = ['{key.public}']\ncontrol = ['lab-*']
        [groups.ops]\nmembers = ['kim']\nwrite = ['!fw-*', '*']
        [sequences.hi]\ngroups = ['ops']\nsteps = [{{ send = 'hi' }}]
    """
    site.serve("", tables)
    assert site.readable("kim", key) == ["lab-1", "lab-2"]
    assert site.run("kim", key, "run lab-2 hi").returncode == 0
    assert "lacks the control right" in site.run("kim", key, "run lab-1 hi").stderr
    assert "not among those who may run hi" in site.run("lee", key, "run lab-2 hi").stderr
    client = site.attach("kim:lab-1", key)
    assert "changed group ops" in site.serve("", tables.replace("['kim']", "['lee']")).stdout
    client.read_to_end()


@pytest.mark.side_by_side
def test_a_user_who_expires_is_closed(site, key):
    def tables(end):
        return f"[users.kim]\nssh_keys = ['{key.public}']\nwrite = ['*']\nexpires = {end}"

    site.serve("", tables("2099-01-01"))
    client = site.attach("kim:lab-1", key)
    zone = datetime.timezone(datetime.timedelta(hours=5, minutes=30))
    end = datetime.datetime.now(zone).replace(microsecond=0) + datetime.timedelta(seconds=4)
    site.serve("", tables(end.isoformat()))
    client.stderr.read_until(b"this login has expired")
    assert datetime.datetime.now(zone) >= end
    assert site.readable("kim", key) is None


def test_a_key_files_options_are_honoured_or_refuse_the_key(site, folder, key):
    file = folder / "authorized_keys"
    file.touch()
    tables = f"[users.kim]\nssh_keys_file = '{file}'\n{READS}"
    site.serve("", tables)
    for options, is_let_in, is_refused in [
        ("", True, False),
        ('from="127.0.0.0/8,!127.0.0.2",no-port-forwarding', True, False),
        ('from="127.0.0.2"', False, False),
        ('expiry-time="20200101"', False, False),
        ('expiry-time="20990101"', True, False),
        ('command="true"', False, True),
    ]:
        file.write_text(f"\ufeff# mine\r\n\r\n\ufeff{options} {key.public}\r\n")
        assert (f"{file}:3 is refused" in site.serve("", tables).stderr) == is_refused
        assert site.readable("kim", key) == (PORTS if is_let_in else None), options
    file.write_text(run("ssh-keygen", "-e", "-f", f"{key.path}.pub").stdout)
    site.serve("", tables)
    assert site.readable("kim", key) == PORTS
    file.unlink()
    assert "cannot read" in site.serve("", tables).stderr
    assert site.readable("kim", key) is None


GROUP = "[groups.lab]\nprincipals = ['lab']\nwrite = ['lab-*']"


def test_a_certificate_needs_no_entry_and_ends_with_its_ca(site, ca, key):
    site.serve(f"ssh_user_ca = '{ca.path}.pub'", GROUP)
    assert site.readable("kim", key) is None
    sign(ca, key, "-n", "kim,lab", "-V", "-1m:+1h", "-O", "source-address=127.0.0.0/24")
    assert site.readable("kim", key) == ["lab-1", "lab-2"]
    site.daemon.wait_for_log('audit: login .* user=kim .* by certificate "a laptop" serial 42')
    client = site.attach("kim:lab-1", key)
    site.serve("", GROUP)
    client.stderr.read_until(b"no longer valid")


def test_a_certificate_that_falls_short_in_any_way_is_refused(site, folder, ca, key):
    expired = "[users.gone]\nexpires = 2020-01-01"
    site.serve(f"ssh_user_ca = '{ca.path}.pub'", f"{GROUP}\n{expired}")
    for signer, name, flags, reason in [
        (Key(folder / "other"), "kim", ["-n", "kim,lab"], "its CA is not in ssh_user_ca"),
        (ca, "kim", ["-n", "lee,lab"], "not among its principals"),
        (ca, "kim", [], "not among its principals"),
        (ca, "kim", ["-n", "kim,lab", "-h"], "no key was accepted|it is a host's"),
        (ca, "kim", ["-n", "kim,lab", "-V", "-2h:-1h"], "outside its dates"),
        (ca, "kim", ["-n", "kim,lab", "-V", "+1h:+2h"], "outside its dates"),
        (ca, "kim", ["-n", "kim,lab", "-O", "force-command=true"], "option force-command"),
        (ca, "kim", ["-n", "kim,lab", "-O", "source-address=10.0.0.0/8"], "source-address"),
        (ca, "gone", ["-n", "gone,lab"], "the user has expired"),
        (ca, "Gone", ["-n", "Gone,lab"], "not among its principals"),
    ]:
        sign(signer, key, *flags)
        earlier = len(site.daemon.log)
        assert site.readable(name, key) is None, flags
        wait_until(lambda r=reason, e=earlier: re.search(r, site.daemon.log[e:]), reason)


@pytest.mark.side_by_side
def test_other_kinds_of_host_key_are_offered_only_when_asked_for(site, key):
    def kinds():
        found = run("ssh-keyscan", "-T", 20, "-p", site.ssh, "127.0.0.1", timeout=90).stdout
        return dict(line.split()[1:] for line in found.splitlines() if not line.startswith("#"))

    tables = f"[users.kim]\nssh_keys = ['{key.public}']\n{READS}"
    site.serve("", tables)
    before = kinds()
    assert list(before) == ["ssh-ed25519"]
    # Finding primes takes a time with no bound, so a stored key stands in for a new one.
    stored = next(site.daemon.folder.rglob("ssh_host_ed25519_key")).with_name("ssh_host_rsa_key")
    run("ssh-keygen", "-q", "-t", "rsa", "-b", 2048, "-N", "", "-f", stored, timeout=90)
    site.daemon.write_config(site.config("ssh_host_keys = ['rsa', 'ecdsa', 'ed25519']", tables))
    site.daemon.run("reload", timeout=90)
    after = kinds()
    assert len(after) == 3 and before.items() <= after.items()
    for algorithm in "rsa-sha2-256", "ecdsa-sha2-nistp256":
        assert site.readable("kim", key, HostKeyAlgorithms=algorithm) == PORTS
    site.daemon.stop()
    site.daemon.start()
    assert kinds() == after


def test_the_rack_of_the_docs_takes_about_thirty_lines(folder, free_port, new_daemon, own):
    text = example("team.md", "48 ports and five people")
    assert len([line for line in text.splitlines() if line]) <= 30
    daemon = new_daemon(text)
    (daemon.folder / "keys").mkdir()
    keys = {name: Key(folder / name) for name in re.findall(r"keys/(\w+)", text)}
    for name, key in keys.items():
        (daemon.folder / "keys" / name).write_text(key.public)
    checked = daemon.run("check")
    assert checked.stderr == "" and "48 ports" in checked.stdout
    assert "leaf48: /dev/ttyXR47" in checked.stdout and "ssh 10.0.0.5:3048" in checked.stdout
    explained = daemon.run("check", "--user", "dave").stdout
    assert example("team.md", "48 ports and five people", "text") in explained
    assert "did you mean dave?" in daemon.run("check", "--user", "davd", check=False).stderr

    shared, seventh = free_port(), free_port()
    text = text.replace("10.0.0.5", "127.0.0.1").replace("2222", str(shared))
    text = text.replace('device = "/dev/ttyXR{n-1}"\nssh = "{n+3000}"', 'exec = ["cat"]')
    daemon.write_config(f"{text}[ports.leaf07]\nssh = {seventh}")
    daemon.start()
    for port, login, name in (seventh, "bob", "leaf07"), (shared, "bob:fw", "leaf01"):
        client = own(Piped(*ssh_argv(port, login, key=keys["bob"], flags=["-T"])))
        client.write(b"here\r")
        client.read_until(b"here")
        daemon.wait_for_log(f"attach port={name} user=bob")
    confined = run(*ssh_argv(seventh, "bob", "list", key=keys["bob"])).stdout
    assert [line.split()[0] for line in confined.splitlines()] == ["leaf07"]
    refused = run(*ssh_argv(shared, "dave", "send fw x", key=keys["dave"]), check=False)
    assert "lacks the write right" in refused.stdout + refused.stderr
    assert daemon.run("status", "fw").stdout.startswith("leaf01: up\naliases: fw\n")
    wait_until(lambda: "here" in daemon.run("log", "fw", check=False).stdout, "the log")
    daemon.stop()
    assert "here" in daemon.run("search", "fw", "here").stdout


def test_an_alias_gives_no_right_through_a_pattern(site, key):
    alias = "[ports.vault]\nexec = ['cat']\naliases = 'lab-9'"
    site.serve("", f"{alias}\n[users.kim]\nssh_keys = ['{key.public}']\nread = ['lab-*']")
    assert site.readable("kim", key) == ["lab-1", "lab-2"]
    assert 'no port "lab-9"' in site.run("kim", key, "screen lab-9").stderr


def test_check_warns_of_people_and_keys_that_are_likely_a_mistake(site, folder, key, new_daemon):
    run("ssh-keygen", "-q", "-t", "rsa", "-b", 1024, "-N", "", "-f", folder / "short")
    tables = f"""
        [users.a]\nssh_keys = ['{key.public}']\nwrite = ['*', '!fw-1']\nbreak = ['*']
        [users.b]\nssh_keys = ['{key.public}']\nssh_keys_file = '{folder}/short.pub'
        [users.c]\n{READS}
        [groups.g]\nmembers = ['a', 'nobody']\nwrite = ['*']
    """
    warnings = new_daemon(site.config("", tables)).run("check").stderr
    for part in [
        "`write` of user `a` excludes port `fw-1`, but `break` of user `a` grants it",
        "but `write` of group `g` grants it",
        "users `a` and `b` have the same key",
        "user `b` has a short RSA key of 1024 bits",
        "user `c` cannot log in",
        "`nobody` is no user",
    ]:
        assert warnings.count(part) == 1, part
