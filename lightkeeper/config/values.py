"""The kinds of value that configs share: sections, names, paths and quantities with a unit."""

import difflib
import re
from collections.abc import Mapping
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Any
from zoneinfo import available_timezones

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    model_validator,
)

_SECONDS = {"ms": 0.001, "s": 1, "min": 60, "h": 3600, "d": 86_400, "w": 604_800}
_METRES = {"m": 1, "km": 1000}
_QUANTITY = re.compile(r"\s*(\d{1,9}(?:\.\d*)?|\.\d+)\s*([a-z]+)\s*", re.IGNORECASE)


class Section(BaseModel):
    """A table of a config. An unknown key is an error that suggests the right one."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, hide_input_in_errors=True
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in data if isinstance(data, dict) else ():
            if key not in known:
                raise ValueError(f"unknown key {key!r}; {suggest(key, known)}")
        return data


def suggest(word: str, choices: list[str]) -> str:
    """The end of a message about a `word` that is not among the `choices`."""
    lowered = {choice.lower(): choice for choice in choices}
    if close := difflib.get_close_matches(word.lower(), lowered, n=1):
        return f"did you mean {lowered[close[0]]!r}?"
    return f"use one of {', '.join(choices)}"


def repeated(names: list[str]) -> str | None:
    """The first name that is there more than once."""
    return next((name for name in names if names.count(name) > 1), None)


def _quantity(value: Any, units: Mapping[str, float], example: str) -> float:
    match = _QUANTITY.fullmatch(value) if isinstance(value, str) else None
    if match is None or match[2].lower() not in units:
        raise ValueError(
            f'{value!r} should be a number and a unit ({", ".join(units)}), such as "{example}"'
        )
    return float(match[1]) * units[match[2].lower()]


def _duration(value: Any) -> timedelta:
    if isinstance(value, timedelta):
        return value
    seconds = _quantity(value, _SECONDS, "30min")
    if seconds > 36_525 * _SECONDS["d"]:
        raise ValueError(f"{value!r} is longer than a century")
    return timedelta(seconds=seconds)


def _positive(value: timedelta) -> timedelta:
    if value <= timedelta(0):
        raise ValueError("should be longer than zero")
    return value


def _beside_config(path: Path, info: ValidationInfo) -> Path:
    return (info.context or {}).get("folder", Path()) / path.expanduser()


def _name(value: str) -> str:
    if not value or len(value) > 100 or not value.isprintable() or "\\" in value:
        raise ValueError("should be 1 to 100 printable characters, with no backslash")
    return value


def _timezone(value: str) -> str:
    zones = {zone.lower(): zone for zone in available_timezones()}
    if value.lower() in zones:
        return zones[value.lower()]
    close = difflib.get_close_matches(value.lower(), zones, n=1)
    example = zones[close[0]] if close else "Africa/Johannesburg"
    raise ValueError(f'{value!r} is not a time zone; give a name such as "{example}"')


Duration = Annotated[timedelta, BeforeValidator(_duration)]
Interval = Annotated[Duration, AfterValidator(_positive)]
"""A duration longer than zero."""
Length = Annotated[float, BeforeValidator(lambda value: _quantity(value, _METRES, "18m"))]
"""In metres."""
ConfigPath = Annotated[Path, AfterValidator(_beside_config)]
"""Relative to the config file."""
Name = Annotated[str, AfterValidator(lambda value: _name(value.strip()))]
"""An id. InfluxDB's line protocol cannot carry a line break or a final backslash in a tag."""
Timezone = Annotated[str, AfterValidator(lambda value: _timezone(value.strip()))]
Latitude = Annotated[float, Field(ge=-90, le=90)]
Longitude = Annotated[float, Field(ge=-180, le=360)]
