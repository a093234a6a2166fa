"""Weather with known answers."""

import numpy as np
import pandas as pd

from inversion import Grid
from inversion.transport.weather import LEVELS, Weather, surface_fields

NOON = pd.Timestamp("2024-07-01 12:00", tz="UTC")
WIDE = Grid.around(45, 10, 61, 5000)
# Mixing height, friction velocity and heat flux.
REGIMES = {"convective": (1200, 0.4, 200), "neutral": (800, 0.5, 0), "stable": (250, 0.2, -20)}


def steady(regime, east=5.0, north=0.0):
    times = pd.DatetimeIndex([NOON - pd.Timedelta(days=2), NOON + pd.Timedelta(days=2)])
    wind = np.zeros((2, 1, 1, LEVELS.size, 3), np.float32)
    wind[..., :2] = east, north
    fields = [np.full((2, 1, 1), value, float) for value in (*REGIMES[regime], 288.15, 101325)]
    return Weather(times, None, wind, surface_fields(*fields), "a steady wind")
