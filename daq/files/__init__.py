"""Reads the files that instruments, loggers and data centres write."""

from daq.files.reading import read
from daq.files.record import FileError, ReadOptions, Record
from daq.files.sources import expand

__all__ = ["FileError", "ReadOptions", "Record", "expand", "read"]
