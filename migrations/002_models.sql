-- Format 2. `state` may also hold `placement` (Placement), if the files are in an object store.

CREATE TABLE models (
    id      INTEGER PRIMARY KEY AUTOINCREMENT,
    summary TEXT NOT NULL,    -- ModelSummary
    record  TEXT NOT NULL     -- Model
) STRICT;
