"""The made-up city: its sites, weather and true fluxes.

The grid and the sites are those of Nickless 2018. Everything else is invented.
"""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter, gaussian_filter1d

from inversion.arrays import FloatArray
from inversion.flux import Flux, read_flux
from inversion.grid import Grid

TIMEZONE = "Africa/Johannesburg"
GRID = Grid(np.linspace(-34.5, -33.5, 41), np.linspace(18.2, 19.2, 41))
COMPONENTS = ("fossil", "biosphere")

# The true fossil flux over the prior's, week by week, and round again.
_TRUE_FACTORS = (1.3, 1.1, 0.8, 0.9)


@dataclass(frozen=True)
class Site:
    id: str
    latitude: float
    longitude: float
    height: float


ROBBEN_ISLAND = Site("robben-island", -33.8145, 18.3748, 18)
HANGKLIP = Site("hangklip", -34.3865, 18.8284, 22)
CAPE_POINT = Site("cape-point", -34.353, 18.490, 30)
SITES = (ROBBEN_ISLAND, HANGKLIP, CAPE_POINT)


def wander(rng: np.random.Generator, count: int, hours: float) -> FloatArray:
    """A smooth random series with unit variance. A longer one begins with the same values."""
    smooth = gaussian_filter1d(rng.spawn(1)[0].normal(size=count), hours, mode="reflect")
    return smooth * np.sqrt(2 * np.sqrt(np.pi) * hours)


def weather(hours: pd.DatetimeIndex) -> pd.DataFrame:
    """Spells of the south-easter, which carries the city to Robben Island, and of north-westers."""
    rng, count = np.random.default_rng(1), len(hours)
    spell = np.sin(2 * np.pi * np.arange(count) / 110) + 0.4 * wander(rng, count, 10)
    light = sun(hours.tz_convert(TIMEZONE).hour.to_numpy())
    direction = 230 - 90 * np.tanh(4 * spell + 1) + 16 * wander(rng, count, 2)
    return pd.DataFrame(
        {
            "wind_speed": (3.5 + 2 * light) * np.exp(0.25 * wander(rng, count, 4)),
            "wind_direction": direction % 360,
            "temperature": 15 + 7 * light + 2 * wander(rng, count, 12),
        },
        hours,
    )


def true_fluxes(folder: Path, hours: pd.DatetimeIndex, monday: pd.Timestamp) -> dict[str, Flux]:
    """The priors in `folder`, wrong by a factor for each week from `monday` and by patches."""
    rng = np.random.default_rng(3)
    week = (hours - monday).days.to_numpy() // 7
    factors = {"fossil": np.take(_TRUE_FACTORS, week, mode="wrap"), "biosphere": 1.15 + 0 * week}
    truth = {}
    for name in COMPONENTS:
        prior = read_flux(folder / f"{name}.nc", GRID, hours, "co2", timezone=TIMEZONE)
        patches = gaussian_filter(rng.normal(size=GRID.shape), 2).ravel()
        error = np.outer(factors[name], 1 + 0.1 * patches / patches.std())
        truth[name] = replace(prior, values=prior.values * error)
    return truth


def background(hours: pd.DatetimeIndex) -> FloatArray:
    """The CO2 of air from the Southern Ocean, in ppm."""
    count = len(hours)
    return 421 + 2.5 * np.arange(count) / 8766 + 0.2 * wander(np.random.default_rng(4), count, 6)


def sun(hour: np.ndarray) -> FloatArray:
    return np.maximum(np.sin((hour + 0.5 - 6) * np.pi / 13), 0)
