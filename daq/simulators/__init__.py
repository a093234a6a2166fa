"""Simulated devices that speak their wire protocols, and misbehave on demand."""

from collections.abc import Callable
from functools import partial

from daq.simulators.cable import Simulation
from daq.simulators.device import Device
from daq.simulators.picarro import PicarroSimulator
from daq.simulators.sensors import Gmp343Simulator, Li850Simulator, SenseairSimulator
from daq.simulators.vici import ViciSimulator
from daq.simulators.weather import NmeaSimulator, WxtSimulator

__all__ = [
    "DEVICES",
    "Gmp343Simulator",
    "Li850Simulator",
    "NmeaSimulator",
    "PicarroSimulator",
    "SenseairSimulator",
    "Simulation",
    "ViciSimulator",
    "WxtSimulator",
]

DEVICES: dict[str, Callable[[], Device]] = {
    "picarro": PicarroSimulator,
    "modbus": SenseairSimulator,
    **{model: partial(SenseairSimulator, model) for model in ("s8", "k30", "sunrise")},
    "line": Gmp343Simulator,
    "gmp343": Gmp343Simulator,
    "li850": Li850Simulator,
    "nmea": NmeaSimulator,
    "wxt": WxtSimulator,
    "vici": ViciSimulator,
}
"""By the name of a driver or a preset."""
