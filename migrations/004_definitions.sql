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

-- The PostgreSQL clients of an existing folder keep the dialect that they were written for.
INSERT INTO state SELECT 'pg_dialect', '"tessera"' FROM pragma_user_version WHERE user_version > 0;
