"""Config files as `check` and `serve` take them. The rules for each key are in src/config/tests."""

import codecs
import json
import re
import tomllib

import jsonschema
import pytest

from support.namespace import PRIVATE_NETWORK, inside
from support.one_port import port_table
from support.paths import ROOT
from support.wiring import assert_wired

SAMPLE = ROOT / "config/rackline.toml"
SCHEMA = ROOT / "config/rackline.schema.json"
SW1 = '[ports.sw1]\ndevice = "ttys/a"\n'

# The text, the line that is wrong, and words of the message.
MISTAKES = {
    "typo": (SW1 + "buad = 9600", 3, ["`buad`", "did you mean `baud`"]),
    "table": ('[port.sw1]\ndevice = "ttys/a"', 1, ["did you mean `ports`"]),
    "baud": (SW1 + 'baud = "fast"', 3, ["`baud`", "number"]),
    "format": (SW1 + 'format = "9X1"', 3, ["9X1", "8N1"]),
    "flow": (SW1 + 'flow = "hardware"', 3, ["rtscts"]),
    "tcp-port": (SW1 + "telnet = 70000", 3, ["65535"]),
    "ipv6": (SW1 + 'telnet = "::1:7001"', 3, ["[::]:7001"]),
    "quotes": ("[ports.sw1]\ndevice = ttys/a", 2, ["quotes"]),
    "no-device": ("[ports.sw1]\nbaud = 9600", 1, ["no device"]),
    "name": ('[ports."../sw1"]\ndevice = "ttys/a"', 1, ["`../sw1`", "letters"]),
    "include": ('[server]\ninclude = ["absent.toml"]', 2, ["absent.toml"]),
    "listener-twice": (
        SW1 + 'telnet = 7001\n[ports.sw2]\ndevice = "ttys/b"\nraw = 7001',
        6,
        ["127.0.0.1:7001", "`sw1`", "rackline.toml:3"],
    ),
}


@pytest.fixture
def check(rackline, folder):
    def run(content):
        file = folder / "rackline.toml"
        file.write_bytes(content.encode() if isinstance(content, str) else content)
        return rackline("check", "--config", file, check=False)

    return run


def sample_with_examples():
    return re.sub(r"^#(?=[a-z\[])", "", SAMPLE.read_text(), flags=re.MULTILINE)


@pytest.mark.parametrize(("text", "line", "words"), MISTAKES.values(), ids=MISTAKES)
def test_check_and_serve_report_a_mistake_alike(check, rackline, folder, text, line, words):
    checked = check(text)
    assert (checked.returncode, checked.stdout) == (1, "")
    for word in f"{folder}/rackline.toml:{line}:", *words:
        assert word in checked.stderr
    served = rackline("serve", "--config", folder / "rackline.toml", check=False)
    assert (served.returncode, served.stderr) == (1, checked.stderr)


def test_one_run_reports_every_mistake(check):
    errors = check(SW1 + 'buad = 9600\nformat = "8"\nflow = 1\n').stderr
    assert re.findall(r"rackline\.toml:(\d+):", errors) == ["3", "4", "5"]


def test_one_device_under_two_names_is_a_mistake(check, device, folder):
    (folder / "alias").symlink_to(device.path)
    result = check(port_table(device, 7001) + port_table(folder / "alias", 7002, name="sw2"))
    assert result.returncode == 1
    assert "port `sw2` uses the same device as port `sw1`" in result.stderr


def test_a_missing_file_is_named(rackline):
    result = rackline("check", "--config", "absent.toml", check=False)
    assert result.returncode == 1
    assert "absent.toml" in result.stderr


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (SW1 + "break_ms = 100", "clamped to 500 ms"),
        (SW1 + "break_ms = 9000", "clamped to 3000 ms"),
        ('[ports.sw1]\ndevice = "/dev/ttyUSB0"', "/dev/serial/by-id"),
    ],
)
def test_check_warns_and_still_passes(check, text, warning):
    result = check(text)
    assert result.returncode == 0
    assert result.stderr.startswith("warning: ") and warning in result.stderr


def test_check_lists_settings_and_says_which_listeners_are_local(check, folder):
    result = check(
        '[defaults]\nbaud = 115200\nformat = "7e1"\n'
        + SW1
        + 'baud = 19200\ntelnet = [7001, "[::1]:7002", "0.0.0.0:7003"]'
    )
    assert result.stdout.splitlines() == [
        f"sw1: {folder}/ttys/a, 19200 7E1, BREAK 500 ms, log text",
        "  telnet 127.0.0.1:7001 (only this host can reach it)",
        "  telnet [::1]:7002 (only this host can reach it)",
        "  telnet 0.0.0.0:7003",
        f"{folder}/rackline.toml is valid: 1 port",
    ]


@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
    ],
    ids=["crlf", "bom", "utf-16-le", "utf-16-be"],
)
def test_a_file_saved_on_windows_reads_like_a_clean_one(check, mark, encoding):
    good = SW1 + 'description = "Zürich"\ntelnet = 7001\n'
    for text, status in (good, 0), (good + "buad = 1\n", 1):
        clean, saved = check(text), check(mark + text.replace("\n", "\r\n").encode(encoding))
        assert (saved.returncode, saved.stdout, saved.stderr) == (
            status,
            clean.stdout,
            clean.stderr,
        )


def test_a_file_in_a_windows_code_page_is_refused_by_name(check):
    result = check((SW1 + 'description = "Zürich"\n').encode("cp1252"))
    assert result.returncode == 1
    assert "line 3" in result.stderr and "Windows-1252" in result.stderr


def test_included_ports_are_served_with_the_defaults(new_daemon, device, free_port, telnet):
    port = free_port()
    daemon = new_daemon('[server]\ninclude = ["conf.d/*.toml"]\n[defaults]\nbaud = 38400\n')
    (included := daemon.folder / "conf.d").mkdir()
    (included / "sw1.toml").write_text(port_table(device, port), "utf-16", newline="\r\n")
    (included / "sw1.toml~").write_text("an editor's backup")
    daemon.start()
    assert_wired(telnet(port), device)
    assert daemon.status("sw1")["baud"] == 38400


@pytest.mark.parametrize(
    ("text", "place"),
    [('[ports.sw2]\ndevice = "ttys/b"\nbuad = 1\n', "more.toml:3"), (SW1, "more.toml:1")],
    ids=["typo", "name-twice"],
)
def test_a_mistake_in_an_included_file_names_that_file(check, folder, text, place):
    (folder / "more.toml").write_text(text)
    result = check('[server]\ninclude = "more.toml"\n' + SW1)
    assert result.returncode == 1
    assert place in result.stderr


def test_an_ipv6_listener_serves(serve, device, free_port, telnet):
    port = free_port()
    daemon = serve(port_table(device, f'"[::1]:{port}"'))
    assert_wired(telnet(port, host="::1"), device)
    assert daemon.status("sw1")["clients"][0]["address"].startswith("[::1]:")


def test_the_ipv6_wildcard_takes_ipv4_clients_too(serve, device, terminal):
    daemon = serve(port_table(device, '"[::]:7001"'), prefix=PRIVATE_NETWORK)
    for host in "::1", "127.0.0.1":
        terminal(*inside(daemon.process), "nc", host, 7001).write(b"hi\n")
        device.expect(b"hi\n")
    addresses = [client["address"] for client in daemon.status("sw1")["clients"]]
    assert [address.rpartition(":")[0] for address in addresses] == ["[::1]", "127.0.0.1"]


def test_the_ipv6_wildcard_serves_ipv4_on_a_kernel_with_no_ipv6(serve, device, terminal, shim):
    shim.turn_on("no-ipv6")
    daemon = serve(port_table(device, '"[::]:7001"'), prefix=PRIVATE_NETWORK, env=shim.env)
    terminal(*inside(daemon.process), "nc", "127.0.0.1", 7001).write(b"hi\n")
    device.expect(b"hi\n")


def test_the_sample_serves_nothing_as_shipped(rackline):
    assert rackline("check", "--config", SAMPLE).stdout == f"{SAMPLE} is valid: 0 ports\n"


def test_the_samples_examples_pass_with_no_warning(check):
    result = check(sample_with_examples())
    assert (result.returncode, result.stderr) == (0, "")
    assert result.stdout.startswith("core-sw1 ")


def test_the_shipped_schema_is_the_generated_one(rackline):
    assert rackline("generate", "schema").stdout == SCHEMA.read_text()


def test_the_schema_takes_the_sample_and_not_a_typo():
    schema = json.loads(SCHEMA.read_text())
    for text in SAMPLE.read_text(), sample_with_examples():
        jsonschema.validate(tomllib.loads(text), schema)
    with pytest.raises(jsonschema.ValidationError, match="buad"):
        jsonschema.validate(tomllib.loads(SW1 + "buad = 9600"), schema)
