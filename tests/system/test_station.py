"""Real logs through a real simulator, station and InfluxDB; and the station's commands."""

import gzip
import io
import re
import signal
from datetime import UTC, datetime

import pandas as pd
import pytest

from lightkeeper.config.either import load_any
from lightkeeper.config.station import load_station
from lightkeeper.errors import UserError
from lightkeeper.station.importing import import_files
from lightkeeper.store import Store, minutes, outbox, readings
from tests.processes import free_port, listening, wait_until

TOLERANCE = {"co2": 0.005, "ch4": 0.05}


@pytest.fixture
def logs(shared):
    return sorted((shared / "picarro-g2301").glob("*.dat.gz"))


@pytest.fixture
def expected(shared):
    return pd.read_csv(shared / "picarro-g2301/expected-hourly.csv", index_col=["time", "species"])


def configure(shared, folder, url="socket://127.0.0.1:51020", more=""):
    text = (shared / "picarro-g2301/station.toml").read_text()
    (folder / "station.toml").write_text(text.replace("socket://127.0.0.1:51020", url) + more)
    return folder / "station.toml"


def ok_gases(table):
    wanted = (table.flag == "ok") & table.species.isin(TOLERANCE)
    return table[wanted].set_index(["time", "species"]).sort_index()


def assert_same_hours(found, expected):
    assert list(found.index) == list(expected.index)
    assert list(found.n) == list(expected.n)
    for species, tolerance in TOLERANCE.items():
        error = (found["mean"] - expected["mean"]).xs(species, level="species")
        assert error.abs().max() <= tolerance


@pytest.mark.parametrize("link", ["tcp", "pty"])
def test_replayed_logs_reach_influxdb_as_the_expected_hours(
    link, shared, logs, expected, spawn, influx, cli, tmp_path
):
    place = free_port() if link == "tcp" else tmp_path / "picarro"
    url = f"socket://127.0.0.1:{place}" if link == "tcp" else str(place)
    config = configure(shared, tmp_path, url, influx.toml)
    station = spawn("station", config)  # first, so that it has to find the analyser by itself
    wait_until(lambda: "warning: g2301" in station.log.read_text(), "a failed connection")
    spawn("simulate", "picarro", f"--{link}", place, "--replay", *logs)

    last = "SELECT n FROM hourly WHERE time = '2021-01-02T03:00:00Z' AND n = 25"
    wait_until(lambda: influx.query(last), "the last hour")
    rows = sum(gzip.decompress(log.read_bytes()).count(b"\n") - 1 for log in logs)
    with Store(tmp_path / "data") as store:
        start, end = datetime(2021, 1, 1, tzinfo=UTC), datetime(2021, 1, 3, tzinfo=UTC)
        wait_until(lambda: len(readings.read(store, "g2301", start, end, [])) == rows, "every row")

        def settled():
            busy = readings.stale(store, end) or minutes.count_to_redo(store)
            return not (busy or outbox.pending(store))

        wait_until(settled, "the outbox to empty")
    station.send_signal(signal.SIGTERM)
    assert station.wait(60) == 0
    assert_same_hours(ok_gases(pd.DataFrame(influx.query("SELECT * FROM hourly"))), expected)
    assert "Traceback" not in station.log.read_text()


def test_import_in_any_order_and_twice_over_gives_the_expected_hours(
    shared, logs, expected, cli, tmp_path
):
    config = configure(shared, tmp_path)
    cli("import", config, *logs[1::2])
    assert " 0 already stored" not in cli("import", config, *logs).stderr
    assert_same_hours(ok_gases(pd.read_csv(io.StringIO(cli("export", config).stdout))), expected)


def test_file_of_several_inlets_is_imported_only_by_choice(shared, cli, tmp_path):
    config = configure(shared, tmp_path)
    instruments = '[{ id = "low", driver = "files" }, { id = "top", driver = "files" }]'
    config.write_text(f'instruments = {instruments}\n[site]\nid = "bao"')
    tower = shared / "formats/ch4_bao_tower-insitu_1_ccgg_all.nc"
    with pytest.raises(UserError, match="--instrument: low, top"):
        import_files(load_station(config), [tower])
    with pytest.raises(UserError, match="--inlet"):
        import_files(load_station(config), [tower], instrument="top")
    said = cli("import", config, tower, "--instrument", "top", "--inlet", "300m").stderr
    assert re.search(r"top: \d+ new readings, 0 already stored", said)


def test_check_names_what_works_and_what_does_not(shared, spawn, influx, cli, tmp_path):
    port = free_port()
    config = configure(shared, tmp_path, f"socket://127.0.0.1:{port}", influx.toml)
    lines = cli("check", config, fails=True).stdout.splitlines()
    assert [line.split(":")[0] for line in lines if line.startswith("FAIL")] == ["FAIL  g2301"]
    spawn("simulate", "picarro", "--tcp", port)
    wait_until(lambda: listening(port), "the simulator")
    assert "ok    InfluxDB: InfluxDB 1.6" in cli("check", config).stdout
    assert not (tmp_path / "data").exists()


@pytest.mark.parametrize("kind", ["station", "hub", "inventory", "design"])
def test_init_prints_a_config_that_is_known_for_what_it_is(kind, cli, tmp_path):
    (tmp_path / "new.toml").write_text(cli("init", kind).stdout)
    assert type(load_any(tmp_path / "new.toml")).__name__ == f"{kind.title()}Config"
