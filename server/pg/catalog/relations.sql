-- The part of PostgreSQL's catalog that clients read, as SQLite tables. Names ignore letter case,
-- as they do everywhere in Tessera. The tables marked "always empty" are of things that it lacks.

ATTACH ':memory:' AS pg_catalog;
ATTACH ':memory:' AS information_schema;

CREATE TABLE pg_catalog.pg_namespace (oid INT, nspname TEXT, nspowner INT DEFAULT 10, nspacl TEXT);
INSERT INTO pg_namespace (oid, nspname) VALUES (11, 'pg_catalog'), (2200, 'public'), (13000, 'information_schema');

CREATE TABLE pg_catalog.pg_am (oid INT, amname TEXT, amtype TEXT);
INSERT INTO pg_am VALUES (2, 'parquet', 't');

CREATE TABLE pg_catalog.pg_settings (name TEXT COLLATE NOCASE, setting TEXT);

CREATE TABLE pg_catalog.pg_database (
    oid INT DEFAULT 5, datname TEXT, datdba INT DEFAULT 10, encoding INT DEFAULT 6, datlocprovider TEXT DEFAULT 'c',
    datistemplate BOOL DEFAULT 0, datallowconn BOOL DEFAULT 1, datconnlimit INT DEFAULT -1, dattablespace INT DEFAULT 0,
    datcollate TEXT DEFAULT 'C', datctype TEXT DEFAULT 'C', daticulocale TEXT, daticurules TEXT, datacl TEXT
);

CREATE TABLE pg_catalog.pg_class (
    oid INT PRIMARY KEY, relname TEXT COLLATE NOCASE, relnamespace INT DEFAULT 2200, reltype INT DEFAULT 0,
    reloftype INT DEFAULT 0, relowner INT DEFAULT 10, relam INT DEFAULT 2, reltablespace INT DEFAULT 0, relpages INT,
    reltuples REAL, reltoastrelid INT DEFAULT 0, relhasindex BOOL DEFAULT 0, relisshared BOOL DEFAULT 0,
    relpersistence TEXT DEFAULT 'p', relkind TEXT DEFAULT 'r', relnatts INT, relchecks INT DEFAULT 0,
    relhasrules BOOL DEFAULT 0, relhastriggers BOOL DEFAULT 0, relhassubclass BOOL DEFAULT 0,
    relrowsecurity BOOL DEFAULT 0, relforcerowsecurity BOOL DEFAULT 0, relispopulated BOOL DEFAULT 1,
    relreplident TEXT DEFAULT 'd', relispartition BOOL DEFAULT 0, relacl TEXT, reloptions TEXT, relpartbound TEXT
);

CREATE TABLE pg_catalog.pg_attribute (
    attrelid INT, attname TEXT COLLATE NOCASE, atttypid INT, attlen INT, attnum INT, atttypmod INT,
    attndims INT DEFAULT 0, attstorage TEXT DEFAULT 'p', attcompression TEXT DEFAULT '', attnotnull BOOL DEFAULT 0,
    atthasdef BOOL DEFAULT 0, attidentity TEXT DEFAULT '', attgenerated TEXT DEFAULT '', attisdropped BOOL DEFAULT 0,
    attislocal BOOL DEFAULT 1, attinhcount INT DEFAULT 0, attstattarget INT DEFAULT -1, attcollation INT DEFAULT 0,
    attacl TEXT, attoptions TEXT, attfdwoptions TEXT,
    PRIMARY KEY (attrelid, attnum)
);

CREATE TABLE pg_catalog.pg_type (
    oid INT PRIMARY KEY, typname TEXT, typnamespace INT DEFAULT 11, typowner INT DEFAULT 10, typlen INT,
    typtype TEXT DEFAULT 'b', typcategory TEXT, typisdefined BOOL DEFAULT 1, typdelim TEXT DEFAULT ',',
    typrelid INT DEFAULT 0, typelem INT DEFAULT 0, typarray INT, typinput TEXT, typstorage TEXT DEFAULT 'p',
    typnotnull BOOL DEFAULT 0, typbasetype INT DEFAULT 0, typtypmod INT DEFAULT -1, typndims INT DEFAULT 0,
    typcollation INT DEFAULT 0, typdefault TEXT
);

CREATE TABLE pg_catalog.pg_tables (
    schemaname TEXT DEFAULT 'public', tablename TEXT COLLATE NOCASE, tableowner TEXT, tablespace TEXT,
    hasindexes BOOL DEFAULT 0, hasrules BOOL DEFAULT 0, hastriggers BOOL DEFAULT 0, rowsecurity BOOL DEFAULT 0
);

CREATE TABLE information_schema.schemata (catalog_name TEXT, schema_name TEXT, schema_owner TEXT);

CREATE TABLE information_schema.tables (
    table_catalog TEXT, table_schema TEXT DEFAULT 'public', table_name TEXT COLLATE NOCASE,
    table_type TEXT DEFAULT 'BASE TABLE', is_insertable_into TEXT DEFAULT 'YES'
);

CREATE TABLE information_schema.columns (
    table_catalog TEXT, table_schema TEXT DEFAULT 'public', table_name TEXT COLLATE NOCASE,
    column_name TEXT COLLATE NOCASE, ordinal_position INT, column_default TEXT, is_nullable TEXT DEFAULT 'YES',
    data_type TEXT, character_maximum_length INT, numeric_precision INT, numeric_scale INT, datetime_precision INT,
    collation_name TEXT, udt_schema TEXT DEFAULT 'pg_catalog', udt_name TEXT, is_identity TEXT DEFAULT 'NO',
    is_generated TEXT DEFAULT 'NEVER'
);

-- always empty
CREATE TABLE pg_catalog.pg_attrdef (oid, adrelid, adnum, adbin);
CREATE TABLE pg_catalog.pg_collation (oid, collname, collnamespace);
CREATE TABLE pg_catalog.pg_constraint (oid, conname, connamespace, contype, conrelid, contypid, conindid, confrelid, conkey, confkey);
CREATE TABLE pg_catalog.pg_depend (classid, objid, objsubid, refclassid, refobjid, refobjsubid, deptype);
CREATE TABLE pg_catalog.pg_description (objoid, classoid, objsubid, description);
CREATE TABLE pg_catalog.pg_enum (oid, enumtypid, enumsortorder, enumlabel);
CREATE TABLE pg_catalog.pg_extension (oid, extname, extnamespace, extversion);
CREATE TABLE pg_catalog.pg_index (indexrelid, indrelid, indisunique, indisprimary, indkey);
CREATE TABLE pg_catalog.pg_indexes (schemaname, tablename, indexname, indexdef);
CREATE TABLE pg_catalog.pg_inherits (inhrelid, inhparent, inhseqno);
CREATE TABLE pg_catalog.pg_matviews (schemaname, matviewname, matviewowner, definition);
CREATE TABLE pg_catalog.pg_opclass (oid, opcname, opcdefault);
CREATE TABLE pg_catalog.pg_policy (oid, polname, polrelid);
CREATE TABLE pg_catalog.pg_proc (oid, proname, pronamespace, prokind, prorettype);
CREATE TABLE pg_catalog.pg_publication (oid, pubname, puballtables);
CREATE TABLE pg_catalog.pg_range (rngtypid, rngsubtype);
CREATE TABLE pg_catalog.pg_rewrite (oid, rulename, ev_class);
CREATE TABLE pg_catalog.pg_roles (oid, rolname);
CREATE TABLE pg_catalog.pg_sequence (seqrelid, seqtypid);
CREATE TABLE pg_catalog.pg_statistic_ext (oid, stxrelid, stxname);
CREATE TABLE pg_catalog.pg_tablespace (oid, spcname);
CREATE TABLE pg_catalog.pg_trigger (oid, tgrelid, tgname);
CREATE TABLE pg_catalog.pg_views (schemaname, viewname, viewowner, definition);
CREATE TABLE information_schema.key_column_usage (constraint_schema, constraint_name, table_schema, table_name, column_name, ordinal_position);
CREATE TABLE information_schema.table_constraints (constraint_schema, constraint_name, table_schema, table_name, constraint_type);
CREATE TABLE information_schema.views (table_catalog, table_schema, table_name, view_definition);
