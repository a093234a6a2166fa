"""NOAA's ARL packed files, which HYSPLIT and STILT run on."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from types import ModuleType

import numpy as np
import pandas as pd
import xarray as xr

from inversion.arrays import FloatArray
from inversion.errors import InversionError
from inversion.transport.snapshot import Contents, Snapshot, Window, numbers
from inversion.transport.weather import AIR_MOLAR_MASS, mass_height, molar_density

NAME = "ARL"
NEEDS = {name: (name,) for name in ("UWND", "VWND", "U10M", "V10M", "PRSS", "T02M")}
NEEDS |= {"SHTF": ("SHTF", "HFLX"), "PBLH": ("PBLH", "HPBL"), "USTR": ("USTR", "UMOF VMOF")}


def contents(path: Path) -> Contents:
    with _arlmet().open_dataset(path) as dataset:
        lat, lon = (dataset[name].to_numpy().astype(float) for name in ("lat", "lon"))
        return Contents(dict.fromkeys(map(str, dataset), _times(dataset)), lat, lon)


def snapshots(paths: Sequence[Path], times: pd.DatetimeIndex, window: Window) -> Iterator[Snapshot]:
    left = list(times)
    for path in paths:
        with _arlmet().open_dataset(path) as dataset:
            held = _times(dataset)
            crop = dict(zip(dataset.arl.grid.dims, window, strict=True))
            while left and left[0] in held:
                yield _snapshot(dataset.isel(time=[held.get_loc(left[0])]).isel(crop), left.pop(0))
    if left:
        raise InversionError(f"the files overlap out of step at {left[0]:%F %R} UTC")


def _snapshot(dataset: xr.Dataset, time: pd.Timestamp) -> Snapshot:
    def read(name: str) -> FloatArray:
        return numbers(dataset[name], time)[0]

    pressure, temperature = 100 * read("PRSS"), read("T02M")
    if "USTR" in dataset:
        friction = read("USTR")
    else:
        density = molar_density(pressure, temperature) * AIR_MOLAR_MASS
        friction = np.sqrt(np.hypot(read("UMOF"), read("VMOF")) / density)
    heights = _arlmet().z_agl(dataset).broadcast_like(dataset["UWND"]).rename("the levels' height")
    return Snapshot(
        mass_height(numbers(heights.transpose(*dataset["UWND"].dims), time)[0]),
        *map(read, ("UWND", "VWND", "U10M", "V10M", "PBLH" if "PBLH" in dataset else "HPBL")),
        friction_velocity=friction,
        heat_flux=read("SHTF" if "SHTF" in dataset else "HFLX"),
        temperature=temperature,
        pressure=pressure,
    )


def _times(dataset: xr.Dataset) -> pd.DatetimeIndex:
    return pd.to_datetime(dataset["time"].to_numpy(), utc=True).as_unit("s")


def _arlmet() -> ModuleType:
    try:
        import arlmet
    except ImportError:
        raise InversionError(
            'is an ARL file, which needs the extra: pip install ".[arl]"'
        ) from None
    return arlmet
