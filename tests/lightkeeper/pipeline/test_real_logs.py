"""27 hours of a real G2301's logs, and a real tower's minute means."""

import io
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest

from daq import files
from lightkeeper.config.station import StationConfig, load_station
from lightkeeper.pipeline import hours_from_files
from lightkeeper.station.process import process
from lightkeeper.store import Store, calibrations, hours, readings

NOW = datetime(2030, 1, 1, tzinfo=UTC)


@pytest.fixture(scope="module")
def logs(shared):
    return shared / "picarro-g2301"


@pytest.fixture(scope="module")
def raw(logs):
    return pd.concat(record.table for record in files.read(sorted(logs.glob("*.gz"))))


def stored(folder, config, table):
    with Store(folder, create=True) as store:
        readings.add_table(store, config.instruments[0].id, table)
        process(store, config, NOW)
        return hours.read(store), calibrations.runs(store)


def assert_expected(table, logs, co2=0.005, ch4=0.05):
    expected = pd.read_csv(logs / "expected-hourly.csv", parse_dates=["time"])
    found = table[(table["flag"] == "ok") & table["species"].isin(["co2", "ch4"])]
    assert list(pd.to_datetime(found["time"])) == list(expected["time"])
    assert list(found["species"]) == list(expected["species"])
    assert list(found["n"]) == list(expected["n"])
    tolerance = np.where(expected["species"] == "co2", co2, ch4)
    for name in ("mean", "sd"):
        assert (np.abs(found[name].to_numpy() - expected[name]) <= tolerance).all()


def test_hourly_gives_the_expected_hours(cli, logs):
    done = cli("hourly", *sorted(logs.glob("*.gz")), "--config", logs / "station.toml")
    header, first = done.stdout.splitlines()[:2]
    assert header == "time,site,instrument,inlet,species,mean,sd,n,uncertainty,flag"
    assert first.startswith("2021-01-01T00:00:00Z,iag,g2301,air,ch4,")
    assert first.endswith(",too_few_minutes")
    assert_expected(pd.read_csv(io.StringIO(done.stdout)), logs)


def test_without_a_config_the_commonest_position_is_air_and_it_says_so(cli, logs, tmp_path):
    done = cli("hourly", *logs.glob("*.gz"), "--out", tmp_path / "hours.csv")
    assert "commonest is taken: solenoid_valves = 1." in done.stderr
    assert_expected(pd.read_csv(tmp_path / "hours.csv"), logs)


def test_a_store_gives_the_hours_of_the_files_and_the_published_tank_values(logs, raw, tmp_path):
    config = load_station(logs / "station.toml")
    table, runs = stored(tmp_path, config, raw)
    pd.testing.assert_frame_equal(table, hours_from_files(logs.glob("*.gz"), config))
    measured = runs.groupby("species")["measured"].agg(list)
    assert measured["co2"] == pytest.approx([394.169, 394.167], abs=0.003)
    assert measured["ch4"] == pytest.approx([1996.35, 1996.26], abs=0.02)
    assert set(runs["rejected"]) == {""}


def test_the_few_channels_of_a_live_analyser_give_the_same_hours(logs, raw, tmp_path):
    live = raw[["CO2_dry", "CH4_dry", "H2O", "solenoid_valves", "INST_STATUS"]]
    assert_expected(stored(tmp_path, load_station(logs / "station.toml"), live)[0], logs)


def test_a_tank_that_is_cut_off_before_it_settles_is_rejected(logs, raw, tmp_path):
    cut = raw["2021-01-01 01:30":"2021-01-01 03:10"].copy()
    cut.loc["2021-01-01 02:15":, "solenoid_valves"] = 1
    _, runs = stored(tmp_path, load_station(logs / "station.toml"), cut)
    assert runs.set_index("species")["rejected"]["co2"].startswith("not settled")


def test_water_correction_gives_the_analysers_own_dry_values(raw):
    import qc

    new = raw[raw["species"] == 3]
    for gas, scale, scatter in (("CO2", 1, 0.004), ("CH4", 1000, 0.015)):
        dried = qc.dry(new[gas], new["h2o_reported"], qc.PICARRO_WATER[gas.lower()])
        error = (dried - new[f"{gas}_dry"]) * scale
        assert abs(error.mean()) < scatter / 10
        assert error.std() < scatter
    assert qc.actual_water(new["h2o_reported"]).to_numpy() == pytest.approx(new["H2O"], abs=1e-6)


def test_logs_with_only_wet_values_are_dried(logs, raw, tmp_path):
    wet = raw["2021-01-01 13:00":"2021-01-01 14:59"].drop(columns=["CO2_dry", "CH4_dry"])
    wet.insert(0, "EPOCH_TIME", wet.index.as_unit("ms").asi8 / 1000)
    wet.insert(0, "TIME", wet.index.strftime("%H:%M:%S.%f"))
    wet.insert(0, "DATE", wet.index.strftime("%Y-%m-%d"))
    wet.to_csv(tmp_path / "wet.dat", sep=" ", index=False)
    table = hours_from_files(tmp_path / "wet.dat")
    assert list(table[table["species"] == "co2"]["mean"]) == pytest.approx(
        [414.3794, 412.2793], abs=0.005
    )


def test_imported_minute_means_are_averaged_as_pandas_does(shared, tmp_path):
    path = shared / "tacolneston" / "tac.picarro.1minute.100m.201407.dat"
    plain = pd.read_csv(path, sep=r"\s+", skiprows=2, dtype={"date": str, "time": str})
    times = pd.to_datetime(plain["date"] + plain["time"], format="%y%m%d%H%M%S", utc=True)
    expected = plain["C"].set_axis(times).resample("1h").agg(["mean", "std", "count"])
    expected = expected[expected["count"] >= 10]

    config = StationConfig(site={"id": "TAC"}, instruments=[{"id": "crds", "driver": "picarro"}])
    table, _ = stored(tmp_path, config, pd.concat(each.table for each in files.read(path)))
    found = table[(table["species"] == "ch4") & (table["flag"] == "ok")]
    assert list(found["time"]) == list(expected.index)
    np.testing.assert_allclose(found[["mean", "sd", "n"]], expected, atol=1e-5)
    assert not found["provisional"].any()
