-- Format 4. A table outside `public` has `schema/name` as its name and its key. The Arrow metadata of its columns holds
-- comments, defaults and declared keys.

CREATE TABLE schemas (
    key    TEXT PRIMARY KEY, -- the name in lower case
    record TEXT NOT NULL     -- Schema
) STRICT;

CREATE TABLE sql_views (
    key    TEXT PRIMARY KEY, -- as a table's
    record TEXT NOT NULL     -- SqlView
) STRICT;

-- The files of small changes. Each is Parquet, and its record says that it is here.
CREATE TABLE log (
    name  TEXT PRIMARY KEY,
    bytes BLOB NOT NULL
) STRICT;

-- The rows that one commit has deleted from one file of a table.
CREATE TABLE delete_marks (
    id       INTEGER PRIMARY KEY, -- in the order of the commits
    file     TEXT NOT NULL,
    rows     BLOB NOT NULL,       -- their places in the file, as a portable Roaring bitmap
    checksum INTEGER NOT NULL     -- its CRC-32
) STRICT;
CREATE INDEX delete_marks_by_file ON delete_marks (file);

CREATE TABLE boards (
    name   TEXT PRIMARY KEY,
    record TEXT NOT NULL -- SavedBoard
) STRICT;

CREATE TABLE tokens (
    name   TEXT PRIMARY KEY,
    record TEXT NOT NULL -- NamedToken, and the SHA-256 of its secret
) STRICT;

-- The files whose rows a table has been given, so that none is loaded twice.
CREATE TABLE loaded_files (
    table_key TEXT NOT NULL,
    location  TEXT NOT NULL, -- its path or URL, as the client has it
    bytes     INTEGER NOT NULL,
    PRIMARY KEY (table_key, location)
) STRICT, WITHOUT ROWID;

-- An earlier release may have given a column a type that its old values do not fit.
INSERT INTO state SELECT 'types_to_mend', 'true' FROM pragma_user_version WHERE user_version > 0;

-- The PostgreSQL clients of an existing folder keep the dialect that they were written for.
INSERT INTO state SELECT 'pg_dialect', '"tessera"' FROM pragma_user_version WHERE user_version > 0;
