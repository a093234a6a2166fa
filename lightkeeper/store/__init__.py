"""What a station or a hub keeps in its data folder: one SQLite file, and Parquet beside it."""

from lightkeeper.store.database import Store

__all__ = ["Store"]
