"""Corrects a low-cost CO2 sensor for pressure, temperature, humidity and drift."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from qc.arrays import DAY, FloatArray, ticks
from qc.water import water_from_humidity

SENSOR_GOAL = 1.0
"""The systematic error, in ppm, under which a sensor is of use to an inversion (Wu 2016)."""

CONDITIONS = ("pressure", "temperature", "humidity", "h2o")
# Each term, and a change of it that is ordinary in size. Terms are fitted in these units, so that
# one small penalty holds at zero whichever of them the data do not vary.
_SCALES = {
    "offset": 1e-3,
    "gain": 20.0,
    "drift": 30.0,
    "pressure": 10.0,
    "temperature": 5.0,
    "temperature2": 100.0,
    "humidity": 20.0,
    "h2o": 0.5,
}
TERMS = tuple(_SCALES)
_PENALTY = 0.05
_SHORTEST_DRIFT = timedelta(days=14)
_FOLDS = 4
_Terms = dict[str, float | FloatArray]


@dataclass(frozen=True)
class SensorCorrection:
    """How a sensor's reading, freed of dilution by water, departs from the true value c:

        reading - c = offset + drift days + gain (c - c0) + c / c0 Σ term (condition - its centre)

    `centres` holds c0 as `co2`, and the conditions that the correction needs. Days count from
    `end`. `error` is the rms error on data left out of the fit, and `bias` the largest mean error
    of a quarter of the period; both in ppm.
    """

    start: datetime
    end: datetime
    terms: Mapping[str, float]
    centres: Mapping[str, float]
    error: float
    bias: float

    @property
    def meets_goal(self) -> bool:
        return self.error < SENSOR_GOAL


def fit_sensor(pairs: pd.DataFrame) -> SensorCorrection:
    """Fit the sensor's `measured` values to the `reference` values of the same, sorted, times.

    Any of the columns `pressure` (hPa), `temperature` (°C), `humidity` and `h2o` (%) that is known
    for most pairs is used. Drift is fitted only to two weeks or more. For the errors, each quarter
    of the period is predicted from the other three: neighbouring hours are too alike to leave out
    one at a time.
    """
    known = [name for name in CONDITIONS if name in pairs and pairs[name].notna().mean() > 0.75]
    # Gaps in several conditions could add up to most of the pairs.
    while known and pairs[known].notna().all(axis=1).mean() < 0.5:
        known.pop()
    pairs = _with_water(pairs[["measured", "reference", *known]].dropna())
    if len(pairs) < _FOLDS:
        raise ValueError(f"a fit needs at least {_FOLDS} pairs, and these have {len(pairs)}")
    start, end = pairs.index[0].to_pydatetime(), pairs.index[-1].to_pydatetime()
    centres = {"co2": float(pairs["reference"].mean())}
    centres |= {name: float(pairs[name].mean()) for name in known}
    if "h2o" in pairs:
        centres["h2o"] = float(pairs["h2o"].mean())
    constant, factor = _design(pairs, centres, end)
    if end - start < _SHORTEST_DRIFT:
        constant[:, TERMS.index("drift")] = 0
    truth, reading = pairs["reference"].to_numpy(), _undiluted(pairs, centres)
    scales = np.array(list(_SCALES.values()))
    design = (constant + factor * truth[:, None]) / scales

    def solve(rows: np.ndarray) -> FloatArray:
        normal = design[rows].T @ design[rows] + _PENALTY * np.eye(len(TERMS))
        return np.linalg.solve(normal, design[rows].T @ (reading - truth)[rows]) / scales

    fold = np.arange(len(pairs)) * _FOLDS // len(pairs)
    errors = [
        (_invert(reading, constant, factor, solve(fold != left)) - truth)[fold == left]
        for left in np.unique(fold)
    ]
    terms = {name: float(x) for name, x in zip(TERMS, solve(fold >= 0), strict=True) if x}
    error = float(np.sqrt(np.mean(np.concatenate(errors) ** 2)))
    bias = float(max(abs(each.mean()) for each in errors))
    return SensorCorrection(start, end, terms, centres, error, bias)


def correct_sensor(readings: pd.DataFrame, correction: SensorCorrection) -> pd.Series:
    """The dry CO2 that the `measured` values stand for; NaN where a condition is not known."""
    needed = readings.reindex(columns=["measured", *correction.centres]).drop(columns="co2")
    needed = _with_water(needed)
    constant, factor = _design(needed, correction.centres, correction.end)
    terms = np.array([correction.terms.get(name, 0.0) for name in TERMS])
    values = _invert(_undiluted(needed, correction.centres), constant, factor, terms)
    return pd.Series(values, readings.index)


def sensor_uncertainty(times: pd.DatetimeIndex, correction: SensorCorrection) -> pd.Series:
    """The 1σ of corrected hours. Beyond the fit, drift that was not foreseen adds to it."""
    start, end = ticks(pd.DatetimeIndex([correction.start, correction.end]))
    beyond = np.abs(ticks(times) - np.clip(ticks(times), start, end))
    return pd.Series(correction.error * np.hypot(1, beyond / max(end - start, DAY)), times)


def _with_water(table: pd.DataFrame) -> pd.DataFrame:
    if "humidity" not in table or "temperature" not in table:
        return table
    if "h2o" in table and not table["h2o"].hasnans:
        return table
    pressure = table.get("pressure", 1013.25)
    water = water_from_humidity(table["humidity"], table["temperature"], pressure)
    return table.assign(h2o=table["h2o"].fillna(water) if "h2o" in table else water)


def _undiluted(table: pd.DataFrame, centres: Mapping[str, float]) -> FloatArray:
    """Dilution is physics and is not left to the fit, which on dry tank gas could not learn it."""
    water = table["h2o"].to_numpy() if "h2o" in centres else 0.0
    return table["measured"].to_numpy() / (1 - water / 100)


def _design(
    table: pd.DataFrame, centres: Mapping[str, float], end: datetime
) -> tuple[FloatArray, FloatArray]:
    """Each term's part that does not depend on the true value, and its part that multiplies it."""
    days = (ticks(table.index) - ticks(pd.DatetimeIndex([end]))) / DAY
    c0 = centres["co2"]
    off = {name: table[name].to_numpy() - centres[name] for name in CONDITIONS if name in centres}
    off["temperature2"] = off.get("temperature", 0.0) ** 2
    constant: _Terms = {"offset": 1.0, "gain": -c0, "drift": days}
    factor: _Terms = {"gain": 1.0} | {name: value / c0 for name, value in off.items()}
    first, second = (
        np.column_stack([np.broadcast_to(part.get(name, 0.0), len(table)) for name in TERMS])
        for part in (constant, factor)
    )
    return first, second


def _invert(
    reading: FloatArray, constant: FloatArray, factor: FloatArray, terms: FloatArray
) -> FloatArray:
    return (reading - constant @ terms) / (1 + factor @ terms)
