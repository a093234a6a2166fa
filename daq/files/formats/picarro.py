"""Picarro's DataLog_User files."""

import re
from collections import Counter
from collections.abc import Collection

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from daq.files.record import ReadOptions, Record
from daq.files.sources import Source
from daq.files.text import lines

_CLOCKS = {"DATE", "TIME", "FRAC_DAYS_SINCE_JAN1", "FRAC_HRS_SINCE_JAN1", "JULIAN_DAYS"}


def quick_start(source: Source) -> int | None:
    try:
        names, first = (line.split() for line in source.head(4096).splitlines()[:2])
        return int(float(first[names.index(b"EPOCH_TIME")]) * 1e9)
    except (ValueError, IndexError):
        return None


def read(source: Source, options: ReadOptions, channels: Collection[str] | None) -> list[Record]:
    data = b"".join(source.blocks(4 * 10**9))
    width = data.find(b"\n") + 1
    names = data[:width].decode().split()
    wanted = [
        n
        for n in names
        if n == "EPOCH_TIME" or (n not in _CLOCKS and (channels is None or n in channels))
    ]
    skipped: Counter[str] = Counter()
    try:
        rows = np.frombuffer(data, np.uint8).reshape(-1, width)[1:]
        columns = {}
        for name in wanted:
            at = 26 * names.index(name)
            cells = np.ascontiguousarray(rows[:, at : at + 26])
            text = pa.Array.from_buffers(pa.binary(26), len(rows), [None, pa.py_buffer(cells)])
            columns[name] = (
                pc.ascii_trim_whitespace(text.cast(pa.string())).cast(pa.float64()).to_numpy()
            )
        table = pd.DataFrame(columns)
    except ValueError:
        split = [line.split() for line in lines(source, skipped) if line.endswith("\n")]
        table = pd.DataFrame([row for row in split if len(row) == len(names)], columns=names)
        table = table[wanted].apply(pd.to_numeric, errors="coerce").dropna(subset="EPOCH_TIME")
    micros = np.rint(table.pop("EPOCH_TIME").to_numpy() * 1e6).astype("M8[us]")
    table.index = pd.DatetimeIndex(micros, tz="UTC", name="time")
    table = table[~table.index.duplicated()].sort_index().astype(float)
    serial = re.match(r"([A-Z]+\d+)-\d{8}", source.name)
    return [
        Record(
            table,
            str(source),
            "picarro",
            instrument=serial[1] if serial else None,
            skipped=+skipped,
        )
    ]
