-- What a daemon has to say of itself, for `status`, the health checks and the dashboard.
CREATE TABLE status (
    key TEXT PRIMARY KEY,
    value TEXT NOT NULL  -- JSON
) WITHOUT ROWID;
