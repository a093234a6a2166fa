"""Weather from one mast's wind and temperature, with a boundary layer modelled from the sun.

The surface's energy balance is that of Holtslag and van Ulden (1983), under half a sky of cloud.
"""

import numpy as np
import pandas as pd

from inversion.arrays import FloatArray
from inversion.errors import InversionError, NotCoveredError
from inversion.periods import HOUR
from inversion.transport.turbulence import KARMAN
from inversion.transport.weather import (
    GRAVITY,
    HEIGHTS,
    MOLAR_HEAT,
    Weather,
    molar_density,
    surface_fields,
)

NEEDED = ("wind_speed", "wind_direction", "temperature")
_RANGES = {
    "wind_speed": (0, 100, "m/s"),
    "wind_direction": (0, 360, "degrees"),
    "temperature": (-90, 60, "°C"),
    "pressure": (400, 1100, "hPa"),
    "mixing_height": (0, 8000, "m"),
}
_CLOUD, _ALBEDO, _BOWEN_RATIO = 0.5, 0.2, 1.0
_LAPSE = 0.005
"""K m⁻¹: the rise of potential temperature in the air that the mixed layer grows into."""
_ENTRAINMENT = 0.2
_CALM = 0.5
"""m s⁻¹: gusts keep up this much friction when the mean wind is less."""
_PROFILE_TOP = 150.0
"""Metres. Surface-layer similarity holds no higher, and the wind above is taken to be the same."""


def station_weather(
    table: pd.DataFrame,
    latitude: float,
    longitude: float,
    *,
    anemometer_height: float = 10.0,
    roughness: float = 0.3,
    name: str = "a station",
) -> Weather:
    """Weather that is the same everywhere, and steady through each hour that indexes `table`.

    `table` has `wind_speed` (m s⁻¹), `wind_direction` (degrees, from) and `temperature` (°C). It
    may have `pressure` (hPa; else 1013.25) and `mixing_height` (m; else modelled). An hour that
    lacks one of the first three is a gap.
    """
    if not 0 < 2 * roughness <= anemometer_height:
        raise InversionError("roughness should be above 0, and under half of anemometer_height")
    table = _complete_hours(table, name)
    hours = pd.DatetimeIndex(table.index)
    speed, kelvin = table["wind_speed"].to_numpy(), table["temperature"].to_numpy() + 273.15
    pressure = 100 * table["pressure"].fillna(1013.25).to_numpy()
    capacity = molar_density(pressure, kelvin) * MOLAR_HEAT

    heating, since_dawn = _sunshine(hours, latitude, longitude, kelvin)
    friction, warming = _surface_layer(
        np.maximum(speed, _CALM), heating / capacity, kelvin, anemometer_height, roughness
    )
    grown = np.sqrt(2 * (1 + 2 * _ENTRAINMENT) * since_dawn / capacity / _LAPSE)
    stirred = np.minimum(2400 * friction**1.5, 1500)  # Venkatram 1980
    mixed = table["mixing_height"].fillna(pd.Series(np.maximum(grown, stirred), hours)).to_numpy()

    stability = _inverse_obukhov(friction, warming, kelvin)[:, None]
    heights = np.clip(HEIGHTS, max(5, 2 * roughness), max(_PROFILE_TOP, anemometer_height))
    shear = _shape(heights, stability, roughness) / _shape(anemometer_height, stability, roughness)
    angle = np.radians(table["wind_direction"].to_numpy())
    towards = np.column_stack([-np.sin(angle), -np.cos(angle), np.zeros_like(angle)])
    wind = ((speed[:, None] * shear)[..., None] * towards[:, None]).astype(np.float32)
    surface = surface_fields(mixed, friction, warming * capacity, kelvin, pressure)
    breaks = np.flatnonzero(hours[1:] - hours[:-1] > HOUR)
    return Weather(
        hours.append(hours + HOUR).sort_values(),
        None,
        wind.repeat(2, axis=0)[:, None, None],
        surface.repeat(2, axis=0)[:, None, None],
        f"the wind and temperature measured at {name}",
        tuple((hours[at] + HOUR, hours[at + 1]) for at in breaks),
    )


def _complete_hours(table: pd.DataFrame, name: str) -> pd.DataFrame:
    hours = pd.to_datetime(table.index, utc=True).as_unit("s")
    if hours.has_duplicates or (hours != hours.floor("h")).any():
        raise InversionError(f"the weather of {name} should have one row for each whole hour")
    table = table.set_axis(hours).sort_index().reindex(columns=list(_RANGES)).astype(float)
    for column, (least, most, unit) in _RANGES.items():
        values = table[column]
        if not (wrong := values[(values < least) | (values > most)]).empty:
            raise InversionError(
                f"{name} has a {column} of {wrong.iloc[0]:g} at {wrong.index[0]:%F %R} UTC; "
                f"it should be from {least} to {most} {unit}"
            )
    complete = table.dropna(subset=list(NEEDED))
    if complete.empty:
        absent = [column for column in NEEDED if table[column].isna().all()]
        raise NotCoveredError(f"{name} has no hour with {' or '.join(absent) or 'all its weather'}")
    return complete


def _sunshine(
    hours: pd.DatetimeIndex, latitude: float, longitude: float, kelvin: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The daytime heat flux (W m⁻²), and its sum since dawn (J m⁻²).

    The earlier hours take this hour's temperature, so that a gap in the record spoils no others.
    """
    declination = np.radians(23.44) * np.sin(2 * np.pi * (hours.day_of_year.to_numpy() - 81) / 365)
    solar_hour = hours.hour.to_numpy()[:, None] + 0.5 + longitude / 15 - np.arange(16)
    north, tilt = np.radians(latitude), declination[:, None]
    sun = np.sin(north) * np.sin(tilt)
    sun = sun - np.cos(north) * np.cos(tilt) * np.cos(solar_hour * np.pi / 12)
    shortwave = np.maximum(990 * sun - 30, 0) * (1 - 0.75 * _CLOUD**3.4)
    longwave = 5.31e-13 * kelvin**6 - 5.67e-8 * kelvin**4 + 60 * _CLOUD
    net = ((1 - _ALBEDO) * shortwave + longwave[:, None]) / 1.12
    flux = np.where(shortwave > 0, np.maximum(0.9 * net / (1 + 1 / _BOWEN_RATIO), 0), 0)
    today = flux * np.logical_and.accumulate(flux > 0, axis=1)
    return flux[:, 0], 3600 * (today.sum(axis=1) - today[:, 0] / 2)


def _surface_layer(
    speed: FloatArray, heating: FloatArray, kelvin: FloatArray, height: float, roughness: float
) -> tuple[FloatArray, FloatArray]:
    """The friction velocity and the heat flux (K m s⁻¹) that fit the wind, by Monin–Obukhov."""
    neutral = friction = KARMAN * speed / np.log(height / roughness)
    cooling = 0.09 * (1 - 0.5 * _CLOUD**2)  # K: the temperature scale at night
    for _ in range(20):
        warming = np.where(heating > 0, heating, -np.minimum(cooling * friction, 0.05))
        shape = _shape(height, _inverse_obukhov(friction, warming, kelvin), roughness)
        # On a calm night the equations have no solution; turbulence then comes in bursts.
        friction = np.sqrt(friction * np.maximum(KARMAN * speed / shape, neutral / 2))
    return friction, warming


def _inverse_obukhov(friction: FloatArray, warming: FloatArray, kelvin: FloatArray) -> FloatArray:
    return -KARMAN * GRAVITY * warming / (kelvin * friction**3)


def _shape(height: FloatArray | float, stability: FloatArray, roughness: float) -> FloatArray:
    """The wind at `height`, in units of u*/κ."""
    return np.log(height / roughness) - _psi(height * stability) + _psi(roughness * stability)


def _psi(ratio: FloatArray) -> FloatArray:
    x = (1 - 16 * np.minimum(ratio, 0)) ** 0.25
    unstable = np.log((1 + x) ** 2 * (1 + x**2) / 8) - 2 * np.arctan(x) + np.pi / 2
    return np.where(ratio < 0, unstable, 17 * np.expm1(-0.29 * np.maximum(ratio, 0)))
