"""What the particle model is asked: where air is sampled, and how it is to be followed."""

from dataclasses import KW_ONLY, dataclass

import pandas as pd

from inversion.errors import InversionError
from inversion.periods import HOUR

_LIMITS = {
    "particles": (1, 1_000_000),
    "hours_back": (1, 720),
    "surface_layer": (1, 5000),
    "surface_share": (0.01, 1),
    "min_mixing_height": (10, 5000),
    "turbulence": (0.1, 10),
    "meander": (0, 10),
    "time_step": (1, 600),
}


@dataclass(frozen=True)
class Receptor:
    """A sample of air, drawn evenly for `duration` from `start`, `height` metres above ground."""

    latitude: float
    longitude: float
    height: float
    start: pd.Timestamp
    """UTC, if it has no zone."""
    duration: pd.Timedelta = HOUR

    def __post_init__(self) -> None:
        start = pd.Timestamp(self.start)
        utc = start.tz_convert("UTC") if start.tzinfo else start.tz_localize("UTC")
        object.__setattr__(self, "start", utc)
        if not (self.height >= 0 and self.duration >= pd.Timedelta(0)):
            raise InversionError("a receptor needs a height and a duration of zero or more")

    @property
    def end(self) -> pd.Timestamp:
        return self.start + self.duration

    @property
    def hour(self) -> pd.Timestamp:
        """The start of the hour from which its hours back are counted: the last that it touches."""
        return self.end.ceil("h") - HOUR if self.duration else self.start.floor("h")


@dataclass(frozen=True)
class Transport:
    """The particle model's settings. Lengths are in metres."""

    particles: int = 1000
    """For each receptor."""
    hours_back: int = 24
    """For how long each particle is followed."""
    _: KW_ONLY
    surface_layer: float = 50.0
    """The depth in which particles feel the surface; never more than the mixing height."""
    surface_share: float | None = None
    """If given, the surface layer is this share of the mixing height instead. STILT uses 0.5."""
    min_mixing_height: float = 100.0
    turbulence: float = 1.0
    """A factor on turbulent speeds, for trials of the model's error."""
    meander: float = 0.5
    """m s⁻¹: the spread of horizontal motions too slow for turbulence and too small for weather."""
    time_step: float = 60.0
    """Seconds."""
    max_gap: float = 0.0
    """Seconds: the longest gap in the weather that is interpolated across, with a note."""
    seed: int = 0

    def __post_init__(self) -> None:
        for name, (least, most) in _LIMITS.items():
            if (value := getattr(self, name)) is not None and not least <= value <= most:
                raise InversionError(f"{name} is {value:g}, and should be from {least} to {most:,}")
