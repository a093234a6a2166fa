"""GCWerks' minute means."""

from collections import Counter

import pandas as pd

from daq.files.record import ReadOptions, Record
from daq.files.sources import Source
from daq.files.text import lines


def read(source: Source, options: ReadOptions) -> list[Record]:
    _, gases, kinds, *rows = (line.split() for line in lines(source, Counter()))
    suffix = {"C": "", "stdev": "_sd", "N": "_n"}
    names = [k if g == "-" else g + suffix[k] for g, k in zip(gases, kinds, strict=True)]
    cells = pd.DataFrame(rows, columns=names)
    time = pd.to_datetime(cells.pop("date") + cells.pop("time"), format="%y%m%d%H%M%S", utc=True)
    flag = cells.pop("type") != "air"
    table = cells.astype(float).assign(period=60.0, co2_flag=flag * 1.0, ch4_flag=flag * 1.0)
    table.index = pd.DatetimeIndex(time.dt.floor("min"), name="time")
    table = table[~table.index.duplicated()].sort_index()
    site, instrument, _, inlet, *_ = [*source.name.split("."), None, None, None]
    return [Record(table, str(source), "gcwerks", site, instrument, inlet)]
