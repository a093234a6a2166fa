"""The background: the mole fraction that air brings into the grid, and its unknowns."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from inversion.arrays import FloatArray, membership
from inversion.errors import NotCoveredError
from inversion.footprints.footprint import SIDES
from inversion.periods import Period, TimeParts, Window, divide_time, hours_since


@dataclass(frozen=True, eq=False)
class Background:
    """Independent terms, of which each observation holds a weighted sum."""

    terms: pd.DataFrame
    """`start`, `name`, `prior` and `sigma`, in the species' unit. A σ of zero fixes a term."""
    weights: sparse.csr_array
    """(observations, terms)."""
    notes: tuple[str, ...] = ()

    @classmethod
    def none(cls, observations: int) -> "Background":
        """For observations that hold no background, such as gradients."""
        terms = _terms(pd.DatetimeIndex([], tz="UTC"), (), np.empty(0), np.empty(0))
        return cls(terms, sparse.csr_array((observations, 0)))

    @property
    def prior(self) -> FloatArray:
        """Of each observation."""
        return self.weights @ self.terms["prior"].to_numpy()


def constant_background(
    window: Window, times: pd.DatetimeIndex, value: float, sigma: float, period: Period = "window"
) -> Background:
    """One prior value, with an unknown of its own in each period."""
    parts = divide_time(window, window.hours, period)
    terms = _terms(parts.starts, parts.names, value, sigma)
    return Background(terms, _weights(window, parts, times))


def measured_background(
    window: Window,
    times: pd.DatetimeIndex,
    record: pd.Series,
    period: Period = "week",
    sigma: float | None = None,
) -> Background:
    """By day and night in each period: the mean of the background hours in `record`.

    The error is their standard deviation (Nickless et al. 2018), unless `sigma` is given.
    """
    record = record[record.index.isin(window.hours)]
    if len(record) < 2:
        raise NotCoveredError("the window holds fewer than two hours of background air")
    parts = divide_time(window, window.hours, period, day_night=True)
    grouped = record.groupby(parts.labels[hours_since(record.index, window.start)])
    found = grouped.agg(["mean", "std"]).reindex(range(len(parts)))
    thin = found["std"].isna().to_numpy()
    found.loc[thin] = (record.mean(), record.std())
    notes: tuple[str, ...] = ()
    if thin.any():
        notes = (
            f"{thin.sum()} of {len(parts)} background periods hold fewer than two hours of "
            "background air, and take the mean of the whole window",
        )
    spread = found["std"].to_numpy() if sigma is None else sigma
    terms = _terms(parts.starts, parts.names, found["mean"].to_numpy(), spread)
    return Background(terms, _weights(window, parts, times), notes)


def on_four_sides(background: Background, sides: FloatArray) -> Background:
    """Each term once for each side of the grid, weighted by the air that came in there.

    The shares are scaled to sum to 1, since air still inside the grid came from somewhere too.
    """
    known = sides.sum(axis=1, keepdims=True)
    shares = np.divide(sides, known, out=np.full(sides.shape, 1 / 4), where=known > 0)
    terms = [background.terms.assign(name=background.terms["name"] + f", {side}") for side in SIDES]
    weights = [sparse.diags_array(share) @ background.weights for share in shares.T]
    notes = background.notes
    if known.mean() < 0.5:
        notes += (
            f"the footprints follow only {100 * known.mean():.0f} % of the air to a side of the "
            "grid; the rest is taken to have come the same ways",
        )
    return Background(
        pd.concat(terms, ignore_index=True), sparse.hstack(weights, format="csr"), notes
    )


def _terms(
    starts: pd.DatetimeIndex,
    names: tuple[str, ...],
    prior: FloatArray | float,
    sigma: FloatArray | float,
) -> pd.DataFrame:
    terms = pd.DataFrame({"start": starts, "name": names, "prior": prior, "sigma": sigma})
    return terms.astype({"name": str, "prior": float, "sigma": float})


def _weights(window: Window, parts: TimeParts, times: pd.DatetimeIndex) -> sparse.csr_array:
    return membership(parts.labels[hours_since(times, window.start)], len(parts)).T.tocsr()
