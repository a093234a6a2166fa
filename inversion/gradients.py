"""Differences between a site and one upwind of it, in which the background cancels."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.cluster.hierarchy import DisjointSet

from inversion.arrays import FloatArray, IntArray
from inversion.background import Background
from inversion.grid import bearing, distance
from inversion.observations import Observations


@dataclass(frozen=True)
class Sector:
    """With the wind from `wind[0]` clockwise to `wind[1]` degrees, `upwind` is the reference."""

    wind: tuple[float, float]
    upwind: str
    downwind: tuple[str, ...]


def pair_by_sector(hours: pd.DataFrame, sectors: Sequence[Sector]) -> IntArray:
    """(pairs, 2) rows of `hours`, downwind then upwind (Bréon et al. 2015).

    `hours` has `time`, `site` and `wind_direction`. The wind at the downwind site decides, so a
    site whose direction is NaN can still be the reference.
    """
    rows = hours.assign(row=np.arange(len(hours)))
    pairs = []
    for sector in sectors:
        first, last = sector.wind
        inside = (rows["wind_direction"] - first) % 360 <= ((last - first) % 360 or 360)
        downwind = rows[inside & rows["site"].isin(sector.downwind)]
        both = downwind.merge(rows[rows["site"] == sector.upwind], on="time")
        pairs += both[["row_x", "row_y"]].to_numpy().tolist()
    return _independent(sorted(pairs))


def pair_by_position(
    hours: pd.DataFrame,
    positions: Mapping[str, tuple[float, float]],
    max_angle: float = 11.25,
    min_distance: float = 5_000,
    best_distance: float = 10_000,
) -> IntArray:
    """Like `pair_by_sector`, but each site's reference is found from `positions` (Wu et al. 2016).

    It lies within `max_angle` degrees of where the wind comes from and over `min_distance` metres
    away. Of several, it is the one whose distance is closest to `best_distance`.
    """
    site = pd.Index(list(positions)).get_indexer(hours["site"])
    hour, times = pd.factorize(hours["time"])
    row_at = np.full((len(times), len(positions)), -1)
    row_at[hour, site] = np.arange(len(hours))

    places, wind = np.array(list(positions.values())), hours["wind_direction"].to_numpy()
    misfit = upwind_misfit(places, site, wind, max_angle, min_distance, best_distance)
    misfit[row_at[hour] < 0] = np.inf
    best, downwind = misfit.argmin(axis=1), np.flatnonzero(np.isfinite(misfit).any(axis=1))
    return _independent(np.column_stack([downwind, row_at[hour, best][downwind]]).tolist())


def upwind_misfit(
    places: FloatArray,
    site: IntArray,
    wind: FloatArray,
    max_angle: float,
    min_distance: float,
    best_distance: float,
) -> FloatArray:
    """(winds, places): how far each is from the best distance; infinite if it is not upwind.

    `places` holds latitudes and longitudes, and `site` says at which of them each `wind` blew.
    """
    lat, lon = places.T
    apart = distance(lat[:, None], lon[:, None], lat, lon)[site]
    towards = bearing(lat[:, None], lon[:, None], lat, lon)[site]
    off_wind = (towards - wind[:, None] + 180) % 360 - 180
    eligible = (np.abs(off_wind) <= max_angle) & (apart > min_distance)
    return np.where(eligible, np.abs(apart - best_distance), np.inf)


def differences(pairs: IntArray, count: int) -> sparse.csr_array:
    """(pairs, count): the weights that take the upwind row from the downwind one."""
    entries = (np.tile([1.0, -1.0], len(pairs)), pairs.ravel(), np.arange(0, pairs.size + 1, 2))
    return sparse.csr_array(entries, shape=(len(pairs), count))


def gradients(observations: Observations, pairs: IntArray) -> Observations:
    """The differences. Two that share a site share its error."""
    names = np.array([" − ".join(pair) for pair in observations.series[pairs]], dtype=object)
    combined = observations.combine(differences(pairs, len(observations)), names)
    return replace(combined, background=Background.none(len(pairs)))


def _independent(pairs: Iterable[Sequence[int]]) -> IntArray:
    """Without any pair that follows from others, as B − A does from A − B: R would be singular."""
    linked, kept = DisjointSet(), []
    for downwind, upwind in pairs:
        linked.add(downwind)
        linked.add(upwind)
        if linked.merge(downwind, upwind):
            kept.append((downwind, upwind))
    return np.array(kept, dtype=np.intp).reshape(-1, 2)
