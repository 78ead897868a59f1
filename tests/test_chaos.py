"""Racks under random abuse, and proof that each of the checks on them can fail.

CHAOS_SECONDS and CHAOS_SEED set the length and the dice. `-s` shows each round.
"""

import asyncio
import math
import os
from concurrent.futures import ThreadPoolExecutor
from random import Random

import pytest

from support.bare_pty import BarePty
from support.chaos.clients import KINDS, Raw, Rfc2217, Telnet
from support.chaos.mixed.lanes import Lanes
from support.chaos.mixed.rack import MixedRack
from support.chaos.mixed.storm import RestartStorm
from support.chaos.mixed.visit import Visit
from support.chaos.rack import Rack
from support.chaos.slow_storm import SlowStorm
from support.chaos.storm import Storm
from support.chaos.waiting import eventually
from support.client import escape
from support.comport import BREAK_ON, CONTROL, request
from support.numbered import LINE, Ledger, output
from support.slow.line import RATES, WAYS
from support.usage import MIB

SECONDS = float(os.environ.get("CHAOS_SECONDS", 15))
SEED = os.environ.get("CHAOS_SEED", "1")
# The logs are checked and deleted after each round, which bounds the disk that a run takes.
LONGEST_ROUND = 30


def side_by_side_by_default(test):
    """Among those tests, a long run would meet their time limit and show no rounds."""
    return test if "CHAOS_SECONDS" in os.environ else pytest.mark.side_by_side(test)


@pytest.fixture
def new_rack(own, folder, free_port, new_daemon):
    return lambda count: own(Rack(count, folder, free_port, new_daemon))


@pytest.fixture
def mixed_rack(own, folder, free_port, manager, new_daemon):
    return own(MixedRack(own, folder, free_port, new_daemon, manager))


@pytest.mark.timeout(2 * SECONDS + 300)
def test_a_rack_in_chaos_loses_nothing_and_leaks_nothing(new_rack):
    rack = new_rack(48)
    storm = Storm(rack, SEED)
    rounds = math.ceil(SECONDS / LONGEST_ROUND)

    async def weather():
        async with rack.running():
            for number in range(1, rounds + 1):
                await storm.blow(SECONDS / rounds)
                await rack.check_rest()
                memory = rack.usage.memory() / MIB
                print(f"seed {SEED}, round {number} of {rounds}: {memory:.1f} MiB at rest")

    print(f"seed {SEED}: {rack.usage.memory() / MIB:.1f} MiB at the start")
    asyncio.run(weather())
    print(dict(storm.done))
    expected = {kind.__name__ for kind in KINDS} | {"type", "stall", "cut", "flood", "replug"}
    assert expected <= set(storm.done), "the run was too short to try everything"
    assert any("+" in rack.breaks(console) for console in rack.consoles), "no BREAK was seen"


@pytest.mark.timeout(2 * SECONDS + 300)
def test_slow_lines_and_gateways_in_chaos_account_for_every_byte(slow_line, own, new_path):
    def storm(way, baud):
        # A socat whose one direction is full would hold up the other too.
        line = slow_line(way, baud, pty=own(BarePty(new_path("tty"))))
        return SlowStorm(line, way, Random(f"{SEED}/{way}/{baud}"))

    storms = {(way, baud): storm(way, baud) for way in WAYS for baud in RATES}
    with ThreadPoolExecutor(len(storms)) as pool:
        runs = {line: pool.submit(storm.blow, SECONDS) for line, storm in storms.items()}
    assert {line: run.exception() for line, run in runs.items() if run.exception()} == {}


@side_by_side_by_default
@pytest.mark.timeout(2 * SECONDS + 300)
def test_every_kind_of_device_and_client_is_exact_or_told_through_restarts(mixed_rack):
    storm = RestartStorm(mixed_rack, SEED)
    rounds = math.ceil(SECONDS / LONGEST_ROUND)

    async def weather():
        async with mixed_rack.running():
            for number in range(1, rounds + 1):
                await storm.blow(SECONDS / rounds)
                await mixed_rack.check_rest()
                print(f"seed {SEED}, round {number} of {rounds}: {storm.summary()}")

    asyncio.run(weather())
    print(dict(sorted(storm.done.items())))


def test_the_checks_of_restarts_notice_a_closed_client_and_a_descriptor_left_behind(
    mixed_rack, manager
):
    async def spoil():
        async with mixed_rack.running():
            visit = Visit(Raw, mixed_rack, mixed_rack.lines[0])
            with pytest.RaisesGroup(pytest.RaisesExc(AssertionError, match="was closed")):
                async with visit.attached():
                    await visit.settle()
                    with pytest.raises(AssertionError, match="descriptors"):
                        await mixed_rack.check_descriptors(timeout=0)
                    await mixed_rack.restart(meanwhile=lambda: manager.replace_state(None))
                    await visit.settle()

    asyncio.run(spoil())


def test_the_check_of_input_tells_typists_apart_and_notices_a_lost_or_doubled_byte():
    lanes = Lanes("a line")
    exact, short, doubled = (lanes.take() for _ in range(3))
    first, second, third = (lane.type(99) for lane in (exact, short, doubled))
    lanes.hear(first[:50] + second[:9] + third[:9] + first[50:] + second[10:] + third[8:])
    assert [lane.is_whole() for lane in (exact, short, doubled)] == [True, False, False]
    assert [lane.has_hole() for lane in (exact, short, doubled)] == [False, True, True]
    with pytest.raises(AssertionError, match="no client typed"):
        lanes.hear(b"x")


@pytest.mark.parametrize(
    "port, offset",
    [(3, 2 * LINE + 1), (3, 2 * LINE - 1), (3, 3 * LINE), (3, LINE), (4, 2 * LINE)],
    ids=["lost byte", "doubled byte", "lost line", "doubled line", "another port"],
)
def test_the_check_of_output_notices(port, offset):
    ledger = Ledger("a client", 3)
    ledger.take(output(3, 100, 2 * LINE - 100))
    with pytest.raises(AssertionError, match="a client, at byte"):
        ledger.take(output(port, offset, LINE))


def test_the_checks_notice_a_wrong_gap_misplaced_input_and_an_edited_log(new_rack):
    rack = new_rack(1)
    (console,) = rack.consoles
    client = Telnet(rack, console)
    client.receive(escape(output(0, 0, 100)) + b"\r\n[rackline: 156 bytes skipped]\r\n")
    client.receive(escape(output(0, 256, 9)))
    with pytest.raises(AssertionError, match="at byte"):
        client.receive(b"\r\n[rackline: 246 bytes skipped]\r\n" + escape(output(0, 512, 99)))
    with pytest.raises(AssertionError, match="input for port 1"):
        console.hear(b"<1 9 1>")
    with pytest.raises(AssertionError, match="out of order"):
        console.hear(b"<0 9 2><0 9 1>")

    async def edit_the_log():
        async with rack.running():
            rack.is_chatty = False
            await rack.check_logs()
            log = rack.daemon.log_dir / "p00.log"
            with log.open("ab") as file:
                file.write(log.read_bytes().splitlines(keepends=True)[-1])
            with pytest.raises(AssertionError, match="the log of p00, at byte"):
                await rack.check_logs()

    asyncio.run(edit_the_log())


def test_the_checks_of_rest_notice_a_client_that_stays(new_rack):
    rack = new_rack(1)
    (console,) = rack.consoles

    async def stay():
        async with rack.running(), Rfc2217(rack, console).attached() as client:
            client.write(request(CONTROL, BREAK_ON))
            await eventually(lambda: rack.breaks(console).endswith("+"), "the BREAK")
            for check, complaint in (
                (rack.check_lines, "every BREAK to end"),
                (rack.check_threads, "threads"),
                (rack.check_seats, "every seat to be free"),
                (rack.check_descriptors, "descriptors"),
            ):
                with pytest.raises(AssertionError, match=complaint):
                    await check(timeout=0)
            async with Raw(rack, console).attached() as sleeper:
                sleeper.reading.clear()
                console.owed += 4 * MIB
                while console.owed > LINE:
                    console.exchange()
                    await asyncio.sleep(0)
                with pytest.raises(AssertionError, match="memory"):
                    await rack.check_memory(timeout=0)

    asyncio.run(stay())
