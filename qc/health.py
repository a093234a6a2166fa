"""Signs that a record is drifting, judged against other records."""

from collections.abc import Mapping
from datetime import timedelta

import pandas as pd

_CLEANEST = 0.2
_FEWEST_HOURS, _FEWEST_SITES = 12, 3
_FEWEST_RECENT_DAYS, _FEWEST_EARLIER_DAYS = 5, 14
_STEP_TO_SD = 1.4826 / 2**0.5  # from the median step between independent days


def drift_between_sites(
    records: Mapping[str, pd.Series], end: pd.Timestamp, recent: timedelta = timedelta(days=7)
) -> pd.DataFrame:
    """How far each site's cleanest air has moved against the network's, from hourly `records`.

    A day's cleanest air is its 20th percentile, and a site's offset is that less the median of all
    sites. A city site has an offset by nature, so `drift` is its change: the median over the
    `recent` days before `end`, less that over the days before those. `noise` is how large weather
    alone could make it: three standard deviations of one day's offset.

    It takes three sites to tell which one moved. A site with too few days has no row.
    """
    daily = {}
    for site, record in records.items():
        if len(record):
            days = record.resample("D")
            daily[site] = days.quantile(_CLEANEST).where(days.count() >= _FEWEST_HOURS)
    if len(daily) < _FEWEST_SITES:
        return pd.DataFrame(columns=["drift", "noise"], dtype=float)
    clean = pd.DataFrame(daily).dropna(thresh=_FEWEST_SITES)
    offsets = clean.sub(clean.median(axis=1), axis=0)
    late = offsets.index >= end - recent
    now, before = offsets[late], offsets[~late]
    # Steps from day to day measure the weather, where the spread would count the drift itself.
    noise = 3 * _STEP_TO_SD * offsets.diff().abs().median()
    found = pd.DataFrame({"drift": now.median() - before.median(), "noise": noise})
    enough = (now.count() >= _FEWEST_RECENT_DAYS) & (before.count() >= _FEWEST_EARLIER_DAYS)
    return found[enough].dropna()
