"""Footprints from Gaussian puffs in a uniform wind. For simulations, not for real estimates."""

import numpy as np
import pandas as pd
from scipy import ndimage, sparse, special

from inversion.arrays import FloatArray
from inversion.footprints.footprint import Footprints
from inversion.grid import EARTH_RADIUS, Grid

_AIR = 41.6
"""mol m⁻³ at the surface."""
_PUFFS = 20
"""In each hour."""
_FAINT = 1e-5
"""Of a footprint's peak: what is less is left out."""


def plume_footprints(
    grid: Grid, latitude: float, longitude: float, weather: pd.DataFrame, hours_back: int = 12
) -> Footprints:
    """A site's footprint for each of the consecutive UTC hours that index `weather`.

    `weather` has `wind_speed` (m s⁻¹), `wind_direction` (degrees, from) and `mixing_height` (m).
    Its first hour also stands for those before.
    """
    north = np.radians(grid.lat_edges - latitude) * EARTH_RADIUS
    east = np.radians(grid.lon_edges - grid.wrap(longitude)) * EARTH_RADIUS
    east *= np.cos(np.radians(latitude))
    speed, mixed = weather["wind_speed"].to_numpy(), weather["mixing_height"].to_numpy()
    direction = np.radians(weather["wind_direction"].to_numpy())

    # Air is sampled in mid-hour, so half an hour of its past lies in the receptor's own hour.
    back = np.repeat(np.arange(hours_back), _PUFFS)
    seconds = np.where(back == 0, 1800, 3600) / _PUFFS
    age = seconds.cumsum() - seconds / 2
    rows, sides = [], np.zeros((len(weather), 4))
    for row in range(len(weather)):
        hour = np.maximum(row - back, 0)
        steps = seconds * speed[hour] * [np.sin(direction[hour]), np.cos(direction[hour])]
        x, y = steps.cumsum(axis=1) - steps / 2
        width = 300 + 0.1 * np.hypot(*steps).cumsum() + 0.2 * age
        depth = np.minimum(np.maximum.accumulate(mixed[hour]), 100 + 0.5 * age)
        across_y = _cell_shares(north, y, width) * (seconds / (depth * _AIR))[:, None]
        across_x = _cell_shares(east, x, width).reshape(hours_back, _PUFFS, -1)
        field = across_y.reshape(hours_back, _PUFFS, -1).transpose(0, 2, 1) @ across_x
        field = field.ravel()
        kept = np.flatnonzero(field > _FAINT * field.max()).astype(np.int32)
        entries = (field[kept], kept, np.array([0, kept.size], dtype=np.int32))
        rows.append(sparse.csr_array(entries, shape=(1, field.size)))

        beyond = np.array([y - north[-1], x - east[-1], north[0] - y, east[0] - x])
        left = np.flatnonzero(beyond.max(axis=0) > 0)
        sides[row] = special.softmax((beyond / width)[:, left[0] if left.size else -1])
    return Footprints(
        grid,
        pd.DatetimeIndex(weather.index),
        sparse.vstack(rows, format="csr"),
        sides,
        weather[["wind_speed", "wind_direction"]],
        (latitude, longitude),
        ("Simulated footprints, from Gaussian puffs in a uniform wind.",),
    )


def random_weather(
    hours: pd.DatetimeIndex, longitude: float, prevailing: float, rng: np.random.Generator
) -> pd.DataFrame:
    """Weather for `plume_footprints`: fronts every few days, and a deep layer in the afternoon."""
    drift = ndimage.gaussian_filter1d(rng.normal(size=(2, len(hours))), 14, mode="wrap")
    drift /= drift.std(axis=1, keepdims=True)
    sun = np.maximum(np.cos((hours.hour.to_numpy() + longitude / 15 - 13) * np.pi / 12), 0)
    speed = 4 * np.exp(0.4 * drift[0]) * (0.8 + 0.4 * sun)
    columns = {
        "wind_speed": speed,
        "wind_direction": (prevailing + 90 * drift[1]) % 360,
        "mixing_height": 150 + 40 * speed + 800 * sun,
    }
    return pd.DataFrame(columns, index=hours)


def _cell_shares(edges: FloatArray, centres: FloatArray, widths: FloatArray) -> FloatArray:
    return np.diff(special.ndtr((edges - centres[:, None]) / widths[:, None]), axis=1)
