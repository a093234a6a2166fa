"""Reads any mix of files as one stream of records in time order."""

import heapq
import itertools
import logging
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, replace

from daq.files import formats
from daq.files.record import FileError, ReadOptions, Record, UnknownFormatError
from daq.files.sources import Paths, Source, sources

log = logging.getLogger(__name__)

PIECE = 200_000  # rows
_AHEAD_FILES, _AHEAD_BYTES = 8, 32 << 20
_KEPT_VALUES = 10_000_000
_NAMED_FILES = 10
_NO_OPTIONS = ReadOptions()


@dataclass
class _File:
    source: Source
    start: int  # nanoseconds
    records: list[Record] | None = None
    loading: Future[list[Record]] | None = None


def read(
    paths: Paths,
    options: ReadOptions = _NO_OPTIONS,
    *,
    channels: Collection[str] | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Iterator[Record]:
    """The readings in these files, folders, glob patterns and archives, whatever their formats.

    Records come in the order of their first time stamps, hold at most `PIECE` rows, and overlap
    where files do. `channels` limits the columns read from Picarro logs, which have dozens.
    `progress` is told how many files are done, out of how many. What was skipped or assumed is
    logged. Raises FileError, and nothing else, for a file that cannot be read.
    """

    def load(source: Source) -> list[Record]:
        return formats.read(source, options, channels)

    with ExitStack() as stack:
        report = stack.enter_context(_Report())
        files = _survey(sources(paths, stack), load, report)
        pool = stack.enter_context(ThreadPoolExecutor(2))
        waiting: list[tuple[int, int, Record]] = []
        order = itertools.count()
        for done, file in enumerate(files):
            while waiting and waiting[0][0] < file.start:
                yield heapq.heappop(waiting)[2]
            _load_ahead(files[done : done + _AHEAD_FILES], pool, load)
            records = file.loading.result() if file.loading else file.records or []
            file.loading = file.records = None
            report.add(records)
            for piece in _pieces(records):
                heapq.heappush(waiting, (_start([piece]), next(order), piece))
            if progress:
                progress(done + 1, len(files))
        while waiting:
            yield heapq.heappop(waiting)[2]


def _survey(
    found: list[Source], load: Callable[[Source], list[Record]], report: "_Report"
) -> list[_File]:
    """The files that hold readings, by first stamp. Those read to learn it are kept if they fit."""
    files, room = [], _KEPT_VALUES
    for source in found:
        try:
            if (start := formats.quick_start(source)) is not None:
                files.append(_File(source, start))
                continue
            records = load(source)
        except UnknownFormatError as error:
            if len(found) == 1 or (source.named and source.size):
                raise
            report.warn(f"passed over {error}")
            continue
        room -= sum(record.table.size for record in records)
        files.append(_File(source, _start(records), records if room > 0 or not files else None))
    if not files:
        places = ", ".join(sorted({str(source.path.parent) for source in found})[:3])
        raise FileError(f"found no file of readings in {places or 'what was given'}")
    return sorted(files, key=lambda file: file.start)


def _load_ahead(
    files: list[_File], pool: ThreadPoolExecutor, load: Callable[[Source], list[Record]]
) -> None:
    room = _AHEAD_BYTES
    for file in files:
        room -= file.source.size
        if file.records is None and file.loading is None and (room > 0 or file is files[0]):
            file.loading = pool.submit(load, file.source)


def _start(records: list[Record]) -> int:
    return min((r.table.index[0].value for r in records if len(r.table)), default=0)


def _pieces(records: list[Record]) -> Iterator[Record]:
    for record in records:
        if 0 < len(record.table) <= PIECE:
            yield record
            continue
        for first in range(0, len(record.table), PIECE):
            yield replace(record, table=record.table.iloc[first : first + PIECE])
            record = replace(record, skipped={}, notes=())


class _Report(ExitStack):
    """Logs what was skipped and assumed, without a line for each of a year's files."""

    def __init__(self) -> None:
        super().__init__()
        self._warnings = 0
        self._notes: set[str] = set()
        self._unnamed: Counter[str] = Counter()
        self.callback(self._sum_up)

    def warn(self, message: str) -> bool:
        self._warnings += 1
        if self._warnings <= _NAMED_FILES:
            log.warning("%s", message)
        return self._warnings <= _NAMED_FILES

    def add(self, records: list[Record]) -> None:
        for record in records:
            for note in record.notes:
                if note not in self._notes:
                    self._notes.add(note)
                    log.info("%s: %s", record.source, note)
            if record.skipped and not self.warn(
                f"{record.source}: skipped {_listed(Counter(record.skipped))}"
            ):
                self._unnamed.update(record.skipped)

    def _sum_up(self) -> None:
        if (more := self._warnings - _NAMED_FILES) > 0:
            detail = f": {_listed(self._unnamed)}" if self._unnamed else ""
            log.warning("skipped all or part of %d more files%s", more, detail)


def _listed(counts: Counter[str]) -> str:
    return ", ".join(f"{cause} ({count:,})" for cause, count in counts.items())
