import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from itertools import groupby
from types import SimpleNamespace

import pytest

from daq.simulators import Simulation, ViciSimulator
from lightkeeper.config.valve import Valve
from lightkeeper.station.valve import Schedule, probe, turn
from tests.processes import wait_until

START = datetime(2024, 1, 1, tzinfo=UTC)
MINUTE, HOUR, DAY = timedelta(minutes=1), timedelta(hours=1), timedelta(days=1)
AIR = {"position": 1, "role": "air"}


def tank(position, every="4d"):
    return {
        "position": position,
        "role": "target",
        "tank": "T",
        "every": every,
        "duration": "30min",
    }


def valve_with(*ports, url="unused"):
    return Valve(driver="vici", url=url, interval="200ms", timeout="2s", ports=ports)


def stays(schedule, minutes, start=START):
    """The positions in turn, each with its length in minutes."""
    positions = (schedule.position(start + minute * MINUTE) for minute in range(minutes))
    return [(position, len(list(stay))) for position, stay in groupby(positions)]


def test_tanks_run_together_for_thirty_minutes_every_four_days_all_year():
    schedule = Schedule(valve_with(AIR, tank(2), tank(3)), lambda position: None, START)
    assert stays(schedule, 364 * 1440 + 30) == [(1, 30), *[(2, 30), (3, 30), (1, 5700)] * 91]


def test_inlets_take_turns_by_the_clock():
    ports = [AIR | {"duration": "20min"}, AIR | {"position": 2, "duration": "10min"}]
    later = START + 5 * MINUTE
    schedule = Schedule(valve_with(*ports), lambda position: None, later)
    assert stays(schedule, 55, later) == [(1, 15), (2, 10), (1, 20), (2, 10)]


def test_restart_neither_repeats_nor_delays_a_run():
    schedule = Schedule(valve_with(AIR, tank(2)), lambda position: START - DAY, START)
    assert stays(schedule, 3 * 1440) == [(1, 3 * 1440 - 30), (2, 30)]


def test_clock_that_was_far_ahead_delays_a_run_by_one_period_at_most():
    schedule = Schedule(valve_with(AIR, tank(2)), lambda position: START + 999 * DAY, START)
    assert stays(schedule, 4 * 1440 + 30) == [(1, 4 * 1440), (2, 30)]


def test_run_ends_though_the_clock_steps_back_in_it(monkeypatch):
    steady = SimpleNamespace(monotonic=lambda: 0)
    monkeypatch.setattr("lightkeeper.station.valve.time", steady)
    schedule = Schedule(valve_with(AIR, tank(2)), lambda position: None, START)
    assert schedule.position(START + HOUR) == schedule.position(START - DAY) == 2
    steady.monotonic = lambda: 1800
    assert schedule.position(START - DAY + 30 * MINUTE) == 1


@pytest.mark.parametrize(("lasted", "wait"), [(0, 60), (10, 4 * 1440)])
def test_failed_run_is_soon_tried_again_only_if_it_spent_no_gas(lasted, wait):
    schedule = Schedule(valve_with(AIR, tank(2)), lambda position: None, START)
    assert schedule.position(START + HOUR) == 2
    failed = START + HOUR + lasted * MINUTE
    schedule.abandon(failed)
    assert stays(schedule, wait + 1, failed) == [(1, wait), (2, 1)]


@contextmanager
def turning(position):
    """A valve in the hands of `turn`, on a clock that the test sets."""
    run = SimpleNamespace(now=START, readings=[], problems=[], broken=False)

    def deliver(readings):
        if run.broken:
            raise RuntimeError("a fault in the program")
        run.readings += [dict(reading.values) for reading in readings]

    stop = threading.Event()
    with Simulation(ViciSimulator(position)) as run.cable, ThreadPoolExecutor() as pool:
        valve, run.device = valve_with(AIR, tank(4), url=run.cable.url), run.cable.device
        arguments = (deliver, run.problems.append, stop, lambda position: None, lambda: run.now)
        run.thread = pool.submit(turn, valve, *arguments)
        try:
            wait_until(lambda: {"position": 1, "commanded": 1} in run.readings, "air")
            yield run
        finally:
            stop.set()


def open_tank(run):
    run.now += HOUR
    wait_until(lambda: {"position": 4, "commanded": 4} in run.readings, "the tank")


def test_valve_goes_to_air_at_start_and_at_stop():
    with turning(position=4) as run:
        open_tank(run)
    assert run.device.visited == [4, 1, 4, 1]
    assert run.readings[-1] == {"position": 1, "commanded": 1}


@pytest.mark.parametrize("fault", ["unplugged", "silent", "error", "half-line", "endless-line"])
def test_failure_during_a_tank_run_ends_on_air(fault):
    with turning(position=1) as run:
        open_tank(run)
        run.cable.misbehave(fault)
        wait_until(lambda: run.problems[-1], "word of the fault")
        assert "position" not in run.readings[-1]
        run.cable.misbehave(None)
        wait_until(lambda: run.problems[-1] is None, "recovery")
        assert run.device.visited == [1, 4, 1]


def test_valve_that_sticks_on_a_tank_is_reported_and_sent_to_air_until_it_goes():
    with turning(position=1) as run:
        open_tank(run)
        run.cable.misbehave("stuck")
        run.now += HOUR
        wait_until(lambda: "it was sent to position 1 but is at 4" in run.problems, "word of it")
        assert run.readings[-1] == {"position": 4, "commanded": 1}
        run.cable.misbehave(None)
        wait_until(lambda: run.device.position == 1, "air")


def test_fault_in_the_program_leaves_the_valve_on_air():
    with turning(position=1) as run:
        open_tank(run)
        run.broken = True
        assert isinstance(run.thread.exception(60), RuntimeError)
    assert run.device.visited == [1, 4, 1]


def test_probe_does_not_turn_the_valve():
    with Simulation(ViciSimulator(4)) as cable:
        assert probe(valve_with(AIR, tank(4), url=cable.url)) == "at position 4 (tank T)"
    assert cable.device.visited == [4]
