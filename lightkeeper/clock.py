"""The time, as something passed in, so that a test can live a year in seconds."""

from collections.abc import Callable
from datetime import UTC, datetime

Clock = Callable[[], datetime]


def utc_now() -> datetime:
    return datetime.now(UTC)


def as_utc(when: datetime | str) -> datetime:
    """A time that a user gave, as a datetime or as ISO 8601 text: UTC unless it says otherwise."""
    moment = datetime.fromisoformat(when.strip()) if isinstance(when, str) else when
    return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
