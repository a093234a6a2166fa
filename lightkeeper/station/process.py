"""Keeps a store's hours in step with its readings, its config and its flags.

Two queues in the store say what is to be done: stale hours, whose minutes are made from the raw
readings, and hours to redo from those minutes. Each step commits whole, with what it adds to the
queues, so the work can stop anywhere and be taken up by another process.
"""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd

from lightkeeper.clock import DAY, HOUR, micros, moment
from lightkeeper.config.station import StationConfig
from lightkeeper.pipeline.minutes import within
from lightkeeper.pipeline.readings import channels, minute_means
from lightkeeper.pipeline.recipe import Recipe, recipes
from lightkeeper.station.remake import recalibrate, remake
from lightkeeper.store import Store, calibrations, minutes, readings, tables
from lightkeeper.store.archive import DamagedDayError
from lightkeeper.store.database import locked
from qc.arrays import length, ticks

log = logging.getLogger(__name__)

VALVE = "valve"

_RAW_AT_ONCE = 24  # hours
_MINUTES_AT_ONCE = 7 * DAY  # few enough that readings never wait long on their commit
_FAR_FUTURE = 500 * 365 * DAY
_REDONE_FOR_EACH_STALE = 20  # about as much work
_offered: dict[Path, dict[str, Recipe]] = {}
_Damaged = dict[readings.StaleHour, DamagedDayError]


def process(store: Store, config: StationConfig, now: datetime, *, limit: int | None = None) -> int:
    """Make the hours that have ended by `now` and are out of date, and queue them for InfluxDB.

    It takes on at most `limit` stale hours, and returns how many. If there are none, it returns how
    many hours it redid from their minutes. So it is done when it returns 0.

    A config is adopted the first time that this program offers it. So a daemon does not undo the
    newer settings that `reprocess` has put in the store since it started.
    """
    wanted = recipes(config)
    if _offered.get(store.folder) != wanted or not calibrations.has_recipes(store):
        adopt(store, wanted)
        _offered[store.folder] = wanted
    return catch_up(store, now, limit=limit)


def working_on(store: Store) -> AbstractContextManager[None]:
    """Be the one process that changes the derived tables. Readings are still committed."""
    return locked(store.folder / "process.lock")


def adopt(store: Store, wanted: Mapping[str, Recipe]) -> None:
    """Make these the store's recipes, and queue what that changes."""
    with working_on(store):
        had = calibrations.recipes(store)
        for name, recipe in wanted.items():
            if recipe == had.get(name):
                continue
            with store.transaction():
                calibrations.put_recipe(store, recipe)
                # In a new store every hour is stale already.
                resample = recipe.sampling != had[name].sampling if name in had else bool(had)
                if resample and (span := readings.span(store, name)):
                    readings.mark_stale(store, name, span[0], moment(micros(span[1]) + 1))
                recalibrate(store, recipe, tables.read(store, "runs", name))
                minutes.redo(store, name, tables.EVER, tables.NEVER)
            if name in had:
                log.info("%s: its settings have changed, so its hours are made again", name)


def catch_up(
    store: Store,
    now: datetime,
    *,
    limit: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> int:
    """`process`, by the recipes that the store already has.

    Hours that need a damaged file stay stale, and the error is raised when the others are done.
    """
    if not readings.stale(store, now, 1) and not minutes.count_to_redo(store):
        return 0
    damaged: _Damaged = {}
    made = _take_on_stale(store, now, limit, damaged, progress)
    passed_over = 0
    while not made and len(damaged) > passed_over:
        passed_over = len(damaged)
        made = _take_on_stale(store, now, limit, damaged, progress)
    backlog = made and not damaged and readings.stale(store, now, 1)
    if backlog and limit and minutes.count_to_redo(store) * HOUR < _MINUTES_AT_ONCE:
        return made  # in a backlog, redo by the week: that costs little more than a day
    redone = 0
    while limit is None or redone < limit * _REDONE_FOR_EACH_STALE:
        if not (count := _redo_next(store)):
            break
        redone += count
        if progress:
            progress(made + redone, made + redone + minutes.count_to_redo(store))
    if damaged:
        raise next(iter(damaged.values()))
    return made or redone


def _take_on_stale(
    store: Store,
    now: datetime,
    limit: int | None,
    damaged: _Damaged,
    progress: Callable[[int, int], None] | None,
) -> int:
    """Read the raw readings of stale hours. The valve's go first, as they make others stale."""
    made = 0
    for valve in (True, False):
        stale = readings.stale(store, now, None if limit is None else limit - made + len(damaged))
        stale = [h for h in stale if (h.instrument == VALVE) == valve and h not in damaged]
        total = 2 * (made + len(stale))  # making the minutes is about half the work
        for stretch in _stretches(stale):
            try:
                if valve:
                    _note_switches(store, stretch)
                else:
                    _make_minutes(store, stretch, now)
            except DamagedDayError as error:
                damaged |= dict.fromkeys(stretch, error)
                continue
            made += len(stretch)
            if progress and not valve:
                progress(made, total)
    return made


def _stretches(stale: Sequence[readings.StaleHour]) -> Iterator[list[readings.StaleHour]]:
    """Stale hours in unbroken stretches, each of one instrument."""
    stretch: list[readings.StaleHour] = []
    for each in sorted(stale, key=lambda each: (each.instrument, each.hour)):
        follows = stretch and (stretch[-1].instrument, _span(stretch)[1]) == (
            each.instrument,
            micros(each.hour),
        )
        if stretch and (not follows or len(stretch) == _RAW_AT_ONCE):
            yield stretch
            stretch = []
        stretch.append(each)
    if stretch:
        yield stretch


def _span(stretch: Sequence[readings.StaleHour]) -> tuple[int, int]:
    return micros(stretch[0].hour), micros(stretch[-1].hour) + HOUR


def _note_switches(store: Store, stretch: Sequence[readings.StaleHour]) -> None:
    """Keep a driven valve's changes of position. Each holds for the analysers until the next."""
    start, end = _span(stretch)
    with working_on(store):
        raw = readings.read(store, VALVE, moment(start), moment(end))
        position = raw.reindex(columns=["position"])["position"]
        state = pd.DataFrame({"at": position.fillna(-1), "hour": ticks(raw.index) // HOUR})
        switches = position[state.diff().ne(0).any(axis=1)].reset_index()
        with store.transaction():
            if tables.replace(store, "switches", VALVE, switches, start, end).times:
                later = ticks(tables.read_around(store, "switches", VALVE, end, end)["time"])
                until = min(later[later >= end], default=_FAR_FUTURE)
                for recipe in calibrations.recipes(store).values():
                    if recipe.sampling.valve == "driven":
                        readings.mark_stale(store, recipe.instrument, moment(start), moment(until))
            readings.mark_fresh(store, stretch)


def _make_minutes(store: Store, stretch: Sequence[readings.StaleHour], now: datetime) -> None:
    name, (start, end) = stretch[0].instrument, _span(stretch)
    with working_on(store):
        if (recipe := calibrations.recipes(store).get(name)) is None:
            readings.mark_fresh(store, stretch)  # `adopt` marks them again, if it is ever named
            return
        sampling = recipe.sampling
        back = length(sampling.look_back)
        # These readings bear on the first minutes after them, which may be made already.
        reach = max(min(end - (-back // HOUR * HOUR), micros(now) // HOUR * HOUR), end)
        raw = readings.read(store, name, moment(start - back), moment(reach), channels(sampling))
        end = int(np.max(ticks(raw.index) // HOUR * HOUR + HOUR, initial=end))
        switches = tables.read_around(store, "switches", VALVE, start - back, end)
        made = minute_means(raw, sampling, switches.set_index("time")["position"])
        with store.transaction():
            minutes.replace(store, name, within(made, start, end), start, end)
            readings.mark_fresh(store, stretch)


def _redo_next(store: Store) -> int:
    """Redo some hours, and return how many. Sensors come last, as others' hours move theirs."""
    with working_on(store):
        known = calibrations.recipes(store)
        for recipe in sorted(known.values(), key=lambda recipe: recipe.reference is not None):
            if hours := minutes.to_redo(store, recipe.instrument, _MINUTES_AT_ONCE):
                remake(store, known, recipe, hours[0], hours[-1] + HOUR)
                return len(hours)
    return 0
