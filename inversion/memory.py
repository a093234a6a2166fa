"""Refuses a problem that this machine cannot hold, before any time is spent on it."""

import os
from contextlib import suppress
from pathlib import Path

from inversion.errors import InversionError


def require_memory(needed: float, what: str) -> None:
    """Raise unless `needed` bytes are to be had for `what`, a phrase that gives its size."""
    available = available_memory()
    if needed > available:
        raise InversionError(
            f"{what} would need about {needed / 1e9:,.1f} GB of memory, and "
            f"{available / 1e9:,.1f} GB are free; shorten the window, select fewer hours, "
            "or use regions or a coarser grid"
        )


def available_memory() -> float:
    """Bytes: the least of the machine's memory, what is free of it, and a container's limit."""
    limits = [float("inf")]
    with suppress(AttributeError, ValueError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(OSError, IndexError):
        limits.append(1024 * int(_read("/proc/meminfo").split("MemAvailable:")[1].split()[0]))
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(_read(f"/sys/fs/cgroup/{name}")))
    return min(limits)


def _read(path: str) -> str:
    return Path(path).read_text(encoding="ascii")
