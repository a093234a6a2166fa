"""Reads one site's footprints from files of any known format. A new format is one more module."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from types import ModuleType

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from inversion.arrays import membership
from inversion.errors import InversionError, NotCoveredError
from inversion.footprints import flexpart, name, stilt
from inversion.footprints.footprint import Footprints, stack
from inversion.netcdf import open_gridded
from inversion.periods import HOUR, span

_FORMATS = (name, stilt, flexpart)
_Index = tuple[pd.DatetimeIndex, pd.Timestamp, pd.Timestamp]
"""The hour of each receptor in a file, and the first and last of them."""


def read_footprints(
    paths: Sequence[Path], hours: pd.DatetimeIndex, variable: str | None = None
) -> Footprints:
    """The footprints that the files hold of `hours`, one row an hour, in order.

    Several receptors within an hour are averaged. Where files repeat a receptor's time, as monthly
    files do at midnight, the last file counts.
    """
    parts = []
    for path in files_holding(paths, hours):
        rows = np.flatnonzero(_index(path)[0].isin(hours))
        if rows.size:
            with open_gridded(path) as (dataset, grid):
                parts.append(_format(dataset).read(dataset, grid, rows, variable))
    if not any(len(part) for part in parts):
        firsts, lasts = zip(*(_index(path)[1:] for path in paths), strict=True)
        held = span(min(firsts), max(lasts) + HOUR)
        raise NotCoveredError(f"there are no footprints in the window; the files are for {held}")
    _require_one_site(parts)
    found_all = replace(stack(parts), position=parts[0].position)
    return _hourly(found_all.take(np.flatnonzero(~found_all.times.duplicated(keep="last"))))


def files_holding(paths: Sequence[Path], hours: pd.DatetimeIndex) -> list[Path]:
    """Those files whose receptors' times overlap `hours`. Each is opened once, until it changes."""
    start, end = hours.min(), hours.max()
    spans = ((path, *_index(path)[1:]) for path in paths)
    return [path for path, first, last in spans if first <= end and last >= start]


def last_hour(paths: Sequence[Path]) -> pd.Timestamp:
    return max(_index(path)[2] for path in paths)


def _index(path: Path) -> _Index:
    status = path.stat()
    return _read_index(path, status.st_size, status.st_ctime_ns)


@lru_cache(maxsize=100_000)
def _read_index(path: Path, _size: int, _changed: int) -> _Index:
    with open_gridded(path) as (dataset, _):
        hours = _format(dataset).receptor_times(dataset).floor("h")
        if hours.empty:
            raise InversionError("holds no footprints; remove it")
    return hours, hours.min(), hours.max()


def _format(dataset: xr.Dataset) -> ModuleType:
    for module in _FORMATS:
        if module.recognises(dataset):
            return module
    raise InversionError(
        "is not a footprint file: it has none of fp, fp_HiTRes, srr (NAME), foot (STILT) "
        "and spec001_mr (FLEXPART)"
    )


def _require_one_site(parts: Sequence[Footprints]) -> None:
    places = np.array([part.position for part in parts if part.position is not None])
    if places.size and np.ptp(places, axis=0).max() > 0.01:
        raise InversionError(
            "the footprint files are of more than one place; give each site a pattern of its own"
        )


def _hourly(footprints: Footprints) -> Footprints:
    hours, labels = np.unique(footprints.times.floor("h").asi8, return_inverse=True)
    floored = replace(footprints, times=footprints.times.floor("h"))
    if hours.size == labels.size:
        return floored.take(np.argsort(labels))
    means = sparse.diags_array(1 / np.bincount(labels)).tocsr() @ membership(labels, hours.size)
    return floored.combine(means)
