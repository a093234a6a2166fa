"""A station's hourly means, and the queueing of those that change."""

from datetime import datetime

import numpy as np
import pandas as pd

from lightkeeper.pipeline.hours import COLUMNS, KEYS, TRACE
from lightkeeper.store import tables
from lightkeeper.store.database import Store

WITHDRAWN = "withdrawn"


def read(
    store: Store,
    start: datetime | None = None,
    end: datetime | None = None,
    species: str | None = None,
    *,
    trace: bool = False,
) -> pd.DataFrame:
    """The hourly table. With `trace`, more columns say what each hour was made from."""
    where = "time >= ?1 AND time < ?2 AND coalesce(species = ?3, 1)"
    columns = COLUMNS + TRACE if trace else COLUMNS
    return tables.select(
        store, "hours", where, *tables.bounds(start, end), species, columns=columns
    )


def replace(
    store: Store, instrument: str, hours: pd.DataFrame, start: int, end: int
) -> pd.DataFrame:
    """Store an instrument's hours of a period, and return the rows that InfluxDB must be sent.

    Those are the hours that changed and, flagged as withdrawn, the hours that are there no more.
    """
    removed, added = tables.replace(store, "hours", instrument, hours, start, end)
    if removed.empty:
        return added
    gone = pd.concat([added, removed]).drop_duplicates(KEYS).iloc[len(added) :]
    blank = dict.fromkeys(["mean", "sd", "uncertainty"], np.nan)
    return pd.concat([added, gone.assign(**blank, n=0, flag=WITHDRAWN, provisional=False)])
