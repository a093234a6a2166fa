"""Small facts that a daemon leaves for other processes to read."""

import json
from typing import Any

from lightkeeper.store.database import Store


def put(store: Store, key: str, value: Any) -> None:
    """Keep a JSON value under `key`; None removes it. An unchanged value costs no write."""
    if value == get(store, key):
        return
    if value is None:
        store.db.execute("DELETE FROM status WHERE key = ?", (key,))
    else:
        store.db.execute("REPLACE INTO status VALUES (?, ?)", (key, json.dumps(value)))


def get(store: Store, key: str) -> Any:
    row = store.db.execute("SELECT value FROM status WHERE key = ?", (key,)).fetchone()
    return json.loads(row[0]) if row else None
