-- Format 1. The JSON in each `record` is described by the Rust type that is named beside it.

-- Single values: `settings` (Settings) and `usage` (hits per view).
CREATE TABLE state (
    name   TEXT PRIMARY KEY,
    record TEXT NOT NULL
) STRICT;

CREATE TABLE tables (
    key     TEXT PRIMARY KEY, -- the name in lower case
    name    TEXT NOT NULL,
    columns BLOB NOT NULL,    -- an Arrow IPC stream without batches
    record  TEXT NOT NULL     -- a list of TableFileRecord
) STRICT;

CREATE TABLE views (
    id     INTEGER PRIMARY KEY,
    record TEXT NOT NULL      -- ViewRecord
) STRICT;

CREATE TABLE workload (
    shape  TEXT PRIMARY KEY,
    record TEXT NOT NULL      -- Entry
) STRICT;

CREATE TABLE decisions (
    id     INTEGER PRIMARY KEY AUTOINCREMENT,
    record TEXT NOT NULL      -- Decision
) STRICT;
