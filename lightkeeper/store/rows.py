"""Raw readings as rows of SQLite, and as the frames in which the rest of the store handles them.

A frame has the columns of `CLOCKS`, in microseconds, and then one float64 column for each channel.
"""

import json
import struct
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import repeat
from typing import Any

import numpy as np
import pandas as pd

from lightkeeper.store.database import Store

CLOCKS = {"time": "int64", "stamp": "Int64", "arrived": "Int64", "step": "int64"}

_BATCH = 5000  # rows held as Python objects at once


def empty() -> pd.DataFrame:
    return pd.DataFrame({name: pd.array([], dtype) for name, dtype in CLOCKS.items()})


def combine(frames: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """One frame in order of time. Rows of the same time stay in the order they were stored."""
    filled = [frame for frame in frames if len(frame)]
    frame = pd.concat(filled, ignore_index=True) if filled else empty()
    if frame["time"].is_monotonic_increasing:
        return frame
    return frame.sort_values("time", kind="stable", ignore_index=True)


def channel_name(name: str) -> str:
    """The name under which a channel is stored: its own, unless one of the clocks has it."""
    return f"{name}_" if name in CLOCKS else name


def layout(store: Store, names: Iterable[str]) -> int:
    key = (json.dumps([channel_name(name) for name in names]),)
    store.db.execute("INSERT OR IGNORE INTO layouts (names) VALUES (?)", key)
    return store.db.execute("SELECT id FROM layouts WHERE names = ?", key).fetchone()[0]


def pack(values: Mapping[str, float]) -> bytes:
    return struct.pack(f"<{len(values)}d", *values.values())


def insert(store: Store, rows: Iterable[Sequence[Any]]) -> None:
    """Each row is the instrument, the `CLOCKS`, the layout and the packed channels."""
    store.db.executemany("INSERT INTO readings VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)", rows)


def insert_frame(store: Store, instrument: str, frame: pd.DataFrame) -> None:
    channels = frame.drop(columns=list(CLOCKS))
    clocks = (frame[name].to_numpy(object, na_value=None) for name in CLOCKS)
    packed = (row.tobytes() for row in channels.to_numpy("<f8"))
    layouts = repeat(layout(store, channels.columns))
    insert(store, zip(repeat(instrument), *clocks, layouts, packed, strict=False))


def select(store: Store, instrument: str, start: int, end: int) -> tuple[pd.DataFrame, int]:
    """The rows in a period, and the highest id among them. Rows stored later have higher ones."""
    cursor = store.db.execute(
        "SELECT id, time, stamp, arrived, step, layout, channels FROM readings"
        " WHERE instrument = ? AND time >= ? AND time < ? ORDER BY time, id",
        (instrument, start, end),
    )
    frames: list[pd.DataFrame] = []
    last_id = 0
    while batch := cursor.fetchmany(_BATCH):
        last_id = max(last_id, *(row[0] for row in batch))
        frames.append(pd.concat(_unpack(store, batch)).sort_index())
    return combine(frames), last_id


def exist(store: Store, instrument: str, start: int, end: int) -> bool:
    query = "SELECT 1 FROM readings WHERE instrument = ? AND time >= ? AND time < ?"
    return store.db.execute(query, (instrument, start, end)).fetchone() is not None


def delete(store: Store, instrument: str, start: int, end: int, last_id: int) -> None:
    """Delete what `select` gave."""
    store.db.execute(
        "DELETE FROM readings WHERE instrument = ? AND time >= ? AND time < ? AND id <= ?",
        (instrument, start, end, last_id),
    )


def instruments(store: Store) -> list[str]:
    # DISTINCT would walk the whole index; this hops from each name to the next.
    names = [""]
    query = "SELECT min(instrument) FROM readings WHERE instrument > ?"
    while (name := store.db.execute(query, names[-1:]).fetchone()[0]) is not None:
        names.append(name)
    return names[1:]


def _unpack(store: Store, batch: list[tuple[Any, ...]]) -> Iterator[pd.DataFrame]:
    for layout_id in dict.fromkeys(row[5] for row in batch):
        places = [place for place, row in enumerate(batch) if row[5] == layout_id]
        _, *clocks, _, packed = zip(*(batch[place] for place in places), strict=True)
        (text,) = store.db.execute(
            "SELECT names FROM layouts WHERE id = ?", (layout_id,)
        ).fetchone()
        names = json.loads(text)
        values = np.frombuffer(b"".join(packed), "<f8").reshape(len(places), len(names))
        columns = {
            name: pd.array(column, dtype)
            for (name, dtype), column in zip(CLOCKS.items(), clocks, strict=True)
        }
        yield pd.DataFrame(columns | dict(zip(names, values.T, strict=True)), index=places)
