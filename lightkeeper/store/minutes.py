"""Uncalibrated minute means, an hour to a row, and the hours to be made again from them."""

import zlib

import numpy as np

from lightkeeper.clock import HOUR
from lightkeeper.pipeline.minutes import LAYOUT, Minutes
from lightkeeper.store.database import Store
from qc.arrays import firsts

_PERIOD = "instrument = ? AND time >= ? AND time < ?"


def read(store: Store, instrument: str, start: int, end: int) -> Minutes:
    """The minutes of the hours that begin in a period."""
    query = f"SELECT means FROM minutes WHERE {_PERIOD} ORDER BY time"
    hours = store.db.execute(query, (instrument, start, end))
    return np.frombuffer(b"".join(zlib.decompress(means) for (means,) in hours), LAYOUT)


def stretches(store: Store, start: int, end: int, length: int) -> list[int]:
    """The multiples of `length` that begin a stretch which holds minutes of a period."""
    query = "SELECT DISTINCT time FROM minutes WHERE time > ? AND time < ?"
    hours = store.db.execute(query, (start - HOUR, end))
    return sorted({hour // length * length for (hour,) in hours})


def replace(store: Store, instrument: str, minutes: Minutes, start: int, end: int) -> None:
    """Put `minutes` in place of those of some whole hours, and have the hours near them redone."""
    minutes = minutes[np.argsort(minutes["time"] // HOUR, kind="stable")]
    hours = np.split(minutes, firsts(minutes["time"] // HOUR)[1:]) if len(minutes) else []
    rows = [
        (instrument, int(hour["time"][0]) // HOUR * HOUR, zlib.compress(hour.tobytes(), 1))
        for hour in hours
    ]
    with store.transaction():
        redo(store, instrument, start, end)  # first, for hours that now vanish
        store.db.execute(f"DELETE FROM minutes WHERE {_PERIOD}", (instrument, start, end))
        store.db.executemany("INSERT INTO minutes VALUES (?, ?, ?)", rows)
        redo(store, instrument, start - HOUR, end + HOUR)


def redo(store: Store, instrument: str, start: int, end: int) -> None:
    """Have the hours that overlap a period made again from their minutes."""
    store.db.execute(
        f"INSERT OR IGNORE INTO redo SELECT instrument, time FROM minutes WHERE {_PERIOD}",
        (instrument, start // HOUR * HOUR, end),
    )


def to_redo(store: Store, instrument: str, longest: int) -> list[int]:
    """The oldest hour that is to be made again, and the others less than `longest` after it."""
    query = (
        "SELECT time FROM redo WHERE instrument = ?1"
        " AND time < (SELECT min(time) FROM redo WHERE instrument = ?1) + ?2 ORDER BY time"
    )
    return [hour for (hour,) in store.db.execute(query, (instrument, longest))]


def count_to_redo(store: Store) -> int:
    return store.db.execute("SELECT count(*) FROM redo").fetchone()[0]


def mark_redone(store: Store, instrument: str, start: int, end: int) -> None:
    store.db.execute(f"DELETE FROM redo WHERE {_PERIOD}", (instrument, start, end))
