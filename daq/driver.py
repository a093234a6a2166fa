"""What every driver gives and raises. Timing, reconnecting and storing are done outside it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    from daq.link import Link


@dataclass(frozen=True)
class Reading:
    """One measurement, as values by channel.

    `stamp` is the time that the instrument gave, if it gave one: naive if its zone is unknown.
    """

    values: Mapping[str, float]
    stamp: datetime | None = None


class DeviceError(ValueError):
    """A device refused a request, or answered with something that makes no sense."""


class Driver(Protocol):
    def poll(self, link: Link) -> Iterator[Reading]:
        """The readings that are new. Those yielded before a `DeviceError` are good."""

    def probe(self, link: Link) -> str:
        """A line about what the device says now. It takes nothing from the device's memory."""


def describe(reading: Reading) -> str:
    return ", ".join(f"{channel} {value:g}" for channel, value in reading.values.items())


def excerpt(line: str) -> str:
    """Enough of what a device sent to recognise it in a message, with control codes escaped."""
    return ascii(line[:80]) + ("..." if len(line) > 80 else "")
