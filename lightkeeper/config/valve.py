"""The `[valve]` of a station, and what is plumbed to each of its ports."""

from datetime import timedelta
from typing import Literal

from lightkeeper.config.values import Duration, Interval, Name, Section


class Port(Section):
    position: int
    role: Literal["air", "calibration", "target"]
    tank: Name | None = None
    inlet: Name | None = None
    every: Interval | None = None
    duration: Interval | None = None


class Valve(Section):
    column: str | None = None
    driver: Literal["vici"] | None = None
    url: str | None = None
    flush: Duration = timedelta(minutes=2)
    instruments: tuple[Name, ...] | None = None
    """Those plumbed behind the valve; by default, the Picarros."""
    ports: tuple[Port, ...]
