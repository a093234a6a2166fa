"""Makes a site's flasks into observations of its fossil and biospheric CO₂."""

from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd

from daq.files import FileError, Table, expand, read_table
from inversion import Observations, Window
from inversion.errors import NotCoveredError
from inversion.radiocarbon import Air, flask_observations, split_co2
from lightkeeper.config.hub import FlaskSite, HubConfig, RadiocarbonSettings, ReadSettings
from lightkeeper.errors import UserError
from lightkeeper.invert.sites import SiteHours, site_footprints
from lightkeeper.observations import series

_TIMES = ("SamplingStart", "time", "datetime", "date")
_COLUMNS = {
    "delta14c": ("delta14c", "14C", "d14c", "Δ14C"),
    "co2": ("co2",),
    "delta14c_sigma": ("delta14c_sigma", "CombUnc", "MeasUnc"),
    "co2_sigma": ("co2_sigma",),
}
_POSSIBLE = {"delta14c": (-990, 2000, "‰"), "co2": (200, 5000, "ppm")}
_USUAL_SIGMA = {"delta14c_sigma": 2.0, "co2_sigma": 0.1}
"""Where a file gives none (Fischer et al. 2017)."""
_GOOD_FLAGS = ("", "ok", "o", "u", "r", "0", "...")


def read_flasks(paths: Sequence[Path], read: ReadSettings = ReadSettings()) -> pd.DataFrame:  # noqa: B008
    """By UTC hour: `delta14c` (‰), `co2` (ppm) and the σ of each, from the good samples.

    The two may come from different files. Samples of one hour are averaged, and a sample belongs
    to the hour that holds its middle.
    """
    files = ((path, path.stat()) for path in expand(paths))
    how = read.model_dump_json()
    samples = pd.concat(_read(path, s.st_size, s.st_ctime_ns, how) for path, s in files)
    samples = samples.reset_index().drop_duplicates().set_index("time")
    hours = pd.DatetimeIndex(samples.index).floor("h")
    means = {}
    for name in _POSSIBLE:
        sigma = samples[f"{name}_sigma"].fillna(_USUAL_SIGMA[f"{name}_sigma"])
        variance = (sigma.where(samples[name].notna()) ** 2).groupby(hours)
        means[name] = samples[name].groupby(hours).mean()
        means[f"{name}_sigma"] = np.sqrt(variance.mean() / variance.count())
    return pd.DataFrame(means)


def flask_hours(flasks: FlaskSite) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(read_flasks(flasks.files, flasks.read)["delta14c"].dropna().index)


def site_flasks(
    config: HubConfig, flasks: FlaskSite, window: Window, hourly: Sequence[SiteHours]
) -> tuple[Observations, int, list[str]]:
    """The observations, how many flasks they are of, and what was left out."""
    settings, site = config.radiocarbon, config.flask_site(flasks)
    assert settings is not None
    table = read_flasks(flasks.files, flasks.read).dropna(subset="delta14c")
    table = table[table.index.isin(window.hours)]
    if table.empty:
        raise NotCoveredError(f"there are none from {window}")
    if table["co2"].isna().any() and site.id in [each.id for each in config.sites]:
        table["co2"] = table["co2"].fillna(series(config, site, window.start, window.end)["mean"])
    clean = _background(settings, pd.DatetimeIndex(table.index))
    footprints = site_footprints(config, site, pd.DatetimeIndex(table.index))

    lacks = {
        "CO2; add a co2 column or file to `files`": table["co2"].isna().to_numpy(),
        "background near enough in time; see `max_gap`": clean.isna().any(axis=1).to_numpy(),
        "footprint": ~table.index.isin(footprints.times),
    }
    notes = [
        f"{lack.sum()} of {len(table)} are left out, with no {what}"
        for what, lack in lacks.items()
        if lack.any()
    ]
    if not (whole := ~np.any(list(lacks.values()), axis=0)).any():
        raise NotCoveredError(notes[0])
    table, clean = table[whole].fillna(_USUAL_SIGMA), clean[whole]
    split = split_co2(
        Air(**{str(name): values.to_numpy() for name, values in table.items()}),
        Air(*clean[["co2", "delta14c"]].to_numpy().T, settings.co2_sigma, settings.delta14c_sigma),
        settings.beta,
        settings.beta_sigma,
    )
    footprints = footprints.take(np.flatnonzero(footprints.times.isin(table.index)))
    others = [flux.name for flux in config.fluxes if flux.name not in settings.fossil]
    made = flask_observations(site.id, split, footprints, settings.fossil, others)

    # Where the hour's CO₂ is inverted already, the flask's would count it a second time.
    inverted = [own.table.index[own.table["usable"]] for own in hourly if own.site.id == site.id]
    twice = made.times.isin(inverted[0] if inverted else []) & (np.arange(len(made)) % 2 == 1)
    return made.take(np.flatnonzero(~twice)), len(table), notes


def _background(settings: RadiocarbonSettings, hours: pd.DatetimeIndex) -> pd.DataFrame:
    """Interpolated in time. It is NaN further than `max_gap` from any sample."""
    record, found = read_flasks(settings.background, settings.read), {}
    for name in _POSSIBLE:
        if (known := record[name].dropna()).empty:
            raise UserError(f"{settings.background[0]}: the background record holds no {name}")
        times = pd.DatetimeIndex(known.index).as_unit("s")
        near = times.get_indexer(hours.as_unit("s"), "nearest", tolerance=settings.max_gap) >= 0
        found[name] = np.where(near, np.interp(hours.as_unit("s").asi8, times.asi8, known), np.nan)
    return pd.DataFrame(found, hours)


@lru_cache(maxsize=1024)
def _read(path: Path, _size: int, _changed: int, how: str) -> pd.DataFrame:
    table, settings = _table(path), ReadSettings.model_validate_json(how)
    names = {
        name: [settings.columns[name]] if name in settings.columns else filter(table.find, usual)
        for name, usual in _COLUMNS.items()
    }
    values = pd.DataFrame(np.nan, table.cells.index, list(_COLUMNS))
    for name, columns in names.items():
        for column in columns:
            numbers = pd.Series(table.numbers(column), values.index)
            known = numbers > (0 if name in _USUAL_SIGMA else -999)  # ICOS writes −999.99 for none
            values[name] = values[name].fillna(numbers.where(known))
    if not table.find(*_COLUMNS["delta14c"], "co2", *settings.columns.values()):
        raise table.findings.error("there is no column delta14c or co2; name it in `read.columns`")
    times = _middles(table, settings)
    good = np.ones(len(values), dtype=bool)
    if table.find("flag"):
        good = table.text("flag").str.lower().isin(_GOOD_FLAGS).to_numpy()
    _require_sound(table, values[good], times[good])
    return values.set_axis(times)[good & times.notna()]


def _table(path: Path) -> Table:
    for column in _TIMES:
        try:
            return read_table(path, [column])
        except FileError as error:
            if "no line names" not in str(error):
                raise
    raise UserError(f"{path}: no line names the column `time` (or SamplingStart, as ICOS does)")


def _middles(table: Table, settings: ReadSettings) -> pd.DatetimeIndex:
    start = str(table.find(*_TIMES))
    starts = ["date", start] if start == table.find("time") and table.find("date") else [start]
    try:
        first, last = (
            table.times(*columns, timezone=settings.timezone, dates=settings.dates)
            for columns in (starts, ["SamplingEnd"] if table.find("SamplingEnd") else starts)
        )
    except FileError as error:
        message = str(error).replace("--timezone", "`read.timezone`:")
        raise FileError(message.replace("--dates", "`read.dates`:")) from None
    middles = np.where(np.isnat(last), first, first + (last - first) / 2)
    return pd.DatetimeIndex(middles, tz="UTC", name="time")


def _require_sound(table: Table, values: pd.DataFrame, times: pd.DatetimeIndex) -> None:
    if (undated := values[times.isna()].dropna(how="all")).size:
        raise table.findings.error("this sample has no time", undated.index[0])
    for name, (least, most, unit) in _POSSIBLE.items():
        if (wrong := values[name][(values[name] < least) | (values[name] > most)]).size:
            raise table.findings.error(
                f"{name} is {wrong.iloc[0]:g}, and should be in {unit}, from {least} to {most}",
                wrong.index[0],
            )
