"""Reads the files that instruments, loggers and data centres write."""

from daq.files.reading import read
from daq.files.record import FileError, ReadOptions, Record
from daq.files.sources import expand
from daq.files.table import Table, read_table

__all__ = ["FileError", "ReadOptions", "Record", "Table", "expand", "read", "read_table"]
