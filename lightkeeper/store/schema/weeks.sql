-- A hub's windows, and what became of each.
CREATE TABLE weeks (
    name TEXT PRIMARY KEY,
    start INTEGER NOT NULL,
    "end" INTEGER NOT NULL,
    due INTEGER NOT NULL,
    state TEXT NOT NULL,
    reason TEXT,
    -- These describe the last inversion that succeeded, if any did.
    fingerprint TEXT,
    coverage REAL,
    summary TEXT
) WITHOUT ROWID;
