"""The keys that decide how readings become hours: tanks and quality control."""

from lightkeeper.config.values import Name, Section


class Tank(Section):
    id: Name
    co2: float | None = None
    ch4: float | None = None


class Quality(Section):
    """The `[qc]` table."""


class InstrumentQuality(Section):
    """The keys of `[[instruments]]` that bear on quality control, whatever the driver."""
