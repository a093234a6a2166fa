"""NOAA's ARL packed files, which HYSPLIT and STILT run on."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from inversion.arrays import FloatArray
from inversion.errors import InversionError
from inversion.transport.snapshot import Contents, Crop, Snapshot, numbers
from inversion.transport.weather import air_density, height_of_pressure, mass_height

NAME = "ARL"
NEEDS: dict[str, tuple[str, ...]] = {
    **{name: (name,) for name in ("UWND", "VWND", "U10M", "V10M", "PRSS", "T02M")},
    "SHTF": ("SHTF", "HFLX"),
    "PBLH": ("PBLH", "HPBL"),
    "USTR": ("USTR", "UMOF VMOF"),
}
_USED = {name for choices in NEEDS.values() for choice in choices for name in choice.split()}


def contents(path: Path) -> Contents:
    held = defaultdict(list)
    with _arlmet().File(path) as file:
        for time in file.times:
            for name in {record.variable for record in file[time] if _is_usable(record)}:
                held[name].append(time)
        coords = file.grid.calculate_coords()
    times = {name: pd.to_datetime(each, utc=True).as_unit("s") for name, each in held.items()}
    return Contents(times, coords["lat"][1], coords["lon"][1])


def _is_usable(record: Any) -> bool:
    """An archive keeps the place of data that never came, as NULL or with a forecast hour of -1."""
    if record.level > 1 or record.variable not in _USED:
        return False
    return record.header.forecast >= 0 and record.header.variable != "NULL"


def snapshots(paths: Sequence[Path], times: pd.DatetimeIndex, crop: Crop) -> Iterator[Snapshot]:
    rows, columns = ((int(axis[0]), int(axis[0]) + axis.size) for axis in crop)
    part = _arlmet().GridWindow(*columns, *rows)
    with ExitStack() as stack:
        files = [stack.enter_context(_arlmet().File(path)) for path in paths]
        for time in times.tz_localize(None):
            holding = (file[time] for file in files if time in file)
            fullest = max(holding, key=lambda records: sum(map(_is_usable, records)))
            yield _snapshot(fullest, part, time)


def _snapshot(records: Any, part: Any, time: pd.Timestamp) -> Snapshot:
    def read(*names: str, level: int = 0) -> FloatArray:
        for name in names:
            if (level, name) in records:
                return numbers(records[level, name].read(part), name, time)
        raise InversionError(f"{names[0]} is missing from level {level} at {time:%F %R} UTC")

    def aloft(name: str) -> FloatArray:
        return np.array([read(name, level=level) for level in range(1, len(axis.levels))])

    axis, pressure, temperature = records.vertical_axis, 100 * read("PRSS"), read("T02M")
    if (0, "USTR") in records:
        friction = read("USTR")
    else:
        stress = np.hypot(read("UMOF"), read("VMOF"))
        friction = np.sqrt(stress / air_density(pressure, temperature))
    if axis.coord_system == "terrain":
        levels = np.multiply.outer(mass_height(axis.levels[1:]), np.ones_like(pressure))
    elif (1, "PRES") in records:
        levels = height_of_pressure(100 * aloft("PRES"), pressure, temperature)
    else:
        nominal = 100 * axis.to_pressure(surface_pressure=pressure / 100)[..., 1:]
        nominal = np.moveaxis(np.broadcast_to(nominal, (*pressure.shape, nominal.shape[-1])), -1, 0)
        levels = height_of_pressure(nominal, pressure, temperature)
    return Snapshot(
        levels,
        aloft("UWND"),
        aloft("VWND"),
        read("U10M"),
        read("V10M"),
        mixing_height=read(*NEEDS["PBLH"]),
        friction_velocity=friction,
        heat_flux=read(*NEEDS["SHTF"]),
        temperature=temperature,
        pressure=pressure,
    )


def _arlmet() -> ModuleType:
    try:
        import arlmet
    except ImportError:
        raise InversionError('is an ARL file, which needs: pip install ".[arl]"') from None
    return arlmet
