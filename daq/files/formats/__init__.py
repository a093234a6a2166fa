"""Recognises a file by its content and hands it to the reader of its format."""

from collections.abc import Collection

from daq.files.formats import gcwerks, picarro
from daq.files.record import ReadOptions, Record, UnknownFormatError
from daq.files.sources import Source


def quick_start(source: Source) -> int | None:
    return picarro.quick_start(source)


def read(source: Source, options: ReadOptions, channels: Collection[str] | None) -> list[Record]:
    head = source.head(4096)
    if b"EPOCH_TIME" in head:
        return picarro.read(source, options, channels)
    if b"stdev" in head and b"port" in head:
        return gcwerks.read(source, options)
    raise UnknownFormatError(f"{source}: not a Picarro log or a GCWerks file")
