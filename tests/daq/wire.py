"""A device that says just what a test tells it to, on a real socket."""

from contextlib import closing, contextmanager, suppress

from daq import DeviceError
from daq.link import Link
from daq.simulators import Simulation
from daq.simulators.device import Device, Message


class Scripted(Device):
    def __init__(self, replies):
        self.replies = iter(replies)

    def answer(self, request, fault):
        return [Message(next(self.replies, b""))]


@contextmanager
def linked(device, timeout=20):
    """A link to a simulator, or to a list of replies."""
    with (
        Simulation(Scripted(device) if isinstance(device, list) else device) as simulation,
        closing(Link(simulation.url, timeout=timeout)) as link,
    ):
        yield link


def despite_error(readings):
    """What a poll yields before it fails, as it must."""
    kept = []
    with suppress(DeviceError):
        for reading in readings:
            kept.append(reading)
        raise AssertionError("the poll did not fail")
    return kept
