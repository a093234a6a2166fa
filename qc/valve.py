"""Says which port of a valve each reading came from."""

from datetime import timedelta

import numpy as np
import pandas as pd

from qc.arrays import length, ticks
from qc.screening import MEMORY

FLUSHING = -1.0


def ports(position: pd.Series, flush: timedelta) -> pd.Series:
    """The port of each reading, from the valve position that was logged with it.

    It is FLUSHING for `flush` after a switch, and at the in-between positions that an analyser
    logs as the valve turns. It is NaN where the position is.
    """
    logged = position.to_numpy(float)
    known = np.flatnonzero(np.isfinite(logged))
    times, at = ticks(position.index)[known], logged[known]
    turned = (at[1:] != at[:-1]) & (np.diff(times) <= length(MEMORY))
    for switch in np.flatnonzero(turned) + 1:
        at[switch : np.searchsorted(times, times[switch] + length(flush))] = FLUSHING
    port = np.full(len(logged), np.nan)
    port[known] = np.where(at == np.round(at), at, FLUSHING)
    return pd.Series(port, position.index)


def ports_from_record(times: pd.DatetimeIndex, record: pd.Series, flush: timedelta) -> pd.Series:
    """The port at each of `times`, from the valve's own `record` of its position.

    A position holds until the next, since a valve does not turn by itself. The port is NaN before
    the record begins and where the record is NaN, and FLUSHING for `flush` after any change.
    """
    at = np.append(np.nan, record.to_numpy(float))
    changed = (at[1:] != at[:-1]) & ~(np.isnan(at[1:]) & np.isnan(at[:-1]))
    switches = ticks(record.index)[changed]
    last = np.searchsorted(switches, ticks(times), "right")
    port = np.append(np.nan, at[1:][changed])[last]
    flushing = ticks(times) < np.append(np.iinfo(np.int64).min, switches + length(flush))[last]
    return pd.Series(np.where(flushing & ~np.isnan(port), FLUSHING, port), times)
