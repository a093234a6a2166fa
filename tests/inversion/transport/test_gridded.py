import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from inversion import Grid, InversionError, Receptor, Transport, particle_footprints, read_weather
from inversion.errors import NotCoveredError
from inversion.transport.weather import HEIGHTS
from tests.inversion.transport import files
from tests.inversion.transport.files import TIMES

GRID = Grid.around(51, 0, 31, 2000)  # astride Greenwich, where longitudes from 0 to 360 jump
BRIEF = Transport(particles=300, hours_back=3)
RECEPTOR = Receptor(51, 0, 30, TIMES[5])


def saved(folder, *datasets):
    paths = [folder / f"{number}.nc" for number in range(len(datasets))]
    for dataset, path in zip(datasets, paths, strict=True):
        dataset.to_netcdf(path)
    return paths


def read(paths, grid=GRID):
    return read_weather(paths, grid, TIMES[0], TIMES[-1])


def era5_global(folder):
    return saved(folder, *files.era5(lon=np.arange(0, 360, 0.5)))


def era5_zipped(folder):
    levels, single = files.era5()
    sums = {"sshf": 3600 * single["ishf"], "nsss": 0 * single["zust"]}
    sums["ewss"] = 3600 * files.DENSITY * single["zust"] ** 2
    *members, upper = saved(folder, single.drop_vars(["ishf", "zust"]), xr.Dataset(sums), levels)
    with zipfile.ZipFile(folder / "download.nc", "w") as archive:
        for member, kind in zip(members, ("instant", "accum"), strict=True):
            archive.write(member, f"data_stream-oper_stepType-{kind}.nc")
    return [folder / "download.nc", upper]


def era5_means(folder):
    levels, single = files.era5()
    stress = files.DENSITY * single["zust"] ** 2
    single = single.assign(avg_iews=0.6 * stress, avg_inss=-0.8 * stress).drop_vars("zust")
    return saved(folder, levels, single.rename(ishf="avg_ishf"))


def era5_before_2024(folder):
    levels, single = (part.drop_vars(["number", "expver"]) for part in files.era5())
    both = xr.merge([levels, single]).rename(valid_time="time", pressure_level="level")
    final = both["time"] < TIMES[4]
    both = xr.concat([both.where(final), both.where(~final)], pd.Index([1, 5], name="expver"))
    both = both.sortby("level").transpose("time", "expver", ...)
    both["time"].encoding = {"units": "hours since 1900-01-01 00:00:00.0", "dtype": "int32"}
    for name in ("u", "v"):
        both[name].encoding = {"dtype": "i2", "scale_factor": 0.004, "_FillValue": -32767}
    both.to_netcdf(folder / "old.nc", format="NETCDF3_64BIT")
    return [folder / "old.nc"]


def wrf_overlapping_runs(folder):
    later = files.wrf(TIMES[4:])
    later["PBLH"][0] = 0
    return saved(folder, later, files.wrf(TIMES[:5]))


WRITERS = {
    "ERA5": files.write_era5,
    "ERA5 global": era5_global,
    "ERA5 zipped": era5_zipped,
    "ERA5 means": era5_means,
    "ERA5 before 2024": era5_before_2024,
    "WRF": wrf_overlapping_runs,
    "ARL": lambda to: files.write_arl(to / "b", TIMES[3:]) + files.write_arl(to / "a", TIMES[:4]),
    "ARL global": lambda to: files.write_arl(to / "global", whole_globe=True),
    "ARL Lambert": lambda to: files.write_arl(to / "lambert", projected=True),
}


@pytest.mark.parametrize("form", WRITERS)
def test_each_format_gives_back_the_atmosphere_that_was_written(tmp_path, form):
    weather = read(WRITERS[form](tmp_path))
    assert weather.source == f"{form.split()[0]} weather"
    assert weather.times.tz_localize(None).tolist() == TIMES.tolist()
    lat, lon = weather.grid.lat[:, None, None], weather.grid.lon[:, None]
    expected = np.array([files.wind(time, HEIGHTS[:15], lat, lon) for time in TIMES])
    found = weather.wind[..., :15, 0] + 1j * weather.wind[..., :15, 1]
    assert np.abs(found - expected).max() < 0.06
    buoyancy = 9.81 / files.KELVIN * files.HEAT / (files.DENSITY * 1005)
    surface = [858.7, files.FRICTION, buoyancy, files.DENSITY / 0.02897]
    assert np.allclose(weather.surface, surface, rtol=0.005)
    assert 2300 < weather.top < 2900
    local = particle_footprints([RECEPTOR], weather, GRID, BRIEF)
    assert local.sides[0, 3] > 0.9
    assert local.weather["wind_direction"].iloc[0] == pytest.approx(245.2, abs=1)


def test_real_era5_download_is_read(shared, tmp_path):
    levels = shared / "formats" / "Met_tac_agage_201608.nc"
    grid, start = Grid(np.linspace(52.5, 52.75, 9), np.linspace(1, 1.25, 9)), "2016-08-10 12:00"
    with pytest.raises(InversionError, match=r"lacks 10m_u_.*boundary_layer_height \(blh\)"):
        read_weather([levels], grid, start, start)

    # The sample has no single levels, so these are made up on its axes.
    real = xr.load_dataset(levels)
    lowest = real.isel(pressure_level=0, drop=True)
    single = xr.Dataset({"u10": lowest["u"], "v10": lowest["v"], "t2m": lowest["t"]})
    for name, value in {"sp": 101_500, "blh": 500, "zust": 0.3, "ishf": 0}.items():
        single[name] = xr.full_like(lowest["t"], value)
    weather = read_weather([levels, *saved(tmp_path, single)], grid, "2016-08-10", "2016-08-11")
    assert not weather.gaps  # though it has only every third hour

    there = real.sel(valid_time=start, latitude=52.75, longitude=1.0, pressure_level=975)
    height = 287 * float(there["t"] + 1) / 9.81 * np.log(1015 / 975)
    receptor = Receptor(52.75, 1.0, height, pd.Timestamp(start), pd.Timedelta(0))
    speed = particle_footprints([receptor], weather, grid, BRIEF).weather["wind_speed"].iloc[0]
    assert speed == pytest.approx(float(np.hypot(there["u"], there["v"])), rel=0.02)


def test_gap_is_refused_or_else_named(tmp_path):
    weather = read(files.write_era5(tmp_path, TIMES.delete(3)))
    with pytest.raises(NotCoveredError, match="gap in ERA5 weather, from 2024-07-01 02:00 to"):
        particle_footprints([RECEPTOR], weather, GRID, BRIEF)
    allowed = particle_footprints([RECEPTOR], weather, GRID, Transport(10, 3, max_gap=7200))
    assert "interpolated from 2024-07-01 02:00 to 2024-07-01 04:00" in allowed.notes[1]
    assert len(particle_footprints([RECEPTOR], weather, GRID, Transport(10, 1)).notes) == 1


def test_arl_time_that_is_flagged_missing_is_a_gap_unless_another_file_has_it(tmp_path):
    paths = files.write_arl(tmp_path / "a", unfilled=TIMES[3:4])
    assert [(start.hour, end.hour) for start, end in read(paths).gaps] == [(2, 4)]
    assert not read(paths + files.write_arl(tmp_path / "b", TIMES[3:4])).gaps


def test_variable_that_stops_early_is_named(tmp_path, caplog):
    levels, single = files.era5()
    weather = read(
        saved(tmp_path, levels, single.drop_vars("blh"), single[["blh"]].head(valid_time=5))
    )
    assert "lacks boundary_layer_height (blh) at 3 of its times" in caplog.text
    assert len(weather.times) == 5


def with_hole(folder):
    levels, single = files.era5()
    single["blh"][2, 4, 6] = np.nan
    return saved(folder, levels, single)


def in_celsius(folder):
    levels, single = files.era5()
    return saved(folder, levels, single.assign(t2m=single["t2m"] - 273.15))


def holding(data):
    def write(folder):
        (folder / "file").write_bytes(data)
        return [folder / "file"]

    return write


def cut_short(write):
    def cut(folder):
        path, *others = write(folder)
        path.write_bytes(path.read_bytes()[:-3000])
        return [path, *others]

    return cut


@pytest.mark.parametrize(
    ("write", "words"),
    [
        (lambda to: saved(to, files.wrf().drop_vars(["UST", "HFX"])), "WRF weather lacks UST, HFX"),
        (lambda to: saved(to, files.wrf(), *files.era5()), "not on one grid"),
        (lambda to: saved(to, *files.era5(lon=np.arange(0, 2.0))), "does not cover"),
        (lambda to: saved(to, files.wrf().isel(south_north=slice(9))), "does not cover"),
        (lambda to: saved(to, *files.era5(TIMES[::7])), "every 6 hours"),
        (
            lambda to: saved(to, *files.era5(TIMES + pd.Timedelta(days=9))),
            "files are for 2024-07-10",
        ),
        (lambda to: saved(to, xr.Dataset({"flux": ("x", [1.0])})), "0.nc: is not weather"),
        (with_hole, "blh has missing values at 2024-07-01 02:00"),
        (in_celsius, "temperature is 13.05 at 2024-07-01 00:00"),
        (holding(b"GRIB" + bytes(99)), "is GRIB"),
        (holding(b""), "is not weather"),
        (holding(b"PK" + bytes(99)), "cannot be read"),
        (holding(bytes(14) + b"INDX" + bytes(300)), "cannot be read"),
        (cut_short(files.write_era5), "levels.nc: cannot be read"),
        (cut_short(era5_before_2024), "old.nc: is cut short"),
    ],
)
def test_unusable_weather_is_named(tmp_path, write, words):
    with pytest.raises(InversionError, match=words):
        read(write(tmp_path))
