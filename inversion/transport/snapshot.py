"""What a reader of gridded weather hands over, on the file's own points and levels."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from inversion.arrays import FloatArray, IntArray
from inversion.errors import InversionError

Crop = tuple[IntArray, IntArray]
"""The rows and columns to read."""


@dataclass(frozen=True, eq=False)
class Contents:
    times: Mapping[str, pd.DatetimeIndex]
    """For each variable."""
    lat: FloatArray
    """One for each row, or on a projected grid one for each point; likewise `lon`."""
    lon: FloatArray


@dataclass(frozen=True, eq=False)
class Snapshot:
    """One time. Winds lie along the rows and columns of a projected grid, else east and north."""

    levels: FloatArray
    """(level, y, x) mass heights, rising. Some may be under the ground."""
    u: FloatArray
    v: FloatArray
    u10: FloatArray
    v10: FloatArray
    mixing_height: FloatArray
    friction_velocity: FloatArray
    heat_flux: FloatArray
    """W m⁻², upwards."""
    temperature: FloatArray
    """K, at 2 m."""
    pressure: FloatArray
    """Pa, at the ground."""


def numbers(data: ArrayLike, name: str, time: pd.Timestamp) -> FloatArray:
    values = np.asarray(data, dtype=float)
    if not (np.abs(values) < 1e30).all():
        raise InversionError(f"{name} has missing values at {time:%F %R} UTC")
    return values
