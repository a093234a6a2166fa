"""What follows new readings, whether a daemon or an import brought them."""

from datetime import datetime

import pyarrow as pa

from lightkeeper.config.station import StationConfig
from lightkeeper.influx import Influx
from lightkeeper.station.process import process
from lightkeeper.store import Store, archive, outbox, readings

_HOURS_AT_ONCE = 24


def make_hours(store: Store, config: StationConfig, now: datetime) -> int:
    """Make some of the stale hours, and return how many."""
    return process(store, config, now, limit=_HOURS_AT_ONCE)


def tidy(store: Store, config: StationConfig, now: datetime, limit: int | None = None) -> int:
    """Move finished days to Parquet, at most `limit`, and return how many."""
    if now < readings.CLOCK_UNSET_BEFORE:
        return 0
    if moved := archive.move_finished(store, now, limit):
        pa.default_memory_pool().release_unused()
        if config.keep_raw:
            archive.drop_older(store, config.keep_raw, now)
    return moved


def send_hours(store: Store, config: StationConfig, _now: datetime | None = None) -> int:
    """Empty the outbox, if there is a server to send to, and return how many points it took."""
    if config.influxdb is None or not outbox.pending(store):
        return 0
    with Influx(config.influxdb) as influx:
        return outbox.send(store, influx)
