"""Footprints from particles that run backwards from each receptor (Seibert and Frank 2004)."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse

from inversion.errors import InversionError
from inversion.footprints.footprint import Footprints
from inversion.grid import Grid
from inversion.periods import HOUR
from inversion.transport.settings import Receptor, Transport
from inversion.transport.weather import HEIGHTS, Weather

if TYPE_CHECKING:
    from inversion.transport.particles import Trace

VERSION = 1
"""Rises with each change to the model's numbers, so that stored footprints are made again."""

_BATCH = 500
"""Particles that run as one task. It is fixed, so that sums do not depend on the cores."""


def particle_footprints(
    receptors: Sequence[Receptor],
    weather: Weather,
    grid: Grid,
    transport: Transport = Transport(),  # noqa: B008 (it is frozen)
    *,
    cores: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Footprints:
    """One footprint for each receptor, in order, on an evenly spaced `grid`.

    A particle ends when it first leaves the grid. What `sides` lacks of 1 is the share still on the
    grid at the end. A row depends only on its receptor, its weather and the settings.
    """
    if not receptors:
        raise InversionError("there is no receptor to make a footprint for")
    require_even(grid)
    _require_cover(weather, grid)
    winds, notes = [], [describe(weather.source, transport)]
    for receptor in receptors:
        require_inside(receptor, grid, weather.top)
        needed = weather_for(receptor, weather, transport)
        notes += needed.bridged(transport.max_gap)
        winds.append(_wind_at(receptor, needed))

    longest = max(receptor.hour - receptor.start.floor("h") for receptor in receptors) // HOUR
    width = grid.size * (longest + transport.hours_back + 1)
    batches = -(-transport.particles // _BATCH)
    traces = _in_order(_tasks(receptors, weather, grid, transport), cores or available_cores())
    rows, ends = [], []
    for _ in receptors:
        own = list(islice(traces, batches))
        rows.append(_mean_row(own, width, transport.particles))
        ends.append(sum(trace.ends for trace in own))
        if progress:
            progress(len(rows), len(receptors))
    times = pd.DatetimeIndex([receptor.hour for receptor in receptors]).as_unit("s")
    places = {(receptor.latitude, receptor.longitude) for receptor in receptors}
    return Footprints(
        grid,
        times,
        sparse.vstack(rows, format="csr"),
        np.array(ends)[:, :4] / transport.particles,
        pd.DataFrame(winds, times, ["wind_speed", "wind_direction"]),
        places.pop() if len(places) == 1 else None,
        tuple(dict.fromkeys(notes)),
    )


def weather_for(receptor: Receptor, weather: Weather, transport: Transport) -> Weather:
    """The part of `weather` on which the receptor's footprint depends."""
    return weather.during(_oldest(receptor, transport), receptor.end)


def describe(source: str, transport: Transport) -> str:
    return (
        f"Footprints are from lightkeeper's particle model, with {transport.particles:,} particles "
        f"followed for {transport.hours_back} hours, driven by {source}."
    )


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def require_even(grid: Grid) -> None:
    for steps in (np.diff(grid.lat), np.diff(grid.lon)):
        if np.ptp(steps) > 0.01 * steps.mean():
            raise InversionError(f"the particle model needs an evenly spaced grid, unlike {grid}")


def require_inside(receptor: Receptor, grid: Grid, top: float = HEIGHTS[-1]) -> None:
    place = f"the receptor at latitude {receptor.latitude:g}, longitude {receptor.longitude:g}"
    if not (
        grid.lat_edges[0] <= receptor.latitude < grid.lat_edges[-1] - 1e-9
        and grid.lon_edges[0] <= grid.wrap(receptor.longitude) < grid.lon_edges[-1] - 1e-9
    ):
        raise InversionError(f"{place} is outside the grid ({grid})")
    if receptor.height > top:
        raise InversionError(
            f"{place} is {receptor.height:,.0f} m up, and the weather ends at {top:,.0f} m"
        )


def _require_cover(weather: Weather, grid: Grid) -> None:
    if (points := weather.grid) is not None:
        west, east = points.wrap(grid.lon[[0, -1]])
        if not (
            points.lat_edges[0] <= grid.lat[0] < grid.lat[-1] <= points.lat_edges[-1]
            and points.lon_edges[0] <= west < east <= points.lon_edges[-1]
        ):
            raise InversionError(f"the weather ({points}) does not cover the grid ({grid})")


def _oldest(receptor: Receptor, transport: Transport) -> pd.Timestamp:
    return receptor.start - transport.hours_back * HOUR


def _tasks(
    receptors: Sequence[Receptor], weather: Weather, grid: Grid, transport: Transport
) -> Iterator[Callable[[], "Trace"]]:
    from inversion.transport import particles  # numba takes half a second to import

    rules, batches = particles.rules_of(transport), -(-transport.particles // _BATCH)
    for receptor in receptors:
        needed = weather_for(receptor, weather, transport)
        air = particles.air_over(grid, needed, receptor.hour, transport)
        for first in range(batches):
            numbers = range(first, transport.particles, batches)
            batch = particles.release(receptor, grid, transport, numbers)
            yield partial(particles.follow, batch, air, rules, grid)


def _in_order(tasks: Iterable[Callable[[], "Trace"]], cores: int) -> Iterator["Trace"]:
    """Only a few tasks wait at a time, which bounds both memory and the delay of a Ctrl-C."""
    with ThreadPoolExecutor(cores) as pool:
        waiting: deque[Future[Trace]] = deque()
        for task in tasks:
            waiting.append(pool.submit(task))
            if len(waiting) > 4 * cores:
                yield waiting.popleft().result()
        yield from (future.result() for future in waiting)


def _mean_row(traces: Sequence["Trace"], width: int, particles: int) -> sparse.csr_array:
    index = np.int32 if width < 2**31 else np.int64
    first, *others = (
        sparse.csr_array(
            (trace.values, trace.columns.astype(index), np.array([0, trace.values.size], index)),
            shape=(1, width),
        )
        for trace in traces
    )
    row = sum(others, first)
    row.data = (row.data / particles).astype(np.float32)
    return row


def _wind_at(receptor: Receptor, weather: Weather) -> tuple[float, float]:
    """Speed and direction in the middle of the receptor's time, at the nearest weather point."""
    y = x = 0
    if (points := weather.grid) is not None:
        y = int(np.abs(points.lat - receptor.latitude).argmin())
        x = int(np.abs(points.lon - points.wrap(receptor.longitude)).argmin())
    level = np.interp(np.log1p(receptor.height), np.log1p(HEIGHTS), np.arange(HEIGHTS.size))
    weights = np.maximum(1 - np.abs(np.arange(HEIGHTS.size) - level), 0)
    middle = (receptor.start + receptor.duration / 2).timestamp()
    seconds = weather.times.as_unit("s").asi8
    east, north = (
        np.interp(middle, seconds, weather.wind[:, y, x, :, part] @ weights) for part in (0, 1)
    )
    return float(np.hypot(east, north)), float(np.degrees(np.arctan2(-east, -north)) % 360)
