"""The made-up city: its sites, weather, prior fluxes and true fluxes.

The grid and the sites are those of Nickless 2018. Everything else is invented.
"""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import gaussian_filter, gaussian_filter1d

from inversion.arrays import FloatArray
from inversion.flux import Flux, read_flux
from inversion.grid import Grid, distance

TIMEZONE = "Africa/Johannesburg"
GRID = Grid(np.linspace(-34.5, -33.5, 41), np.linspace(18.2, 19.2, 41))
COMPONENTS = ("fossil", "biosphere")

# The true fossil flux over the prior's, week by week, and round again.
_TRUE_FACTORS = (1.3, 1.1, 0.8, 0.9)
# Latitude, longitude, radius in km, and the mean flux at the centre in µmol m⁻² s⁻¹.
_DISTRICTS = (
    (-33.93, 18.45, 4, 16),
    (-34.02, 18.60, 8, 9),
    (-33.89, 18.64, 6, 7),
    (-34.09, 18.84, 4, 4),
)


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
    sun = _sun(hours.tz_convert(TIMEZONE).hour.to_numpy())
    direction = 230 - 90 * np.tanh(4 * spell + 1) + 16 * wander(rng, count, 2)
    return pd.DataFrame(
        {
            "wind_speed": (3.5 + 2 * sun) * np.exp(0.25 * wander(rng, count, 4)),
            "wind_direction": direction % 360,
            "mixing_height": (350 + 550 * sun) * np.exp(0.15 * wander(rng, count, 4)),
        },
        hours,
    )


def misjudged(weather: pd.DataFrame) -> pd.DataFrame:
    """The weather as the inversion believes it, so that its transport is not the truth's."""
    rng, count = np.random.default_rng(2), len(weather)
    return weather.assign(
        wind_speed=weather["wind_speed"] * np.exp(0.1 * wander(rng, count, 1)),
        wind_direction=(weather["wind_direction"] + 4 * wander(rng, count, 1)) % 360,
        mixing_height=weather["mixing_height"] * np.exp(0.1 * wander(rng, count, 1)),
    )


def write_priors(folder: Path) -> None:
    """Write `fossil.nc` and `biosphere.nc`, each a typical week in legal time."""
    lat, lon = GRID.centres
    town = sum(
        flux * np.exp(-0.5 * (distance(lat, lon, *centre) / (1000 * radius)) ** 2)
        for *centre, radius, flux in _DISTRICTS
    )
    coast = np.interp(lat, [-34.4, -34.1, -34.07, -33.9, -33.5], [18.85, 18.8, 18.36, 18.44, 18.3])
    land = lon > coast
    day, hour = np.divmod(np.arange(168), 24)
    rush = np.exp(-0.5 * ((hour - 7.5) / 1.5) ** 2) + np.exp(-0.5 * ((hour - 17.5) / 2) ** 2)
    activity = 0.5 + 0.4 * _sun(hour) + np.where(day < 5, 0.8, 0.3) * rush
    fields = {
        "fossil": np.outer(activity / activity.mean(), land * (town + 0.1)),
        "biosphere": np.outer(0.9 - 3.6 * _sun(hour), land * np.exp(-town / 4)),
    }
    for name, values in fields.items():
        flux = xr.DataArray(
            values.reshape(168, *GRID.shape).astype("float32"),
            {"hour_of_week": np.arange(168), "lat": GRID.lat, "lon": GRID.lon},
            attrs={"units": "umol m-2 s-1"},
        )
        dataset = xr.Dataset({"flux": flux}, attrs={"title": f"Simulated {name} flux"})
        dataset.to_netcdf(folder / f"{name}.nc")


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


def _sun(hour: np.ndarray) -> FloatArray:
    return np.maximum(np.sin((hour + 0.5 - 6) * np.pi / 13), 0)
