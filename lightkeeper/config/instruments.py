"""The `[[instruments]]` of a station."""

from typing import Literal

from lightkeeper.config.quality import InstrumentQuality
from lightkeeper.config.values import Name, Timezone


class Instrument(InstrumentQuality):
    id: Name
    driver: str
    url: str | None = None
    columns: tuple[str, ...] = ("CO2_dry", "CH4_dry", "H2O")
    clock: Literal["instrument", "arrival"] = "instrument"
    timezone: Timezone = "UTC"
