"""NAME footprints, and FLEXPART's in the same form: many hours of one site in a file."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from inversion.arrays import FloatArray, IntArray, pieces
from inversion.errors import InversionError
from inversion.footprints.footprint import SIDES, Footprints, by_hours_back, stack
from inversion.grid import Grid
from inversion.netcdf import read_times
from inversion.units import footprint_factor

_RESOLVED = "fp_HiTRes"
_SUMMED = ("fp", "srr")
_WEATHER = {
    "wind_speed": "wind_speed",
    "wind_direction": "wind_direction",
    "wind_from_direction": "wind_direction",
}


def recognises(dataset: xr.Dataset) -> bool:
    return "time" in dataset.dims and any(name in dataset for name in (_RESOLVED, *_SUMMED))


def receptor_times(dataset: xr.Dataset) -> pd.DatetimeIndex:
    return read_times(dataset["time"])


def read(dataset: xr.Dataset, grid: Grid, rows: IntArray, variable: str | None) -> Footprints:
    name, notes = (variable, ()) if variable else _best_variable(dataset)
    if name not in dataset:
        raise InversionError(f"has no variable {name!r}; check `footprint_variable`")
    data = dataset[name]
    extra = [axis for axis in data.dims if axis not in ("time", "lat", "lon", "H_back")]
    if any(data.sizes[axis] > 1 for axis in extra) or not {"time", "lat", "lon"} <= set(data.dims):
        raise InversionError(f"{name!r} should lie on time, latitude, longitude and maybe H_back")
    # fp_HiTRes often has no units, and is then in those of fp.
    declared = (dataset[key].attrs.get("units") for key in (name, *_SUMMED) if key in dataset)
    factor = footprint_factor(str(next(filter(None, declared), "")))
    shares = factor * _hour_shares(data["H_back"].to_numpy() if "H_back" in data.dims else None)

    parts, times = [], receptor_times(dataset)
    for piece in pieces(rows.size, shares.shape[1] * grid.size // 8):
        block = data.isel(time=rows[piece]).squeeze(extra).load()
        slices = block.transpose("time", ..., "lat", "lon").to_numpy()
        slices = slices.reshape(len(slices), -1, grid.size)
        made = ~np.isnan(slices).all(axis=(1, 2))
        kept = rows[piece][made]
        values = by_hours_back(slices[made], shares)
        parts.append(
            Footprints(grid, times[kept], values, _sides(dataset, kept), _weather(dataset, kept))
        )
    return replace(stack(parts), position=_position(dataset), notes=notes)


def write_footprints(footprints: Footprints, path: Path) -> None:
    """Write one site's footprints in NAME's form, hour by hour back."""
    grid, count = footprints.grid, len(footprints)
    resolved = footprints.values.astype(np.float32).toarray().reshape(count, -1, *grid.shape)
    if footprints.hours_back > 24:  # there the last slice stands for all older air
        resolved = np.pad(resolved, ((0, 0), (0, 1), (0, 0), (0, 0)))
    units = {"units": "(mol/mol)/(mol/m2/s)"}
    dataset = xr.Dataset(
        {
            "fp": (("time", "lat", "lon"), resolved.sum(axis=1), units),
            _RESOLVED: (("time", "H_back", "lat", "lon"), resolved, units),
        },
        coords={
            "time": footprints.times.tz_convert(None),
            "H_back": ("H_back", np.arange(resolved.shape[1]), {"units": "hours"}),
            "lat": ("lat", grid.lat, {"units": "degrees_north"}),
            "lon": ("lon", grid.lon, {"units": "degrees_east"}),
        },
        attrs={"comment": " ".join(footprints.notes)},
    )
    if footprints.sides is not None:
        for side, shares in zip(SIDES, footprints.sides.T, strict=True):
            dataset[f"particle_locations_{side[0]}"] = ("time", shares)
    if footprints.weather is not None:
        for column in footprints.weather.columns.intersection(list(_WEATHER)):
            dataset[column] = ("time", footprints.weather[column].to_numpy())
    if footprints.position is not None:
        dataset["release_lat"], dataset["release_lon"] = footprints.position
    packed = {"zlib": True, "complevel": 1, "shuffle": False}
    by_hour = packed | {"chunksizes": (1, *resolved.shape[1:])}
    dataset.to_netcdf(path, engine="netcdf4", encoding={"fp": packed, _RESOLVED: by_hour})


def _best_variable(dataset: xr.Dataset) -> tuple[str, tuple[str, ...]]:
    """The footprint resolved in hours back, unless it lacks hours that the summed one has."""
    summed = next((name for name in _SUMMED if name in dataset), None)
    if summed is None or _RESOLVED not in dataset:
        return summed or _RESOLVED, ()
    data = dataset[_RESOLVED]
    corner = data.isel(lat=0, lon=0).load()
    blank = corner.isnull().all([axis for axis in corner.dims if axis != "time"]).to_numpy()
    if not any(data.isel(time=row).isnull().all() for row in np.flatnonzero(blank)):
        return _RESOLVED, ()
    return summed, (
        f"{_RESOLVED} lacks some hours, so {summed} is used, which meets only the flux of the "
        "observation's own hour; `footprint_variable` chooses between them",
    )


def _hour_shares(back: FloatArray | None) -> sparse.csr_array:
    """(hours back, slices). A slice starts `H_back` hours back and ends where the next starts."""
    if back is None:
        return sparse.csr_array([[1.0]])
    if (back % 1).any() or back.min() < 0 or back.max() > 2400 or (np.diff(back) <= 0).any():
        raise InversionError("H_back should rise in whole hours, from 0 to at most 2400")
    back = back.astype(int)
    shares = np.zeros((back[-1] + 1, back.size))
    for index, (newer, older) in enumerate(zip([max(back[0] - 1, -1), *back], back, strict=False)):
        shares[newer + 1 : older + 1, index] = 1 / (older - newer)
    if back[-1] >= 24:
        # NAME's last slice holds all older air. It meets a day's mean flux, not one hour's.
        shares[:, -1] = 0
        shares[back[-1] - np.array([0, 6, 12, 18]), -1] = 1 / 4
    return sparse.csr_array(shares)


def _sides(dataset: xr.Dataset, rows: IntArray) -> FloatArray | None:
    names = [f"particle_locations_{side[0]}" for side in SIDES]
    if not all(name in dataset for name in names):
        return None
    faces = (dataset[name].isel(time=rows).load() for name in names)
    return np.column_stack([face.sum(set(face.dims) - {"time"}) for face in faces]).astype(float)


def _weather(dataset: xr.Dataset, rows: IntArray) -> pd.DataFrame:
    columns = {
        column: dataset[name].to_numpy()[rows].astype(float)
        for name, column in _WEATHER.items()
        if name in dataset and dataset[name].dims == ("time",)
    }
    return pd.DataFrame(columns, index=pd.RangeIndex(rows.size))


def _position(dataset: xr.Dataset) -> tuple[float, float] | None:
    if "release_lat" not in dataset or "release_lon" not in dataset:
        return None
    lat, lon = (round(float(dataset[name].median()), 5) for name in ("release_lat", "release_lon"))
    return (lat, lon) if np.isfinite(lat + lon) else None
