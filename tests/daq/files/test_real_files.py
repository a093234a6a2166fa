"""Other people's files, against plain reads of them by pandas and xarray."""

import gzip

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from daq import files
from tests.daq.files.samples import record, same


def test_picarro_log_keeps_every_column_exactly_however_it_is_read(shared, tmp_path):
    path = sorted((shared / "picarro-g2301").glob("*.gz"))[1]
    plain = pd.read_csv(path, sep=r"\s+")
    (sliced,) = files.read(path)
    assert (sliced.instrument, sliced.skipped) == ("CFADS2502", {})
    assert list(sliced.table) == list(plain)[6:]
    np.testing.assert_array_equal(sliced.table, plain.iloc[:, 6:])
    np.testing.assert_array_equal(sliced.table.index.asi8, (plain["EPOCH_TIME"] * 1e6).round())
    as_spreadsheet = plain.to_csv(sep=";", decimal=",", index=False).encode("utf-16")
    same(record(tmp_path, as_spreadsheet).table, sliced.table)
    same(record(tmp_path, gzip.decompress(path.read_bytes()) + b"\0" * 999).table, sliced.table)


def test_folder_of_logs_is_read_in_order_and_without_the_results_beside_them(shared, caplog):
    found = list(files.read(shared / "picarro-g2301", channels=["CO2_dry", "absent"]))
    table = pd.concat(each.table for each in found)
    assert len(found) == 27
    assert list(table) == ["CO2_dry"]
    assert table.index.is_monotonic_increasing
    assert "expected-hourly.csv" in caplog.text
    assert "station.toml" in caplog.text


def test_gcwerks_rows_belong_to_the_minute_that_they_fall_in(shared):
    (path,) = (shared / "tacolneston").glob("*.dat")
    plain = pd.read_csv(path, sep=r"\s+", skiprows=3, header=None, dtype={0: str, 1: str})
    (found,) = files.read(path)
    assert (found.site, found.instrument, found.inlet) == ("tac", "picarro", "100m")
    channels = ["ch4", "ch4_sd", "ch4_n", "co2", "co2_sd", "co2_n"]
    np.testing.assert_allclose(found.table[channels], plain.iloc[:, 4:], rtol=1e-15)
    assert list(found.table.index.strftime("%y%m%d%H%M30")) == list(plain[0] + plain[1])
    assert set(found.table["period"]) == {60}


def test_icos_hours_keep_their_sd_and_n_and_lose_their_fill_values(shared):
    (path,) = (shared / "formats").glob("ICOS*.CH4")
    plain = pd.read_csv(path, sep=";", skiprows=44, na_values=["-999.990", "-9.990"])
    (found,) = files.read(path)
    assert (found.site, found.inlet) == ("RGL", "90m")
    np.testing.assert_allclose(
        found.table[["ch4", "ch4_sd", "ch4_n"]], plain[["ch4", "Stdev", "NbPoints"]]
    )
    assert list(found.table["ch4_flag"] == 0) == list(plain["Flag"] == "O")
    hours = pd.to_datetime(plain[["Year", "Month", "Day", "Hour"]], utc=True)
    assert list(found.table.index) == list(hours)


def test_obspack_gives_a_record_for_each_inlet(shared):
    path = shared / "formats" / "ch4_bao_tower-insitu_1_ccgg_all.nc"
    with xr.open_dataset(path) as dataset:
        plain = dataset[["time", "value", "value_unc", "nvalue", "intake_height"]].to_dataframe()
    found = {each.inlet: each.table for each in files.read(path)}
    assert set(found) == {"22m", "100m", "300m"}
    for height, rows in plain.groupby("intake_height"):
        table = found[f"{height:g}m"]
        assert list(table.index.tz_convert(None)) == list(rows["time"])
        np.testing.assert_allclose(
            table[["ch4", "ch4_sd", "ch4_n"]], rows[["value", "value_unc", "nvalue"]]
        )
        assert set(table["period"]) == {3600}
        assert not table["ch4_flag"].any()


def test_openghg_is_read_plain_or_gzipped(shared, tmp_path):
    (path,) = (shared / "formats").glob("obs_tac*")
    with xr.open_dataset(path) as dataset:
        plain = dataset.to_dataframe()
    found = record(tmp_path, gzip.compress(path.read_bytes(), 1))
    assert (found.site, found.inlet) == ("tac", "185m")
    assert (found.table.index.tz_convert(None) == plain.index).all()
    np.testing.assert_array_equal(found.table[["ch4", "ch4_sd", "ch4_n"]], plain)
    with pytest.raises(files.FileError, match="damaged, cut short"):
        record(tmp_path, path.read_bytes()[:20_000])


def test_beaco2n_is_timed_by_its_epoch_and_not_its_local_column(shared):
    (path,) = (shared / "formats").glob("175_*")
    plain = pd.read_csv(path, na_values=["-999"])
    (found,) = files.read(path)
    assert list(found.table.index) == list(pd.to_datetime(plain["datetime"], utc=True))
    np.testing.assert_allclose(found.table["co2"], plain["co2_ppm"])


def test_hours_in_local_time_need_their_zone(shared):
    (path,) = (shared / "formats").glob("CRDS*")
    with pytest.raises(files.FileError, match="--timezone"):
        list(files.read(path))
    plain = pd.read_csv(path, parse_dates=["DATE_TIME"])
    (found,) = files.read(path, files.ReadOptions(timezone="America/Sao_Paulo"))
    assert list(found.table.index.tz_convert(None)) == list(plain["DATE_TIME"] + pd.Timedelta("3h"))
    np.testing.assert_allclose(
        found.table[["co2", "co2_sd", "h2o_sd", "ch4", "ch4_sd"]],
        plain[["CO2_dry_m", "CO2_dry_sd", "H2O_sd", "CH4_dry_m", "CH4_dry_sd"]]
        * [1, 1, 1, 1000, 1000],
    )


@pytest.mark.parametrize(
    ("pattern", "what"),
    [
        ("*.14C", "holds '14C'"),
        ("*FLEXPART*", "footprints"),
        ("*NAME*", "footprints"),
        ("Met_*", "weather model"),
        ("oco2*", "satellite columns"),
        ("v6.0*", "fluxes on a grid"),
    ],
)
def test_files_of_other_things_are_refused_for_what_they_are(shared, pattern, what):
    with pytest.raises(files.FileError, match=what):
        list(files.read(shared / "formats" / pattern))


def test_flask_file_is_a_table_too(shared):
    (path,) = (shared / "formats").glob("*.14C")
    plain = pd.read_csv(path, sep=";", skiprows=42)
    table = files.read_table(path, ["SamplingStart", "14C"])
    np.testing.assert_allclose(table.numbers("14c"), plain["14C"])
    assert table.times("SamplingStart")[0] == np.datetime64("2022-01-13T13:00")
    assert table.facts["stationcode"] == "CBW"
