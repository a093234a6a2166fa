"""`hub.toml`, which the hub and `invert` share."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from daq.files import ReadOptions
from lightkeeper.config.alerts import HubAlerts
from lightkeeper.config.background import BackgroundSettings, SiteBackground, UpwindBackground
from lightkeeper.config.cluster import Cluster
from lightkeeper.config.dashboard import HubDashboard
from lightkeeper.config.fluxes import FluxSettings, listed
from lightkeeper.config.influx import InfluxSettings
from lightkeeper.config.loading import load
from lightkeeper.config.schedule import Schedule
from lightkeeper.config.transport import TransportSettings
from lightkeeper.config.values import (
    ConfigPath,
    Duration,
    Latitude,
    Length,
    Longitude,
    Name,
    Section,
    Timezone,
    suggest,
)


def _not_empty(span: tuple[int, int]) -> tuple[int, int]:
    if span[0] == span[1] or span == (24, 0):
        raise ValueError("holds no hour; the first hour counts and the last does not: [12, 16]")
    return span


def _day_and_night(value: Any) -> Any:
    return value if isinstance(value, dict | DayNight) else {"day": value, "night": value}


class DayNight(Section):
    day: float = Field(ge=0)
    night: float = Field(ge=0)


_Hour = Annotated[int, Field(ge=0, le=24)]
_HourSpan = Annotated[tuple[_Hour, _Hour], AfterValidator(_not_empty)]
_ByDaylight = Annotated[DayNight, BeforeValidator(_day_and_night)]
Paths = Annotated[tuple[ConfigPath, ...], BeforeValidator(listed)]
"""Files or globs; one may be given without brackets."""


class ReadSettings(Section):
    """What a site's files may leave unsaid."""

    timezone: str | None = None
    dates: Literal["day-first", "month-first", "year-first"] | None = None
    stamp: Literal["start", "middle", "end"] | None = None
    columns: dict[str, str] = Field(default_factory=dict)
    units: dict[str, str] = Field(default_factory=dict)

    def options(self) -> ReadOptions:
        return ReadOptions(**self.model_dump())


class HubSite(Section):
    id: Name
    observations: Paths = ()
    read: ReadSettings = ReadSettings()
    instrument: Name | None = None
    inlet: Name | None = None
    footprints: Paths = ()
    footprint_variable: str | None = None
    latitude: Latitude | None = None
    longitude: Longitude | None = None
    inlet_height: Length | None = None
    sigma: _ByDaylight | None = None

    @model_validator(mode="after")
    def _whole_position(self) -> Self:
        if (self.latitude is None) != (self.longitude is None):
            raise ValueError("give both latitude and longitude, or neither")
        return self


class ObservationSettings(Section):
    sigma: _ByDaylight
    calm_sigma: _ByDaylight = DayNight(day=0, night=0)
    strong_wind: float = Field(default=20, gt=0)
    add_sd: bool = False
    correlation_time: Duration | None = None
    hours: _HourSpan = (0, 24)
    min_wind_speed: float = Field(default=0, ge=0)


class HubConfig(Section):
    title: Name | None = None
    simulated: bool = False
    data_dir: ConfigPath = Field(default=Path("hub"), validate_default=True)
    species: Literal["co2", "ch4"] = "co2"
    timezone: Timezone = "UTC"
    daytime: _HourSpan = (6, 18)
    regions: ConfigPath | None = None
    scale_to_chi2: bool = False
    sites: tuple[HubSite, ...] = Field(min_length=1)
    background: BackgroundSettings
    fluxes: tuple[FluxSettings, ...] = Field(min_length=1)
    observations: ObservationSettings
    transport: TransportSettings = Field(default_factory=TransportSettings)
    schedule: Schedule = Schedule()
    cluster: Cluster = Cluster()
    influxdb: InfluxSettings | None = None
    alerts: HubAlerts = HubAlerts()
    dashboard: HubDashboard = HubDashboard()

    @property
    def receptors(self) -> tuple[HubSite, ...]:
        """The sites that are inverted: all but a background site that has no footprint files."""
        remote = self.background.site if isinstance(self.background, SiteBackground) else None
        return tuple(site for site in self.sites if site.footprints or site.id != remote)

    @property
    def modelled(self) -> tuple[HubSite, ...]:
        """The receptors whose footprints the particle model makes."""
        return tuple(site for site in self.receptors if not site.footprints)

    def site(self, name: str) -> HubSite:
        return next(site for site in self.sites if site.id == name)

    def science(self) -> str:
        """The keys that bear on a result, as JSON. They hold no address or secret."""
        services = {"data_dir", "schedule", "cluster", "influxdb", "alerts", "dashboard"}
        return self.model_dump_json(exclude=services, exclude_none=True)

    @field_validator("species", mode="before")
    @classmethod
    def _any_case(cls, species: Any) -> Any:
        return species.strip().lower() if isinstance(species, str) else species

    @model_validator(mode="after")
    def _names_agree(self) -> Self:
        ids = [site.id for site in self.sites]
        for table, names in (("sites", ids), ("fluxes", [flux.name for flux in self.fluxes])):
            if twice := next((name for name in names if names.count(name) > 1), None):
                raise ValueError(f"two [[{table}]] are called {twice!r}; give each its own name")
        for name in _sites_named(self.background):
            if name not in ids:
                raise ValueError(f"background: there is no site {name!r}; {suggest(name, ids)}")
        for name in (*self.transport.weather_from, *self.transport.weather_from.values()):
            if name not in ids:
                raise ValueError(f"weather_from: there is no site {name!r}; {suggest(name, ids)}")
        if not self.receptors:
            raise ValueError("the only site is the background; give it footprints, or add a site")
        if isinstance(self.background, UpwindBackground) and len(ids) < 2:
            raise ValueError('background: the method "upwind" needs two sites or more')
        return self

    @model_validator(mode="after")
    def _errors_above_zero(self) -> Self:
        for site in self.receptors:
            sigma = site.sigma or self.observations.sigma
            if min(sigma.day, sigma.night) <= 0:
                raise ValueError(f"the observation sigma of site {site.id!r} should be above 0")
        return self


def _sites_named(background: BackgroundSettings) -> list[str]:
    if isinstance(background, UpwindBackground):
        return [name for part in background.sectors for name in (part.upwind, *part.downwind)]
    return [background.site] if isinstance(background, SiteBackground) else []


def load_hub(path: Path | str) -> HubConfig:
    """Read and check a hub's config."""
    return load(HubConfig, path)
