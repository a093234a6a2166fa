"""Reads the files that instruments, loggers and data centres write.

`expand`, `read_table` and `Table` serve the rest of this project, and are not public.
"""

from daq.files.reading import read
from daq.files.record import FileError, ReadOptions, Record
from daq.files.sources import expand as expand
from daq.files.table import Table as Table
from daq.files.table import read_table as read_table

__all__ = ["FileError", "ReadOptions", "Record", "read"]
