"""`station.toml`."""

from pathlib import Path

from pydantic import Field

from lightkeeper.config.influx import InfluxSettings
from lightkeeper.config.instruments import Instrument
from lightkeeper.config.loading import load
from lightkeeper.config.quality import Quality, Tank
from lightkeeper.config.values import ConfigPath, Latitude, Length, Longitude, Name, Section
from lightkeeper.config.valve import Valve


class Site(Section):
    id: Name
    latitude: Latitude | None = None
    longitude: Longitude | None = None
    inlet_height: Length | None = None


class StationConfig(Section):
    data_dir: ConfigPath = Field(default=Path("data"), validate_default=True)
    site: Site
    instruments: tuple[Instrument, ...] = Field(min_length=1)
    valve: Valve | None = None
    tanks: tuple[Tank, ...] = ()
    qc: Quality = Quality()
    influxdb: InfluxSettings | None = None


def load_station(path: Path | str) -> StationConfig:
    """Read and check a station's config."""
    return load(StationConfig, path)
