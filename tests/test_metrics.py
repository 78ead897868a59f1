"""`/metrics` and `/healthz`, the shipped alert rules, and the fleet of the docs."""

import json
import re
import signal
import time
from urllib.request import ProxyHandler, build_opener

import pytest

from support.client import BRK
from support.console import Console
from support.docs import example
from support.paths import PROMTOOL, ROOT
from support.process import run
from support.ssh import Key, ssh_argv
from support.wait import wait_until

ALERTS = ROOT / "config/alerts.yml"
METRICS = "[server]\nmetrics = {spare}"


@pytest.fixture
def console(device, free_port, serve):
    return Console(device, free_port, serve)


def get(port, path="/metrics"):
    with build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{port}{path}") as response:
        return response.read().decode()


def scrape(port):
    """`rackline_port_up{port="sw1"}` comes as `sw1 up`, and `rackline_config_stale` bare."""
    samples = re.findall(r"^rackline_(\S+) (\d+)$", get(port), re.MULTILINE)
    return {re.sub(r'port_(\w+)\{port="([^"]+)"\}', r"\2 \1", k): int(v) for k, v in samples}


def wait_for(port, wanted):
    def missing():
        return wanted.items() - scrape(port).items()

    wait_until(lambda: not missing(), f"the metrics {missing()}")


def test_promtool_accepts_the_metrics_and_the_docs_and_alerts_name_the_same(console):
    console.start('[ports."far.1"]\ndevice = "/no/such/device"', METRICS)
    text = get(console.spare)
    run(PROMTOOL, "check", "metrics", input=text)
    served = set(re.findall(r"^(rackline_\w+)", text, re.MULTILINE))
    assert set(re.findall(r"`(rackline_\w+)`", (ROOT / "docs/fleet.md").read_text())) == served
    assert set(re.findall(r"rackline_\w+", ALERTS.read_text())) <= served


def test_traffic_clients_and_breaks_are_counted_and_last_through_a_reload(
    console, device, tcp, telnet
):
    console.start("max_clients = 1", METRICS)
    assert scrape(console.spare)["sw1 last_activity_timestamp_seconds"] == 0
    start, client = int(time.time()), telnet(console.listen)
    tcp(console.listen).read_to_end()
    client.send(b"abc")
    client.command(BRK)
    device.write(b"hello")
    counted = {
        "sw1 sent_bytes_total": 3,
        "sw1 received_bytes_total": 5,
        "sw1 connections_total": 1,
        "sw1 connections_refused_total": 1,
        "sw1 breaks_sent_total": 1,
    }
    wait_for(console.spare, counted | {"sw1 clients": 1, "sw1 baud": 9600})
    assert start <= scrape(console.spare)["sw1 last_activity_timestamp_seconds"] <= time.time()
    client.close()
    console.reload("allow_break = false", "baud = 300", METRICS)
    console.daemon.run("break", "sw1", check=False)
    changed = {"sw1 clients": 0, "sw1 baud": 300, "sw1 breaks_refused_total": 1}
    wait_for(console.spare, counted | changed)


def test_only_a_device_that_should_be_open_counts_as_down(console, device, new_device, telnet):
    daemon = console.start(
        f'[ports.idle]\ndevice = "{new_device()}"\nopen = "on-demand"',
        '[ports.off]\ndevice = "/no/such/device"\nenabled = false',
        METRICS,
    )
    wait_for(console.spare, {"sw1 up": 1, "sw1 down": 0, "idle up": 0, "idle down": 0})
    assert 'port="off"' not in get(console.spare)
    client = telnet(console.listen)
    device.unplug()
    wait_for(console.spare, {"sw1 up": 0, "sw1 down": 1, "sw1 device_losses_total": 1})
    client.send(b"lost")
    wait_for(console.spare, {"sw1 input_dropped_bytes_total": 4})
    assert get(console.spare, "/healthz") == "ok\n"
    daemon.run("release", "sw1")
    wait_for(console.spare, {"sw1 up": 0, "sw1 down": 0})


def test_a_refused_config_shows_until_it_is_mended(console):
    console.start(METRICS)
    console.reload("baud = 'fast'", METRICS, check=False)
    assert scrape(console.spare)["config_stale"] == 1
    console.reload(METRICS)
    assert scrape(console.spare)["config_stale"] == 0


def test_a_log_that_cannot_be_written_shows(console, device, folder):
    (folder / "file").touch()
    console.start(METRICS, f'log_dir = "{folder}/file/logs"')
    device.write(b"hello\r\n")
    wait_for(console.spare, {"sw1 log_failing": 1, "sw1 log_faults_total": 1})


def test_a_failed_login_is_counted(console, rackline, telnet):
    hashed = rackline("passwd", input="right\n").stdout.strip()
    console.start("login = true", f'[users.u]\npassword_hash = "{hashed}"\nread = ["*"]', METRICS)
    client = telnet(console.listen)
    for prompt, answer in (b"login: ", b"u\r"), (b"assword: ", b"wrong\r"):
        client.read_until(prompt)
        client.send(answer)
    wait_for(console.spare, {"failed_logins_total": 1})


def test_bad_and_unfinished_requests_do_not_stop_a_scrape(console, tcp):
    console.start(METRICS)
    tcp(console.spare).write(b"GET /met")
    for request, status in {
        b"GET /metrics?x=1 HTTP/1.0\r\n\r\n": b"200",
        b"GET /other HTTP/1.1\r\n\r\n": b"404",
        b"POST /metrics HTTP/1.1\r\n\r\n": b"405",
        b"\x16\x03\x01\x02\x00": b"400",
        b"GET / HTTP/1.1\r\nX: " + b"x" * 20_000: b"431",
    }.items():
        client = tcp(console.spare)
        client.write(request)
        client.expect(b"HTTP/1.1 " + status)
    client = tcp(console.spare)
    client.write(b"HEAD /metrics HTTP/1.1\r\n\r\n")
    assert client.read_to_end().endswith(b"\r\n\r\n")


# For each alert, a series, and 30 minutes of values that should raise it and that should not.
CASES = {
    "RacklineUnreachable": ("up", "0x30", "1x27 0 0 0"),
    "RacklinePortDown": ("rackline_port_down", "1x30", "0x27 1 1 1"),
    "RacklinePortFlapping": ("rackline_port_device_losses_total", "0+1x30", "0x25 1x4"),
    "RacklineLineErrors": ("rackline_port_line_errors_total", "0+60x30", "0x27 500 500 500"),
    "RacklineLogFailing": ("rackline_port_log_failing", "1x30", "0x27 1 1 1"),
    "RacklineListenerDown": ("rackline_listeners_down", "2x30", "0x27 1 1 1"),
    "RacklineConfigStale": ("rackline_config_stale", "1x30", "0x27 1 1 1"),
    "RacklineFailedLogins": ("rackline_failed_logins_total", "0+5x30", "0x25 3x4"),
    "RacklineTriggerFailing": ("rackline_trigger_failures_total", "0+1x30", "0 1x29"),
}


def test_each_alert_fires_on_a_lasting_fault_and_not_on_a_passing_one(folder):
    run(PROMTOOL, "check", "rules", ALERTS)
    assert re.findall(r"alert: (\w+)", ALERTS.read_text()) == list(CASES)
    tests = [
        {
            "interval": "1m",
            "input_series": [
                {"series": f'{series}{{job="rackline",instance="{name}"}}', "values": values}
                for name, values in (("faulty", lasting), ("sound", passing))
            ],
            "promql_expr_test": [
                {
                    "expr": 'count by (alertname, instance) (ALERTS{alertstate="firing"})',
                    "eval_time": "30m",
                    "exp_samples": [
                        {"labels": f'{{alertname="{alert}",instance="faulty"}}', "value": 1}
                    ],
                }
            ],
        }
        for alert, (series, lasting, passing) in CASES.items()
    ]
    (folder / "tests.yml").write_text(json.dumps({"rule_files": [str(ALERTS)], "tests": tests}))
    run(PROMTOOL, "test", "rules", folder / "tests.yml")


def test_promtool_accepts_the_scrape_config_of_the_docs(folder):
    (folder / "alerts.yml").symlink_to(ALERTS)
    (folder / "prometheus.yml").write_text(example("fleet.md", "Prometheus", "yaml"))
    assert (
        f"{len(CASES)} rules found"
        in run(PROMTOOL, "check", "config", folder / "prometheus.yml").stdout
    )


def test_the_fleet_of_the_docs_reaches_a_console_through_its_gateway(
    device, folder, free_port, serve, terminal
):
    key, link, ssh = Key(folder / "key"), free_port(), free_port()
    script = example("fleet.md", "The certificates", "sh").replace("10.0.1.5", "127.0.0.1")
    run("sh", "-ec", script, cwd=folder)

    def on_loopback(heading):
        text = example("fleet.md", heading)
        for pattern, ours in {
            r"10\.0\.\d\.\d": "127.0.0.1",
            r"\b7001\b": str(link),
            r"\b2222\b": str(ssh),
            r"\b9782\b": str(free_port()),
            r'"(?=(ca|rack-a|gateway)\.)': f'"{folder}/',
            r"usb = .*": f'device = "{device}"',
            r"ssh_keys = .*": f'ssh_keys = ["{key.public}"]',
        }.items():
            text = re.sub(pattern, ours, text)
        return text

    rack, gateway = serve(on_loopback("In each rack")), serve(on_loopback("The gateway"))
    gateway.wait_for_state("a-leaf-1", "up")
    person = terminal(*ssh_argv(ssh, "oncall:a-leaf-1", key=key))
    wait_until(person.is_raw, "ssh to take its terminal")
    person.write(b"hello\x14b")
    device.expect(b"hello")
    rack.wait_for_log("audit: BREAK")
    device.write(b"leaf-1#")
    person.read_until(b"leaf-1#")


def test_allow_keeps_other_addresses_from_the_metrics(free_port, serve, tcp):
    port = free_port()
    serve(f'[server]\nmetrics = {{ listen = {port}, allow = ["127.0.0.2"] }}')
    for source, status in ("127.0.0.1", b"403"), ("127.0.0.2", b"200"):
        client = tcp(port, source=source)
        client.write(b"GET /metrics HTTP/1.1\r\nHost: x\r\n\r\n")
        answer = client.read_to_end()
        assert answer.split()[1] == status and (b"rackline_" in answer) == (status == b"200")


def test_the_loops_worst_delay_shows_a_stall(device, free_port, serve, tcp):
    port = free_port()
    daemon = serve(f'[server]\nmetrics = {port}\n[ports.p]\ndevice = "{device}"')

    def delay_after_a_freeze():
        """The timer runs only while there is work, so a freeze can fall into its rest."""
        writing = device.write_in_background(bytes(4 << 20))
        time.sleep(0.005)
        daemon.process.send_signal(signal.SIGSTOP)
        time.sleep(0.3)
        daemon.process.send_signal(signal.SIGCONT)
        writing.result()
        client = tcp(port)
        client.write(b"GET /metrics HTTP/1.0\r\n\r\n")
        found = re.search(rb"\nrackline_loop_delay_max_seconds (\S+)", client.read_to_end())
        return float(found[1]) >= 0.25

    wait_until(delay_after_a_freeze, "the stall to show", 60)
