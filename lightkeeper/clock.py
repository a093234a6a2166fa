"""The time, as something passed in, so that a test can live a year in seconds."""

from collections.abc import Callable
from datetime import UTC, datetime

from lightkeeper.errors import UserError

Clock = Callable[[], datetime]
When = datetime | str


def utc_now() -> datetime:
    return datetime.now(UTC)


def as_utc(when: When) -> datetime:
    """A time that a user gave, as a datetime or as ISO 8601 text: UTC unless it says otherwise."""
    try:
        moment = when if isinstance(when, datetime) else datetime.fromisoformat(str(when).strip())
        return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        raise UserError(
            f"{when!r} is not a date like 2021-01-31 or a UTC time like 2021-01-31T14:30"
        ) from None
