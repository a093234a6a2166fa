"""A simulated city for twelve weeks, with its truth. It uses none of lightkeeper's code."""

import numpy as np
import pandas as pd
import xarray as xr

from tests.lightkeeper.pipeline.simulated import red_noise

MONDAY = pd.Timestamp("2024-03-04", tz="UTC")
HOURS = pd.date_range(MONDAY, periods=85 * 24, freq="h")
LAT, LON = np.linspace(-34.1, -33.85, 6), np.linspace(18.4, 18.65, 6)
REMOTE = "cape"
ANALYSERS = {"island": (-33.83, 18.38), "cliff": (-34.12, 18.67), REMOTE: None}
NODES = {f"node{n}": (-33.88 - 0.05 * n, 18.43 + 0.05 * (3 * n % 5)) for n in range(5)}
TANKS = {"C1": 415.0, "C2": 412.0, "T1": 435.0}
NODE_OFFSET, NODE_GAIN = 12.0, 0.02
TRANSPORT_ERROR = 0.13
"""The rms that the wind's errors come to at the worst site, as a share of the prior's signal."""

_NORTH, _EAST = np.meshgrid(111.2 * (LAT + 33.975), 92.2 * (LON - 18.525), indexing="ij")  # km
_PRIOR = 2 + 14 * np.exp(-(_NORTH**2 + _EAST**2) / 200)  # µmol m⁻² s⁻¹
_FACTORS = np.array([1.2] * 6 + [1.2 * 0.7] * 7)  # of the truth over the prior, by week


def day(number):
    return MONDAY + pd.Timedelta(minutes=round(number * 1440))


def true_tonnes():
    """Of CO2 in each week."""
    area = (6.371e6 * np.radians(0.05)) ** 2 * np.cos(np.radians(LAT))[:, None]
    return _FACTORS[:12] * (_PRIOR * area).sum() * 7 * 86_400 * 44.009e-12


def build(folder, rng):
    """Write the hub's prior and footprints, and return each site's true hourly CO2."""
    grid = {"lat": LAT, "lon": LON}
    prior = xr.DataArray(_PRIOR, grid, attrs={"units": "umol m-2 s-1"})
    prior.to_dataset(name="flux").to_netcdf(folder / "prior.nc")
    count = len(HOURS)
    background = 421 + 2.5 * np.arange(count) / 8766 + 0.1 * red_noise(rng, count, 3)
    direction, speed = 2 * red_noise(rng, count, 12), 4 * np.exp(0.3 * red_noise(rng, count, 8))
    air = {REMOTE: background}
    for site, place in (ANALYSERS | NODES).items():
        if place:
            modelled = _footprints(place, direction, speed)
            times = {"time": HOURS.tz_convert(None)}
            field = xr.DataArray(modelled, times | grid, attrs={"units": "(mol/mol)/(mol/m2/s)"})
            field.to_dataset(name="fp").to_netcdf(folder / f"fp-{site}.nc")
            # The wind that truly blew is not quite the one that the footprints were made with.
            veer, gust = rng.normal(0, 0.05, count), rng.lognormal(0, 0.08, count)
            true = _footprints(place, direction + veer, speed * gust)
            air[site] = background + (true * _PRIOR).sum((1, 2)) * _FACTORS.repeat(168)[:count]
    return {site: pd.Series(values, HOURS) for site, values in air.items()}


def _footprints(place, direction, speed):
    """A plume that points upwind, in ppm per µmol m⁻² s⁻¹."""
    north, east = _NORTH - 111.2 * (place[0] + 33.975), _EAST - 92.2 * (place[1] - 18.525)
    off_axis = np.arctan2(east, north) - direction[:, None, None]
    return (
        2 * np.exp(4 * (np.cos(off_axis) - 1)) / (5 + np.hypot(north, east)) / speed[:, None, None]
    )


def analyser_sample(air, rng):
    """What enters an analyser: air every ten minutes, and each minute of a run every four days."""
    minutes = np.arange(len(HOURS) * 60)
    cycle = minutes % (4 * 1440)
    port = np.select([(cycle > 10) & (cycle < 25), (cycle > 70) & (cycle < 85)], [2, 3], 1)
    co2 = np.choose(port - 1, [air.to_numpy()[minutes // 60], TANKS["C1"], TANKS["T1"]])
    columns = {
        "CO2_dry": co2 + rng.normal(0, 0.01, len(minutes)),
        "solenoid_valves": port,
    }
    table = pd.DataFrame(columns, MONDAY + pd.to_timedelta(minutes, "min"))
    return table[(port > 1) | (minutes % 10 == 0)].copy()


def node_readings(air, rng):
    """One an hour, from a sensor whose offset and gain were found before it was put up."""
    co2 = air + NODE_OFFSET + NODE_GAIN * (air - 420) + rng.normal(0, 0.7, len(air))
    return pd.DataFrame({"co2": co2}).shift(30, freq="min")
