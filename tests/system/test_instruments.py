"""Real station processes against devices that misbehave: readings in against readings stored."""

import gzip
import signal
import tomllib
from contextlib import ExitStack, closing
from datetime import UTC, datetime, timedelta
from itertools import count, groupby

import pandas as pd
import pytest

from daq import DeviceError, Reading
from daq.drivers.picarro import Picarro
from daq.link import Link
from daq.simulators import (
    Gmp343Simulator,
    Li850Simulator,
    NmeaSimulator,
    PicarroSimulator,
    SenseairSimulator,
    Simulation,
    ViciSimulator,
    WxtSimulator,
)
from daq.simulators.cable import CABLE_FAULTS
from daq.simulators.device import simulated_air
from daq.simulators.picarro import COLUMNS, measure, replay
from lightkeeper.store import Store, readings, status
from tests.processes import free_port, wait_until

SITE = '[site]\nid = "test"\n'
PICARRO = f'driver = "picarro"\ncolumns = {list(COLUMNS)}'
KINDS = {  # the config, a channel that every measurement has, and the device
    "picarro": (PICARRO, "CO2_dry", lambda air: PicarroSimulator(measure(air, None, 0.1), speed=1)),
    "k30": ('driver = "modbus"\npreset = "k30"', "co2", lambda air: SenseairSimulator("k30", air)),
    "gmp343": ('driver = "line"\npreset = "gmp343"', "co2", Gmp343Simulator),
    "wxt": ('driver = "wxt"', "temperature", WxtSimulator),
    "li850": ('driver = "line"\npreset = "li850"', "co2", lambda air: Li850Simulator(air, 0.3)),
    "nmea": ('driver = "nmea"', "temperature", lambda air: NmeaSimulator(air, 0.3)),
}
SURVIVED = ("garbage", "warming-up")  # readings go on through these


def instrument(name, keys, url=None, timeout="3s"):
    link = f'url = "{url}"\ntimeout = "{timeout}"\n' if url else ""
    return f'[[instruments]]\nid = "{name}"\ninterval = "200ms"\n{link}{keys}\n'


class Station:
    def __init__(self, spawn, folder, config):
        self.data, self.config = folder / "data", folder / "station.toml"
        self.config.write_text(SITE + config)
        self.names = [each["id"] for each in tomllib.loads(config)["instruments"]]
        self.process = spawn("station", self.config)
        log = self.process.log
        wait_until(lambda: "is running" in log.read_text() or self.process.poll(), "the station")
        assert self.process.poll() is None

    def stored(self, name):
        with Store(self.data) as store:
            everything = datetime(2020, 1, 1, tzinfo=UTC), datetime.now(UTC) + timedelta(days=1)
            return readings.read(store, name, *everything)

    def troubled(self):
        with Store(self.data) as store:
            return {name for name in self.names if status.get(store, f"link/{name}")}

    def stop(self):
        self.process.send_signal(signal.SIGTERM)
        assert self.process.wait(60) == 0
        assert "Traceback" not in self.process.log.read_text()


def numbered_air():
    """Air whose CO2 and temperature count the measurements, so that each reading can be told."""
    numbers = count()

    def air(time):
        number = next(numbers)
        return simulated_air(time) | {"co2": 400.0 + number, "temperature": number / 10}

    return air


class Line:
    """A simulated device, and the station's record of it."""

    def __init__(self, kind, pty):
        self.kind, self.name = kind, f"{kind}-{'pty' if pty else 'tcp'}"
        keys, self.channel, device = KINDS[kind]
        self.keys, self.cable = keys, Simulation(device(numbered_air()), pty=pty)

    def sent(self):
        values = (reading.values.get(self.channel) for reading in self.cable.handed)
        return [round(value, 1) for value in values if value is not None]

    def stored(self, station):
        return list(station.stored(self.name).get(self.channel, pd.Series()).dropna().round(1))


def send_more(lines):
    """Wait for three more readings from each, and give them."""
    before = {line: len(line.sent()) for line in lines}
    wait_until(lambda: all(len(line.sent()) >= before[line] + 3 for line in lines), "readings")
    return {line: line.sent()[before[line] :] for line in lines}


def expect_all_that_is_sent(station, lines):
    for line, sent in send_more(lines).items():
        wait_until(lambda a=sent, b=line: set(a) <= set(b.stored(station)), f"{line.name}'s {sent}")


def expect_recovery(station, lines):
    wait_until(lambda: not station.troubled(), "every link to be well")
    send_more(lines)  # past a line that ran into the half of another
    expect_all_that_is_sent(station, lines)


def test_every_driver_on_either_link_stores_what_is_sent_through_every_fault(spawn, tmp_path):
    lines = [Line(kind, pty) for kind in KINDS for pty in (None, tmp_path / kind)]
    with ExitStack() as stack:
        for line in lines:
            stack.enter_context(line.cable)
        config = "".join(instrument(line.name, line.keys, line.cable.url) for line in lines)
        station = Station(spawn, tmp_path, config)
        wait_until(lambda: all(line.stored(station) for line in lines), "every instrument")
        for fault in (*CABLE_FAULTS, "error", "warming-up"):
            hit = [line for line in lines if fault in (*CABLE_FAULTS, *line.cable.device.faults)]
            for line in hit:
                line.cable.misbehave(fault)
            if fault in SURVIVED:
                expect_all_that_is_sent(station, hit)
            else:
                # NMEA's wind sentence still comes whole when the one after it is cut.
                down = {line.name for line in hit if (line.kind, fault) != ("nmea", "half-line")}
                wait_until(lambda down=down: down <= station.troubled(), f"word of {fault}")
            for line in hit:
                line.cable.misbehave(None)
            expect_recovery(station, hit)
        station.stop()

    for line in lines:
        sent, stored = line.sent(), line.stored(station)
        in_order = iter(sent)
        assert all(value in in_order for value in stored), f"{line.name} invented or doubled one"
        if not line.cable.device.period:  # what speaks unasked is lost while the port is shut
            one_poll = 10 if line.kind == "picarro" else 1  # on the wire as the cable was pulled
            assert len(sent) - len(stored) <= one_poll, line.name
    for link in ("tcp", "pty"):
        assert set(station.stored(f"picarro-{link}").INST_STATUS.dropna()) == {963, 8259}
        assert set(station.stored(f"k30-{link}").status) == {0, 0x20}


def test_instrument_that_hangs_delays_neither_another_nor_a_stop(spawn, tmp_path):
    with Simulation(PicarroSimulator()) as hung, Simulation(WxtSimulator()) as mast:
        hung.misbehave("silent")
        config = instrument("hung", PICARRO, hung.url, timeout="1h")
        station = Station(spawn, tmp_path, config + instrument("mast", 'driver = "wxt"', mast.url))
        wait_until(lambda: len(station.stored("mast")) >= 5, "the weather")
        station.stop()
    assert len(station.stored("mast")) == len(mast.handed)
    assert station.stored("hung").empty


def test_modbus_sensors_share_one_serial_line(spawn, tmp_path):
    with Simulation(SenseairSimulator("s8"), pty=tmp_path / "bus") as bus:
        config = "".join(
            instrument(
                f"at-{address}", f'driver = "modbus"\npreset = "s8"\naddress = {address}', bus.url
            )
            for address in (104, 254, 9)  # the simulator answers to the first two
        )
        station = Station(spawn, tmp_path, config)
        wait_until(lambda: all(len(station.stored(f"at-{n}")) >= 2 for n in (104, 254)), "both")
        wait_until(lambda: station.troubled() == {"at-9"}, "word of the absent one")
        station.stop()
    assert len(station.stored("at-104")) + len(station.stored("at-254")) == len(bus.handed)


@pytest.fixture
def log(shared):
    """The name and the lines of a real log."""
    path = min((shared / "picarro-g2301").glob("*.gz"))
    return path.stem, gzip.decompress(path.read_bytes()).splitlines(keepends=True)


def test_gap_in_the_live_record_is_filled_from_the_logs_with_nothing_twice(log, spawn, tmp_path):
    name, lines = log
    (tmp_path / "logs").mkdir()
    (tmp_path / "logs" / name).write_bytes(b"".join(lines))
    # The command interface sends DATE and TIME, which are often a millisecond off EPOCH_TIME.
    rows = [
        Reading(row.values, datetime.fromisoformat(b" ".join(line.split()[:2]).decode()))
        for row, line in zip(replay([tmp_path / "logs"]), lines[1:], strict=True)
    ]
    with Simulation(PicarroSimulator(rows[:100] + rows[300:], decimals=3)) as analyser:
        keys = f'{PICARRO}\nlogs = "logs"'
        station = Station(spawn, tmp_path, instrument("g2301", keys, analyser.url, "30s"))
        wait_until(lambda: analyser.device.finished, "the live readings")
        wait_until(lambda: len(station.stored("g2301")) >= len(rows), "the gap to fill")
        station.stop()
    stored = station.stored("g2301")
    assert list(stored.CO2_dry) == pytest.approx([row.values["CO2_dry"] for row in rows], abs=6e-4)
    assert stored.CavityPressure.count() == 200  # which only the logs have


def test_log_folder_is_followed_across_a_crash(log, spawn, tmp_path):
    name, lines = log
    path, config = (
        tmp_path / "logs" / name,
        instrument("g2301", 'driver = "picarro"\nlogs = "logs"'),
    )
    station = Station(spawn, tmp_path, config)
    wait_until(station.troubled, "word that the folder is missing")
    path.parent.mkdir()
    path.write_bytes(b"".join(lines[:101]) + lines[101][:-9])
    wait_until(lambda: len(station.stored("g2301")) == 100, "the first rows")
    station.process.kill()
    station.process.wait()
    path.write_bytes(b"".join(lines))
    station = Station(spawn, tmp_path, config)
    wait_until(lambda: len(station.stored("g2301")) >= len(lines) - 1, "the rest")
    station.stop()
    assert len(station.stored("g2301")) == len(lines) - 1


def test_tank_left_open_by_a_crash_is_shut_at_the_next_start(spawn, tmp_path):
    with Simulation(ViciSimulator(), pty=tmp_path / "valve") as valve:
        config = instrument("g2301", 'driver = "picarro"') + (
            f'[valve]\ndriver = "vici"\nurl = "{valve.url}"\n'
            'ports = [{position = 1, role = "air"},'
            '{position = 4, role = "target", tank = "T1", every = "3601s", duration = "1h"}]\n'
            '[[tanks]]\nid = "T1"\nco2 = 400.0'
        )
        station = Station(spawn, tmp_path, config)
        wait_until(
            lambda: 4 in station.stored("valve").to_dict("list").get("position", []), "a run"
        )
        station.process.kill()
        station.process.wait()
        assert valve.device.visited == [1, 4]

        station = Station(spawn, tmp_path, config)
        wait_until(lambda: valve.device.visited == [1, 4, 1, 4], "air, and then the next run")
        station.stop()
        assert valve.device.position == 1
    switches = [position for position, _ in groupby(station.stored("valve").position)]
    assert switches == [1, 4, 1, 4, 1]


def test_simulator_misbehaves_on_the_command_line(spawn):
    port = free_port()
    simulator = spawn("simulate", "picarro", "--tcp", port, "--fault", "error@0.2")
    wait_until(lambda: "fault: error" in simulator.log.read_text(), "the fault")
    link = Link(f"socket://127.0.0.1:{port}", timeout=30)
    with closing(link), pytest.raises(DeviceError, match="ERR:1001"):
        Picarro(COLUMNS).probe(link)
    simulator.send_signal(signal.SIGINT)
    assert simulator.wait(30) == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("picaro --tcp 0", "did you mean 'picarro'?"),
        ("picarro", "either --tcp PORT or --pty LINK"),
        ("wxt --tcp 0 --fault stuck", "has no fault 'stuck'"),
        ("picarro --pty precious", "give a name that is free"),
    ],
)
def test_simulate_names_a_mistake(arguments, message, cli, tmp_path):
    (tmp_path / "precious").write_text("kept")
    assert message in cli("simulate", *arguments.split(), fails=True, cwd=tmp_path).stderr
    assert (tmp_path / "precious").read_text() == "kept"
