"""The `[valve]` of a station, and what is plumbed to each of its ports."""

from datetime import timedelta
from typing import Literal, Self

from pydantic import Field, model_validator

from lightkeeper.config.instruments import Instrument
from lightkeeper.config.link import Linked
from lightkeeper.config.values import Duration, Interval, Name, Section


class Port(Section):
    position: int = Field(ge=0)
    role: Literal["air", "calibration", "target"]
    tank: Name | None = None
    inlet: Name | None = None
    every: Interval | None = None
    duration: Interval | None = None

    @model_validator(mode="after")
    def _check_role(self) -> Self:
        if self.role == "air" and (self.tank or self.every):
            raise ValueError("a port for air takes neither `tank` nor `every`")
        if self.role != "air" and not self.tank:
            raise ValueError(f'a {self.role} port needs the id of its tank, as in tank = "T1"')
        return self


class Valve(Linked):
    column: Name | None = None
    driver: Literal["vici"] | None = None
    address: str = Field(default="", pattern=r"^(/?[0-9A-Za-z])?$", coerce_numbers_to_str=True)
    interval: Interval = timedelta(seconds=10)
    flush: Duration = timedelta(minutes=2)
    instruments: tuple[Name, ...] | None = None
    """Those plumbed behind the valve; by default, the Picarros."""
    ports: tuple[Port, ...]

    @property
    def air_ports(self) -> list[Port]:
        return [port for port in self.ports if port.role == "air"]

    def feeds(self, instrument: Instrument) -> bool:
        if self.instruments is None:
            return instrument.driver == "picarro"
        return instrument.id in self.instruments

    @model_validator(mode="after")
    def _check_ports(self) -> Self:
        if (self.column is None) == (self.driver is None):
            raise ValueError(
                'give either column = "solenoid_valves", if the analyser turns the valve, '
                'or driver = "vici" and a url, if lightkeeper does'
            )
        positions = [port.position for port in self.ports]
        if twice := [position for position in positions if positions.count(position) > 1]:
            raise ValueError(f"two ports have position {twice[0]}")
        if not self.air_ports:
            raise ValueError('one of the ports should have role = "air"')
        if self.driver:
            self._check_schedule()
        return self

    def _check_schedule(self) -> None:
        if self.url is None:
            raise ValueError("the key 'url' is missing, as in url = \"/dev/ttyUSB0\"")
        on_tanks = 0.0
        for port in self.ports:
            if not 1 <= port.position <= 96:
                raise ValueError(f"a VICI valve has no position {port.position}; they count from 1")
            if port.role == "air" and len(self.air_ports) == 1:
                continue
            if port.duration is None or (port.role != "air" and port.every is None):
                keys = "" if port.role == "air" else 'every = "4d" and '
                raise ValueError(f'position {port.position} needs, say, {keys}duration = "30min"')
            if port.duration <= self.flush:
                raise ValueError(
                    f"the duration of position {port.position} should be longer than `flush`, "
                    "or none of its readings would count"
                )
            on_tanks += port.duration / port.every if port.every else 0
        if on_tanks >= 1:
            raise ValueError("the tanks leave no time for air; make `every` longer than `duration`")
