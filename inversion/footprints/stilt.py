"""STILT footprints: one receptor a file, on the clock times that its air passed through."""

import json
import re
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from inversion.arrays import IntArray
from inversion.errors import InversionError
from inversion.footprints.footprint import Footprints, by_hours_back, hour_shares
from inversion.grid import Grid
from inversion.netcdf import read_times
from inversion.periods import HOUR
from inversion.units import footprint_factor

# STILT names a run 202401311200_18.37_-33.81_18, and ICOS's version 2024x01x31x12x33.81Sx...
_RUN = re.compile(r"(?<!\d)(\d{4})x?(\d\d)x?(\d\d)x?(\d\d)(\d\d)?(?!\d)")
_PLACE = re.compile(r"\d{10}_(-?\d+(?:\.\d+)?)_(-?\d+(?:\.\d+)?)_(\d+(?:\.\d+)?)?")


def recognises(dataset: xr.Dataset) -> bool:
    return "foot" in dataset


def receptor_times(dataset: xr.Dataset) -> pd.DatetimeIndex:
    """From PYSTILT's record of the receptor, or the run's name, or a single time stamp."""
    try:
        if recorded := dataset["foot"].attrs.get("stilt_receptor"):
            return pd.to_datetime([json.loads(recorded)["time"]], utc=True)
        if run := _RUN.search(_run_name(dataset)):
            stamp = "".join(run.groups("00"))
            return pd.to_datetime([stamp], format="%Y%m%d%H%M", utc=True)
    except (ValueError, KeyError, TypeError):
        pass
    if "time" in dataset.variables and dataset["time"].size == 1:
        return read_times(dataset["time"])
    raise InversionError(
        "the receptor's time is not in the file; keep STILT's name for it, "
        "such as 202401311200_18.37_-33.81_18_foot.nc"
    )


def read(dataset: xr.Dataset, grid: Grid, rows: IntArray, variable: str | None) -> Footprints:
    foot, times = dataset["foot"], receptor_times(dataset)
    if set(foot.dims) - {"time"} != {"lat", "lon"}:
        raise InversionError("'foot' should lie on time, latitude and longitude")
    shares = sparse.csr_array([[1.0]])
    if "time" in foot.dims:
        starts = read_times(dataset["time"])
        if len(starts) > 1 or starts[0] < times[0]:
            shares = hour_shares(starts, starts + HOUR, times[0])
    slices = foot.load().transpose(..., "lat", "lon").to_numpy().reshape(1, -1, grid.size)
    values = by_hours_back(slices, shares * footprint_factor(str(foot.attrs.get("units", ""))))
    place = _place(dataset)
    return Footprints(grid, times, values, position=place[:2] if place else None)


def height(dataset: xr.Dataset) -> float:
    """The receptor's, in metres. The name of a column's run has none, which gives NaN."""
    return place[2] if (place := _place(dataset)) else np.nan


def _place(dataset: xr.Dataset) -> tuple[float, float, float] | None:
    """Latitude, longitude and height, from PYSTILT's record of a point or from the run's name."""
    with suppress(ValueError, KeyError, TypeError):
        point = json.loads(dataset["foot"].attrs["stilt_receptor"])
        if point["altitude_ref"] == "agl":
            return float(point["latitude"]), float(point["longitude"]), float(point["altitude"])
    if name := _PLACE.search(_run_name(dataset)):
        return float(name[2]), float(name[1]), float(name[3] or "nan")
    return None


def _run_name(dataset: xr.Dataset) -> str:
    """The file's name or, if that has no time in it, its folder's."""
    path = Path(dataset.encoding["source"])
    return path.name if _RUN.search(path.name) else path.parent.name
