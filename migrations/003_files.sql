-- Format 3. Each file of a table has a row, so that a commit writes only those that it changes.

CREATE TABLE files (
    id         INTEGER PRIMARY KEY, -- a table's rows are in the order of its files
    table_key  TEXT NOT NULL,
    name       TEXT NOT NULL,
    record     TEXT NOT NULL,       -- TableFileRecord
    statistics TEXT,                -- a list of ColumnStatistics; NULL until upkeep has read an earlier format's file
    UNIQUE (table_key, name)
) STRICT;

INSERT INTO files (table_key, name, record)
SELECT tables.key, file.value ->> '$.file.name', file.value
FROM tables, json_each(tables.record) AS file
ORDER BY tables.key, file.key;

ALTER TABLE tables DROP COLUMN record;

-- What the files of a table that was cut into fragments share. Their records name it by its id.
CREATE TABLE cuts (
    table_key TEXT PRIMARY KEY,
    record    TEXT NOT NULL,        -- Cuts
    classes   BLOB NOT NULL         -- Cuts::encoded_classes
) STRICT;
