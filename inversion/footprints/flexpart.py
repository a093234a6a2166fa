"""FLEXPART's own NetCDF output of a backward run, `grid_time_*.nc`: one release a receptor."""

import numpy as np
import pandas as pd
import xarray as xr

from inversion.arrays import IntArray
from inversion.errors import InversionError
from inversion.footprints.footprint import Footprints, by_hours_back, hour_shares, stack
from inversion.grid import Grid
from inversion.netcdf import read_times
from inversion.units import MOLAR_MASS

_USUAL = "spec001_mr"


def recognises(dataset: xr.Dataset) -> bool:
    return _USUAL in dataset and "RELSTART" in dataset and "RELEND" in dataset


def receptor_times(dataset: xr.Dataset) -> pd.DatetimeIndex:
    """The earlier end of each release. Both count in seconds from the origin of the time axis."""
    if dataset.attrs.get("ldirect") != -1:
        raise InversionError("is a forward run; footprints need LDIRECT = -1")
    if dataset.sizes.get("pointspec") != dataset["RELSTART"].size:
        raise InversionError("holds the sum of its releases; run with IOUTPUTFOREACHRELEASE = 1")
    seconds = np.minimum(dataset["RELSTART"].to_numpy(), dataset["RELEND"].to_numpy())
    return read_times(xr.DataArray(seconds, name="RELSTART"), like=dataset["time"])


def read(dataset: xr.Dataset, grid: Grid, rows: IntArray, variable: str | None) -> Footprints:
    data = dataset.get(variable or _USUAL)
    if data is None or str(data.attrs.get("units")).strip() != "s m3 kg-1":
        raise InversionError(
            f"{variable or _USUAL!r} should be there in s m3 kg-1; "
            "run with IND_SOURCE = 1 and IND_RECEPTOR = 2"
        )
    lowest = int(dataset["height"].to_numpy().argmin())
    # A flux is mixed through the lowest layer, and `height` gives the tops of the layers.
    factor = MOLAR_MASS["air"] / 1000 / float(dataset["height"][lowest])
    # Running backwards, a field is written when the averaging reaches its earlier end.
    starts = read_times(dataset["time"])
    ends = starts + pd.Timedelta(seconds=abs(int(dataset.attrs.get("loutstep", 3600))))
    parts, times = [], receptor_times(dataset)
    for row in rows:
        release = data.isel(pointspec=row, height=lowest).load().sum("nageclass")
        slices = release.transpose("time", "lat", "lon").to_numpy().reshape(1, -1, grid.size)
        used = slices.any(axis=(0, 2))
        if not used.any():
            continue
        # A release may outlast its first hour, whose flux then stands for the later ones.
        newest = times[row].floor("h")
        held = starts[used].where(starts[used] < newest, newest)
        shares = hour_shares(held, held + (ends - starts)[used], times[row])
        values = by_hours_back(slices[:, used], factor * shares)
        parts.append(Footprints(grid, times[[row]], values, position=_position(dataset, row)))
    if not parts:
        raise InversionError("its lowest layer is empty for every release in the window")
    return stack(parts)


def _position(dataset: xr.Dataset, row: int) -> tuple[float, float] | None:
    if "RELLAT1" not in dataset or "RELLNG1" not in dataset:
        return None
    return round(float(dataset["RELLAT1"][row]), 5), round(float(dataset["RELLNG1"][row]), 5)
