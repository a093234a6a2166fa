"""Observations as weighted sums of footprints and background terms, and their errors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy import sparse

from inversion.arrays import FloatArray, IntArray
from inversion.background import Background
from inversion.covariance import balgovind
from inversion.footprints.footprint import Footprints, stack
from inversion.periods import HOUR

_NEGLIGIBLE = 45
"""Correlation times after which Balgovind's function is below double precision."""


@dataclass(frozen=True, eq=False)
class Observations:
    """Anything measured that is linear in the fluxes. Each field has one row an observation."""

    series: np.ndarray
    """A name for the series that each belongs to: a site, or a pair such as "GON − GIF"."""
    values: FloatArray
    """In the species' unit."""
    errors: sparse.csr_array
    """Their covariance, R."""
    footprints: Footprints
    background: Background
    sees: Mapping[str, FloatArray] = field(default_factory=dict)
    """By component, how much of it each holds; 1 unless named. Fossil CO2 holds no biosphere."""

    def __len__(self) -> int:
        return len(self.values)

    @property
    def times(self) -> pd.DatetimeIndex:
        return self.footprints.times

    def seen(self, component: str) -> FloatArray:
        return self.sees.get(component, np.ones(len(self)))

    def take(self, rows: IntArray) -> "Observations":
        return self.combine(sparse.eye_array(len(self), format="csr")[rows], self.series[rows])

    def combine(self, weights: sparse.csr_array, series: np.ndarray) -> "Observations":
        """Weighted sums of like observations of the same hour, with the errors that follow."""
        first = weights.indices[weights.indptr[:-1]]
        return Observations(
            series,
            weights @ self.values,
            (weights @ self.errors @ weights.T).tocsr(),
            self.footprints.combine(weights),
            replace(self.background, weights=weights @ self.background.weights),
            {name: seen[first] for name, seen in self.sees.items()},
        )


def join(parts: Sequence[Observations]) -> Observations:
    """Sets whose errors and background terms are independent of each other's, as one."""
    if len(parts) == 1:
        return parts[0]
    backgrounds = [part.background for part in parts]
    return Observations(
        np.concatenate([part.series for part in parts]),
        np.concatenate([part.values for part in parts]),
        sparse.block_diag([part.errors for part in parts], format="csr"),
        stack([part.footprints for part in parts]),
        Background(
            pd.concat([background.terms for background in backgrounds], ignore_index=True),
            sparse.block_diag([background.weights for background in backgrounds], format="csr"),
            tuple(note for background in backgrounds for note in background.notes),
        ),
        {
            name: np.concatenate([part.seen(name) for part in parts])
            for name in {name for part in parts for name in part.sees}
        },
    )


def hourly_sigma(
    base: FloatArray, calm: FloatArray, wind_speed: FloatArray, strong_wind: float, sd: FloatArray
) -> FloatArray:
    """An hour's error (Nickless et al. 2018), from three parts added in quadrature.

    `calm` falls linearly to nothing at `strong_wind`, and counts in full if the wind is unknown.
    `sd` is the scatter within the hour.
    """
    stillness = np.clip(1 - np.nan_to_num(wind_speed) / strong_wind, 0, 1)
    return np.sqrt(base**2 + (calm * stillness) ** 2 + np.nan_to_num(sd) ** 2)


def transport_sigma(signal: FloatArray, series: np.ndarray, fraction: FloatArray) -> FloatArray:
    """A `fraction` of the mean size of each series' modelled `signal` (Fischer et al. 2017)."""
    return fraction * pd.Series(np.abs(signal)).groupby(series).transform("mean").to_numpy()


def error_covariance(
    sigma: FloatArray, times: pd.DatetimeIndex, series: np.ndarray, correlation_hours: float = 0
) -> sparse.csr_array:
    """Errors that are correlated in time within each series, by Balgovind's function."""
    if not correlation_hours:
        return sparse.diags_array(sigma**2, format="csr")
    hours = np.asarray((times - times[0]) / HOUR)
    groups = pd.Series(hours).sort_values().groupby(pd.Series(series)).groups.values()
    pairs = [_near(np.asarray(rows), hours, _NEGLIGIBLE * correlation_hours) for rows in groups]
    one, other = np.hstack(pairs)
    correlation = balgovind(np.abs(hours[one] - hours[other]), correlation_hours)
    entries = (correlation * sigma[one] * sigma[other], (one, other))
    return sparse.csr_array(entries, shape=(sigma.size, sigma.size))


def _near(rows: IntArray, hours: FloatArray, limit: float) -> IntArray:
    """All pairs of `rows`, which are in order of time, that are at most `limit` hours apart."""
    first = np.searchsorted(hours[rows], hours[rows] - limit)
    counts = np.searchsorted(hours[rows], hours[rows] + limit, side="right") - first
    other = np.arange(counts.sum()) + np.repeat(first - counts.cumsum() + counts, counts)
    return np.array([np.repeat(rows, counts), rows[other]])
