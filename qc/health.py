"""Signs that a record is drifting, judged against other records."""

from collections.abc import Mapping
from datetime import timedelta

import numpy as np
import pandas as pd

_CLEANEST = 0.2
_FEWEST_HOURS = 12
_RECENT = timedelta(days=7)
_FEWEST_RECENT_DAYS, _FEWEST_EARLIER_DAYS = 5, 14
_PARTNERS, _WITNESSES = 3, 2
_STEP_TO_SD = 1.4826 / 2**0.5  # from the median step between independent days


def drift_between_sites(
    records: Mapping[str, pd.Series], end: pd.Timestamp, least: float
) -> pd.DataFrame:
    """How far each site's cleanest air has moved against other sites', from hourly `records`.

    A day's cleanest air is its 20th percentile. Two sites differ in that by nature, so a `drift` is
    a change of their difference from its earlier median, which three quarters of the days in the
    week before `end` show. Its `limit` is how large weather alone could make it: three standard
    deviations of one day's difference, and at least `least`.

    One pair cannot tell which of the two moved. So a site is compared with the three that follow it
    most closely, and its row is that of the pair which second most strongly shows a move the same
    way. A site with too few days, or with under two others to compare with, has no row.
    """
    daily = {}
    for site, record in records.items():
        if len(record):
            days = record.resample("D")
            daily[site] = days.quantile(_CLEANEST).where(days.count() >= _FEWEST_HOURS)
    clean, found = pd.DataFrame(daily), {}
    for site in clean:
        pairs = _pairs(clean.drop(columns=site).rsub(clean[site], axis=0), end)
        pairs = pairs.nsmallest(_PARTNERS, "limit").clip(lower=[-np.inf, least])
        if len(pairs) >= _WITNESSES:
            strength = pairs["drift"] / pairs["limit"]
            strength *= 1 if strength.median() >= 0 else -1
            witness = strength.nlargest(_WITNESSES).index[-1]
            drift, limit = pairs.loc[witness]
            found[site] = (drift if strength[witness] > 0 else 0.0, limit)
    return pd.DataFrame(found.values(), list(found), ["drift", "limit"], dtype=float)


def _pairs(apart: pd.DataFrame, end: pd.Timestamp) -> pd.DataFrame:
    """The drift and the weather's limit for each column of daily differences."""
    late = apart.index >= end - _RECENT
    now, before = apart[late], apart[~late]
    # Steps from day to day measure the weather, where the spread would count the drift itself.
    limit = 3 * _STEP_TO_SD * apart.diff().abs().median()
    # A drift shows on every day, where a spell of still air raises only some.
    low, high = (now.quantile(share) - before.median() for share in (0.25, 0.75))
    drift = low.clip(lower=0) + high.clip(upper=0)
    pairs = pd.DataFrame({"drift": drift, "limit": limit}, dtype=float)
    enough = (now.count() >= _FEWEST_RECENT_DAYS) & (before.count() >= _FEWEST_EARLIER_DAYS)
    return pairs[enough].dropna()
