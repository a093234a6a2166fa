"""What a station says of itself. A hub reads it from the station's store or from InfluxDB."""

import logging
from collections.abc import Iterator
from typing import Literal, NamedTuple

from pydantic import AwareDatetime, BaseModel, ConfigDict, ValidationError

from lightkeeper.alerts.faults import CHECKS, Subject
from lightkeeper.alerts.silences import Silence
from lightkeeper.alerts.state import read
from lightkeeper.influx import Point
from lightkeeper.store import Store

log = logging.getLogger(__name__)

KEY = "health"
"""Under which the last report is kept in the store's status."""


class Shown(NamedTuple):
    label: str
    unit: str
    decimals: int


VALUES = {
    "co2": Shown("CO₂", "ppm", 2),
    "ch4": Shown("CH₄", "ppb", 1),
    "h2o": Shown("H₂O", "%", 2),
    "cavity_pressure": Shown("Cavity pressure", "Torr", 1),
    "cavity_temperature": Shown("Cavity temperature", "°C", 2),
    "pressure": Shown("Pressure", "hPa", 1),
    "temperature": Shown("Temperature", "°C", 1),
    "humidity": Shown("Humidity", "%", 0),
    "wind_speed": Shown("Wind speed", "m/s", 1),
    "wind_direction": Shown("Wind direction", "°", 0),
    "position": Shown("Position", "", 0),
    "clock_offset": Shown("Clock offset", "s", 1),
}


def quantity(name: str, value: float) -> str:
    _, unit, decimals = VALUES[name]
    return f"{value:z.{decimals}f} {unit}".strip()


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class OpenAlert(_Part):
    check: str
    site: str
    instrument: str
    title: str
    seen: str
    expected: str
    since: AwareDatetime
    advice: str
    recovering: bool
    """The fault has gone, but not yet for long enough to clear."""

    @property
    def about(self) -> Subject:
        return Subject(self.check, self.site, self.instrument)


class InstrumentReport(_Part):
    id: str
    last_reading: AwareDatetime | None
    link_problem: str | None
    values: dict[str, float]
    """Medians of the last minutes' readings, before calibration, and `clock_offset` in seconds."""


class Report(_Part):
    format: Literal[1] = 1
    time: AwareDatetime
    site: str
    latitude: float | None = None
    instruments: tuple[InstrumentReport, ...]
    alerts: tuple[OpenAlert, ...]
    silence: Silence | None
    disk_free_gb: float
    outbox: int | None
    """The points that wait for InfluxDB, if one is configured."""


def open_alerts(store: Store) -> tuple[OpenAlert, ...]:
    return tuple(
        OpenAlert(
            **alert.subject._asdict(),
            title=CHECKS[alert.subject.check].title,
            seen=alert.seen,
            expected=alert.expected,
            since=alert.since,
            advice=CHECKS[alert.subject.check].advice,
            recovering=alert.well is not None,
        )
        for alert in read(store)
        if alert.raised
    )


def parse(text: str | None) -> Report | None:
    try:
        return Report.model_validate_json(text) if text else None
    except ValidationError:
        log.warning("A station's health report is in an unknown format; upgrade lightkeeper here")
        return None


def points(report: Report) -> Iterator[Point]:
    """Stamped with the hour, so that an outage queues one set an hour and not one a round."""
    hour = report.time.replace(minute=0, second=0, microsecond=0)
    fields: dict[str, float | int | str] = {
        "alerts": len(report.alerts),
        "disk_free_gb": report.disk_free_gb,
        "outbox": report.outbox or 0,
        "report": report.model_dump_json(),
    }
    yield Point("health", {"site": report.site}, fields, hour)
    for instrument in report.instruments:
        if instrument.values:
            tags = {"site": report.site, "instrument": instrument.id}
            yield Point("health", tags, instrument.values, hour)
