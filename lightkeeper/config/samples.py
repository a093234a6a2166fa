"""A hub's `[[flasks]]`, `[radiocarbon]` and `[[columns]]`."""

from datetime import timedelta
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, field_validator

from lightkeeper.config.fluxes import Period, listed
from lightkeeper.config.sites import Paths, Place
from lightkeeper.config.values import (
    Interval,
    Length,
    Name,
    Section,
    suggest,
)


class FlaskReadSettings(Section):
    """What files of flasks may leave unsaid."""

    timezone: str | None = None
    dates: Literal["day-first", "month-first", "year-first"] | None = None
    columns: dict[str, str] = Field(default_factory=dict)

    @field_validator("columns")
    @classmethod
    def _known(cls, columns: dict[str, str]) -> dict[str, str]:
        known = ["time", "delta14c", "delta14c_sigma", "co2", "co2_sigma", "flag"]
        if name := next((name for name in columns if name not in known), None):
            raise ValueError(f"unknown key {name!r}; {suggest(name, known)}")
        return columns


class FlaskSite(Place):
    site: Name
    """If one of the `[[sites]]`, it takes from there what is not given here."""
    files: Paths = Field(min_length=1)
    read: FlaskReadSettings = FlaskReadSettings()


class RadiocarbonSettings(Section):
    fossil: Annotated[tuple[Name, ...], BeforeValidator(listed)] = Field(min_length=1)
    """The fluxes that hold no ¹⁴C."""
    background: Paths = Field(min_length=1)
    read: FlaskReadSettings = FlaskReadSettings()
    max_gap: Interval = timedelta(days=31)
    delta14c_sigma: float = Field(default=2, ge=0)
    co2_sigma: float = Field(default=0.5, ge=0)
    beta: float = 0.2
    beta_sigma: float = Field(default=0.2, ge=0)
    transport_error: float = Field(default=0.5, ge=0)


class Columns(Section):
    id: Name
    files: Paths = Field(min_length=1)
    footprints: Paths = ()
    heights: tuple[Annotated[Length, Field(gt=0)], ...] = Field(
        default=(50, 150, 300, 500, 750, 1050, 1400, 1800, 2300, 2900), min_length=1, max_length=100
    )
    bin: Annotated[Length, Field(ge=100)] = 10_000
    sigma: float = Field(default=0.5, gt=0)
    transport_error: float = Field(default=0.3, ge=0)
    background: float | None = Field(default=None, ge=200, le=1000)
    background_sigma: float = Field(default=2, ge=0)
    background_period: Period = "day"
