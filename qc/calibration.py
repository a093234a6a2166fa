"""Turns accepted tank runs into a correction that follows the analyser through time."""

import numpy as np
import pandas as pd

from qc.arrays import DAY, FloatArray, IntArray, ticks, time_index

_NUMBERS = ["offset", "slope", "variance0", "variance1", "variance2", "noise", "wander"]
_IN_SERVICE = 30 * DAY
_LEAST_SPREAD = 0.01  # of the tanks' mean value; closer tanks cannot give a slope
_POOLED, _FIRST_POOLED = 30, 6  # runs


def calibrations(runs: pd.DataFrame) -> pd.DataFrame:
    """A calibration at the time of each accepted run of one species.

    `runs` are `tank_runs` with the columns `port`, `tank`, `assigned` and `assigned_uncertainty`.
    Each port lends the tank that ran on it nearest in time, within 30 days, interpolated between
    that tank's runs. So tanks need not run together, and one rejected run does not cost the slope.

    A measured x becomes x + `offset` + `slope` x, with the variance `variance0` + `variance1` x +
    `variance2` x². `noise` is that of one minute mean, `wander` is the variance gained in a day
    without a run, and `tanks` names the tanks used.
    """
    runs = runs.sort_index(kind="stable")
    times = np.unique(ticks(runs.index))
    if runs.empty:
        return pd.DataFrame(columns=_NUMBERS, index=time_index(times), dtype=float).assign(tanks="")
    lent = [_lent(port, times) for _, port in runs.groupby("port")]
    measured, error, variance, names = (np.column_stack(each) for each in zip(*lent, strict=True))
    table = pd.DataFrame(_lines(measured, error, variance), time_index(times))
    scatter = _scatter(runs, times)
    table["variance0"] += scatter["unexplained"]
    tanks = [" + ".join(filter(None, row)) for row in names]
    return table.assign(noise=np.sqrt(scatter["noise"]), wander=scatter["wander"], tanks=tanks)


def _lent(runs: pd.DataFrame, times: IntArray) -> tuple[np.ndarray, ...]:
    """One port's tank at each time: its measured value, error, variance and name."""
    ran = ticks(runs.index)
    nearest = np.searchsorted((ran[:-1] + ran[1:]) // 2, times)
    in_service = np.abs(ran[nearest] - times) <= _IN_SERVICE
    names = np.where(in_service, runs["tank"].to_numpy(object)[nearest], "")
    errors = (runs["assigned"] - runs["measured"]).to_numpy()
    error = np.full(len(times), np.nan)
    for tank in runs["tank"].unique():
        own = (runs["tank"] == tank).to_numpy()
        error[names == tank] = np.interp(times[names == tank], ran[own], errors[own])
    variance = (runs["assigned_uncertainty"] ** 2 + runs["error"] ** 2).to_numpy()[nearest]
    return runs["assigned"].to_numpy()[nearest] - error, error, variance, names


def _lines(x: FloatArray, error: FloatArray, variance: FloatArray) -> dict[str, FloatArray]:
    """The least-squares line of `error` on `x` in each row, whose columns are the tanks."""
    used = np.isfinite(x)
    count = used.sum(axis=1, keepdims=True)
    x, error = np.nan_to_num(x), np.nan_to_num(error)
    centre = x.sum(axis=1, keepdims=True) / count
    apart = (x - centre) * used
    sloped = np.ptp(apart, axis=1, keepdims=True) > _LEAST_SPREAD * np.abs(centre)
    # Slope and offset are weighted sums of the tanks' errors, which is how their variances follow.
    to_slope = apart / np.where(sloped, (apart**2).sum(axis=1, keepdims=True), np.inf)
    to_offset = used / count - centre * to_slope
    slope, offset = (to_slope * error).sum(axis=1), (to_offset * error).sum(axis=1)
    misfit = ((error - offset[:, None] - slope[:, None] * x) ** 2 * used).sum(axis=1)
    freedom = np.maximum(count - 1 - sloped, 1)[:, 0]
    return {
        "offset": offset,
        "slope": slope,
        "variance0": (to_offset**2 * variance).sum(axis=1) + misfit / freedom,
        "variance1": 2 * (to_offset * to_slope * variance).sum(axis=1),
        "variance2": (to_slope**2 * variance).sum(axis=1),
    }


def _scatter(runs: pd.DataFrame, times: IntArray) -> dict[str, FloatArray]:
    """What the latest runs at each time say of the analyser, as variances.

    `unexplained` is how far a run lies from the line between the two beside it, beyond what their
    noise explains: the error that interpolation makes for an hour of air too.
    """
    samples: dict[str, list[tuple[IntArray, FloatArray]]] = {}
    for _, tank in runs.groupby("tank"):
        ran, noise = ticks(tank.index), tank["error"].to_numpy() ** 2
        y = (tank["assigned"] - tank["measured"]).to_numpy()
        late = (ran[1:-1] - ran[:-2]) / (ran[2:] - ran[:-2])
        missed = y[1:-1] - (1 - late) * y[:-2] - late * y[2:]
        explained = noise[1:-1] + (1 - late) ** 2 * noise[:-2] + late**2 * noise[2:]
        days = np.diff(ran) / DAY
        for name, known_at, values in (
            ("noise", ran, tank["noise"].to_numpy() ** 2),
            ("unexplained", ran[2:], missed**2 - explained),
            ("wander", ran[1:], (np.diff(y) ** 2 - noise[1:] - noise[:-1]) / np.maximum(days, 1)),
        ):
            samples.setdefault(name, []).append((known_at, values))
    return {name: _pooled(parts, times) for name, parts in samples.items()}


def _pooled(samples: list[tuple[IntArray, FloatArray]], times: IntArray) -> FloatArray:
    """The mean of the latest values at each time. Looking back only, so old hours stay as sent."""
    known_at, values = map(np.concatenate, zip(*samples, strict=True))
    order = np.argsort(known_at, kind="stable")
    sums = np.append(0, np.cumsum(values[order]))
    after = np.searchsorted(known_at[order], times, "right")
    after = np.maximum(after, min(_FIRST_POOLED, len(values)))
    first = np.maximum(after - _POOLED, 0)
    return np.maximum((sums[after] - sums[first]) / np.maximum(after - first, 1), 0)


def calibrate(values: pd.Series, calibrations: pd.DataFrame) -> pd.Series:
    """The values corrected, by interpolation between `calibrations` and by the nearest beyond."""
    if calibrations.empty:
        return values
    offset, slope = _at(values.index, calibrations, "offset", "slope")
    return values + (offset + slope * values.to_numpy())


def calibration_uncertainty(hours: pd.DataFrame, calibrations: pd.DataFrame) -> pd.Series:
    """The 1σ of means (`mean`, `n` minutes): repeatability, calibration and tank values."""
    if calibrations.empty:
        return pd.Series(np.nan, hours.index)
    x, times, known = hours["mean"].to_numpy(), ticks(hours.index), ticks(calibrations.index)
    v0, v1, v2, noise, wander = _at(hours.index, calibrations, *_NUMBERS[2:])
    held = np.abs(times - np.clip(times, known[0], known[-1])) / DAY
    variance = v0 + v1 * x + v2 * x**2 + wander * held + noise**2 / hours["n"].clip(lower=1)
    return np.sqrt(variance.clip(lower=0))


def _at(times: pd.Index, calibrations: pd.DataFrame, *columns: str) -> list[FloatArray]:
    at, known = ticks(times), ticks(calibrations.index)
    return [np.interp(at, known, calibrations[name].to_numpy(float)) for name in columns]
