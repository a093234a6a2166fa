"""What the readers take and give."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import pandas as pd


class FileError(ValueError):
    """A file that cannot be read. The message names the file, the cause and the cure."""


class UnknownFormatError(FileError):
    """A file that holds no readings. In a folder or an archive it is passed over."""


@dataclass(frozen=True)
class ReadOptions:
    """What a file may leave unsaid. A zone, stamp or unit that its format fixes is kept."""

    timezone: str | None = None
    """The zone of time stamps that name none: `UTC`, `Africa/Johannesburg` or `+02:00`."""
    dates: Literal["day-first", "month-first", "year-first"] | None = None
    """How to read a date like 01/02/2024."""
    stamp: Literal["start", "middle", "end"] | None = None
    """Where the time stamp of a mean lies in its interval."""
    columns: Mapping[str, str] = field(default_factory=dict)
    """The column that holds a channel or the time, as in `{"co2": "Sensor 2"}`."""
    units: Mapping[str, str] = field(default_factory=dict)
    """The unit of a channel's column, as in `{"ch4": "ppm"}`."""


@dataclass(frozen=True)
class Record:
    """Readings from one inlet of one instrument, out of one file.

    `table` has a sorted, unique UTC index `time` and float64 channels. `site`, `instrument` and
    `inlet` are None where the file does not say. `skipped` counts what was left out, by cause, and
    `notes` says what was assumed; a file's first record carries both for the whole file.
    """

    table: pd.DataFrame
    source: str
    format: str
    site: str | None = None
    instrument: str | None = None
    inlet: str | None = None
    skipped: Mapping[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
