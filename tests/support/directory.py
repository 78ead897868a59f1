"""The real saslauthd, over PAM or over a real slapd, with no account on this host."""

import signal
import subprocess

from support.paths import SERVERS
from support.ports import is_listening
from support.process import end_group, run
from support.wait import wait_until

LIBRARIES = SERVERS / "usr/lib/x86_64-linux-gnu"
BASE = "dc=example,dc=net"


class Server:
    def __init__(self, *argv, env=None):
        quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        settings = [f"{name}={value}" for name, value in (env or {}).items()]
        command = ["env", f"LD_LIBRARY_PATH={LIBRARIES}", *settings, *map(str, argv)]
        self.process = subprocess.Popen(command, start_new_session=True, **quiet)

    def freeze(self):
        self.process.send_signal(signal.SIGSTOP)

    def close(self):
        end_group(self.process)


class Saslauthd(Server):
    def __init__(self, folder, *mechanism, env=None):
        self.socket = folder / "mux"
        program = SERVERS / "usr/sbin/saslauthd"
        super().__init__(program, "-d", "-n", 0, "-m", folder, "-a", *mechanism, env=env)
        wait_until(self._listening, "saslauthd to listen")

    def _listening(self):
        with open("/proc/net/unix") as table:
            return "".join(row for row in table if f"{self.socket}\n" in row and "00010000" in row)


def over_pam(folder, passwords):
    """pam_matrix lets each user in for one service alone."""
    (folder / "pam").mkdir(parents=True)
    rows = "".join(f"{name}:{password}:rackline\n" for name, password in passwords.items())
    (folder / "passdb").write_text(rows)
    module = f"required {LIBRARIES}/pam_wrapper/pam_matrix.so passdb={folder}/passdb"
    (folder / "pam/rackline").write_text(f"auth {module}\naccount {module}\n")
    env = {
        "LD_PRELOAD": LIBRARIES / "libpam_wrapper.so",
        "PAM_WRAPPER": 1,
        "PAM_WRAPPER_SERVICE_DIR": folder / "pam",
    }
    return Saslauthd(folder, "pam", env=env)


class Slapd(Server):
    """It takes a bind with no password as an anonymous one, as many directories do."""

    def __init__(self, folder, port, passwords):
        (folder / "db").mkdir(parents=True)
        self._folder, self._url = folder, f"ldap://127.0.0.1:{port}"
        config = folder / "slapd.conf"
        config.write_text(
            f"include {SERVERS}/etc/ldap/schema/core.schema\nallow bind_anon_dn\n"
            f'database ldif\nsuffix "{BASE}"\ndirectory {folder}/db\n'
        )
        entries = [f"dn: {BASE}\nobjectClass: dcObject\nobjectClass: organization\no: x\n"] + [
            f"dn: cn={name},{BASE}\nobjectClass: person\nsn: x\nuserPassword: {password}\n"
            for name, password in passwords.items()
        ]
        run(SERVERS / "run/slapadd", "-f", config, input="\n".join(entries))
        super().__init__(SERVERS / "usr/sbin/slapd", "-d", 0, "-f", config, "-h", self._url)
        wait_until(lambda: is_listening(port), "slapd to listen")

    def saslauthd(self):
        config = self._folder / "saslauthd.conf"
        config.write_text(
            f"ldap_servers: {self._url}\nldap_auth_method: fastbind\nldap_filter: cn=%u,{BASE}\n"
        )
        return Saslauthd(self._folder, "ldap", "-O", config)
