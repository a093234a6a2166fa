"""A station's store, for scripts. Each function opens it, and is safe beside a daemon.

A time is a datetime or ISO 8601 text, and is UTC unless it says otherwise.
"""

from datetime import datetime

import pandas as pd

from lightkeeper.clock import as_utc
from lightkeeper.config.station import StationConfig
from lightkeeper.pipeline.recipe import known_instrument
from lightkeeper.pipeline.sifting import Flag
from lightkeeper.station import review
from lightkeeper.station.chores import hand_on
from lightkeeper.station.exporting import make_current
from lightkeeper.store import Store, hours, readings

When = datetime | str


def station_hours(
    config: StationConfig,
    start: When | None = None,
    end: When | None = None,
    *,
    trace: bool = False,
) -> pd.DataFrame:
    """The hourly table. With `trace`, it has columns that say what made each hour."""
    with Store(config.data_dir) as store:
        make_current(store, config)
        first, last = (as_utc(when) if when else None for when in (start, end))
        return hours.read(store, first, last, trace=trace)


def station_readings(
    config: StationConfig, instrument: str, start: When, end: When
) -> pd.DataFrame:
    """Raw readings, indexed by the time that counts: `stamp`, `arrived` and the channels."""
    with Store(config.data_dir, readonly=True) as store:
        if instrument not in readings.instruments(store):
            known_instrument(config, instrument)
        return readings.read(store, instrument, as_utc(start), as_utc(end), clocks=True)


def flag_period(
    config: StationConfig,
    start: When,
    end: When,
    *,
    reason: str,
    author: str,
    instrument: str | None = None,
    species: str | None = None,
    clear: bool = False,
) -> None:
    """Mark a period as bad, or `clear` it, and remake and send its hours."""
    flag = Flag(0, as_utc(start), as_utc(end), instrument, species, reason)
    with Store(config.data_dir) as store:
        (review.clear_flags if clear else review.set_flag)(store, config, flag, author)
    reprocess(config)


def reprocess(config: StationConfig) -> None:
    """Remake and send the hours that new tank values or settings change."""
    with Store(config.data_dir) as store:
        review.reprocess(store, config)
        hand_on(store, config)
