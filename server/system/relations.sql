-- The part of PostgreSQL's catalog that clients read, as SQLite tables. Names ignore letter case, as they do everywhere
-- in Tessera. A type is PostgreSQL's name for it, with an underscore in front for an array. A vector has none.

CREATE TABLE pg_catalog.pg_namespace (oid OID, nspname TEXT COLLATE NOCASE, nspowner OID DEFAULT 10, nspacl _TEXT);

CREATE TABLE pg_catalog.pg_am (oid OID, amname TEXT, amtype CHAR);

CREATE TABLE pg_catalog.pg_settings (name TEXT COLLATE NOCASE, setting TEXT, unit TEXT, category TEXT, short_desc TEXT);

CREATE TABLE pg_catalog.pg_database (
    oid OID DEFAULT 5, datname TEXT, datdba OID DEFAULT 10, encoding INT4 DEFAULT 6, datlocprovider CHAR DEFAULT 'c',
    datistemplate BOOL DEFAULT 0, datallowconn BOOL DEFAULT 1, datconnlimit INT4 DEFAULT -1, dattablespace OID DEFAULT 0,
    datcollate TEXT DEFAULT 'C', datctype TEXT DEFAULT 'C', daticulocale TEXT, daticurules TEXT, datacl _TEXT
);

CREATE TABLE pg_catalog.pg_roles (
    oid OID DEFAULT 10, rolname TEXT, rolsuper BOOL DEFAULT 0, rolinherit BOOL DEFAULT 1, rolcreaterole BOOL DEFAULT 0,
    rolcreatedb BOOL DEFAULT 0, rolcanlogin BOOL DEFAULT 1, rolreplication BOOL DEFAULT 0, rolconnlimit INT4 DEFAULT -1,
    rolvaliduntil TIMESTAMPTZ, rolbypassrls BOOL DEFAULT 0
);

CREATE TABLE pg_catalog.pg_user (usename TEXT, usesysid OID DEFAULT 10, usecreatedb BOOL DEFAULT 0, usesuper BOOL DEFAULT 0);

CREATE TABLE pg_catalog.pg_class (
    oid OID PRIMARY KEY, relname TEXT COLLATE NOCASE, relnamespace OID, reltype OID DEFAULT 0, reloftype OID DEFAULT 0,
    relowner OID DEFAULT 10, relam OID, relfilenode OID DEFAULT 0, reltablespace OID DEFAULT 0, relpages INT4 DEFAULT 0,
    reltuples FLOAT4 DEFAULT -1, reltoastrelid OID DEFAULT 0, relhasindex BOOL DEFAULT 0, relisshared BOOL DEFAULT 0,
    relpersistence CHAR, relkind CHAR, relnatts INT2, relchecks INT2 DEFAULT 0, relhasrules BOOL DEFAULT 0,
    relhastriggers BOOL DEFAULT 0, relhassubclass BOOL DEFAULT 0, relrowsecurity BOOL DEFAULT 0,
    relforcerowsecurity BOOL DEFAULT 0, relispopulated BOOL DEFAULT 1, relreplident CHAR DEFAULT 'd',
    relispartition BOOL DEFAULT 0, relacl _TEXT, reloptions _TEXT, relpartbound TEXT
);

CREATE TABLE pg_catalog.pg_attribute (
    attrelid OID, attname TEXT COLLATE NOCASE, atttypid OID, attlen INT2, attnum INT2, atttypmod INT4,
    attndims INT2 DEFAULT 0, attstorage CHAR DEFAULT 'p', attcompression CHAR DEFAULT '', attnotnull BOOL DEFAULT 0,
    atthasdef BOOL, attidentity CHAR DEFAULT '', attgenerated CHAR DEFAULT '', attisdropped BOOL DEFAULT 0,
    attislocal BOOL DEFAULT 1, attinhcount INT2 DEFAULT 0, attstattarget INT2 DEFAULT -1, attcollation OID DEFAULT 0,
    attacl _TEXT, attoptions _TEXT, attfdwoptions _TEXT,
    PRIMARY KEY (attrelid, attnum)
);

CREATE TABLE pg_catalog.pg_attrdef (oid OID, adrelid OID, adnum INT2, adbin TEXT);

CREATE TABLE pg_catalog.pg_description (objoid OID, classoid OID, objsubid INT4, description TEXT);

CREATE TABLE pg_catalog.pg_type (
    oid OID PRIMARY KEY, typname TEXT, typnamespace OID DEFAULT 11, typowner OID DEFAULT 10, typlen INT2,
    typbyval BOOL DEFAULT 0, typtype CHAR DEFAULT 'b', typcategory CHAR, typispreferred BOOL DEFAULT 0,
    typisdefined BOOL DEFAULT 1, typdelim CHAR DEFAULT '', typrelid OID DEFAULT 0, typelem OID, typarray OID,
    typinput REGPROC, typoutput REGPROC, typreceive REGPROC, typsend REGPROC, typalign CHAR DEFAULT 'i',
    typstorage CHAR DEFAULT 'p', typnotnull BOOL DEFAULT 0, typbasetype OID DEFAULT 0, typtypmod INT4 DEFAULT -1,
    typndims INT4 DEFAULT 0, typcollation OID DEFAULT 0, typdefault TEXT, typacl _TEXT
);

CREATE TABLE pg_catalog.pg_proc (
    oid OID, proname TEXT, pronamespace OID DEFAULT 11, proowner OID DEFAULT 10, prolang OID DEFAULT 12,
    prokind CHAR DEFAULT 'f', proretset BOOL DEFAULT 0, prorettype OID, proargtypes, proallargtypes _OID,
    proargmodes _TEXT, proargnames _TEXT, prosrc TEXT, proacl _TEXT
);

CREATE TABLE pg_catalog.pg_constraint (
    oid OID, conname TEXT, connamespace OID, contype CHAR, condeferrable BOOL DEFAULT 0, condeferred BOOL DEFAULT 0,
    convalidated BOOL DEFAULT 0, conrelid OID, contypid OID DEFAULT 0, conindid OID, conparentid OID DEFAULT 0,
    confrelid OID DEFAULT 0, confupdtype CHAR DEFAULT ' ', confdeltype CHAR DEFAULT ' ', confmatchtype CHAR DEFAULT ' ',
    conislocal BOOL DEFAULT 1, coninhcount INT2 DEFAULT 0, connoinherit BOOL DEFAULT 1, conkey _INT2, confkey _INT2,
    conbin TEXT
);

CREATE TABLE pg_catalog.pg_index (
    indexrelid OID, indrelid OID, indnatts INT2, indnkeyatts INT2, indisunique BOOL DEFAULT 1,
    indnullsnotdistinct BOOL DEFAULT 0, indisprimary BOOL, indisexclusion BOOL DEFAULT 0, indimmediate BOOL DEFAULT 1,
    indisclustered BOOL DEFAULT 0, indisvalid BOOL DEFAULT 1, indisready BOOL DEFAULT 1, indislive BOOL DEFAULT 1,
    indisreplident BOOL DEFAULT 0, indkey TEXT, indcollation TEXT, indclass TEXT, indoption TEXT, indexprs TEXT, indpred TEXT
);

CREATE TABLE pg_catalog.pg_indexes (schemaname TEXT COLLATE NOCASE, tablename TEXT COLLATE NOCASE, indexname TEXT, tablespace TEXT, indexdef TEXT);

CREATE TABLE pg_catalog.pg_tables (
    schemaname TEXT COLLATE NOCASE, tablename TEXT COLLATE NOCASE, tableowner TEXT, tablespace TEXT,
    hasindexes BOOL DEFAULT 0, hasrules BOOL DEFAULT 0, hastriggers BOOL DEFAULT 0, rowsecurity BOOL DEFAULT 0
);

CREATE TABLE pg_catalog.pg_views (schemaname TEXT COLLATE NOCASE, viewname TEXT COLLATE NOCASE, viewowner TEXT, definition TEXT);

CREATE TABLE pg_catalog.pg_matviews (
    schemaname TEXT COLLATE NOCASE, matviewname TEXT COLLATE NOCASE, matviewowner TEXT, tablespace TEXT,
    hasindexes BOOL DEFAULT 0, ispopulated BOOL DEFAULT 1, definition TEXT
);

CREATE TABLE pg_catalog.pg_stat_user_tables (
    relid OID, schemaname TEXT COLLATE NOCASE, relname TEXT COLLATE NOCASE, seq_scan INT8, idx_scan INT8, n_tup_ins INT8,
    n_tup_upd INT8, n_tup_del INT8, n_live_tup INT8, n_dead_tup INT8 DEFAULT 0, last_vacuum TIMESTAMPTZ,
    last_autovacuum TIMESTAMPTZ, last_analyze TIMESTAMPTZ, last_autoanalyze TIMESTAMPTZ
);

CREATE TABLE pg_catalog.pg_stat_activity (
    datid OID DEFAULT 5, datname TEXT, pid INT4, usesysid OID DEFAULT 10, usename TEXT, application_name TEXT,
    client_addr TEXT, client_port INT4, backend_start TIMESTAMPTZ, xact_start TIMESTAMPTZ, query_start TIMESTAMPTZ,
    state_change TIMESTAMPTZ, wait_event_type TEXT, wait_event TEXT, state TEXT, query TEXT,
    backend_type TEXT DEFAULT 'client backend'
);

CREATE TABLE pg_catalog.pg_get_keywords (word TEXT, catcode CHAR, barelabel BOOL DEFAULT 0, catdesc TEXT);

CREATE TABLE information_schema.schemata (catalog_name TEXT, schema_name TEXT COLLATE NOCASE, schema_owner TEXT);

CREATE TABLE information_schema.tables (
    table_catalog TEXT, table_schema TEXT COLLATE NOCASE, table_name TEXT COLLATE NOCASE, table_type TEXT,
    is_insertable_into TEXT
);

CREATE TABLE information_schema.views (
    table_catalog TEXT, table_schema TEXT COLLATE NOCASE, table_name TEXT COLLATE NOCASE, view_definition TEXT,
    check_option TEXT DEFAULT 'NONE', is_updatable TEXT DEFAULT 'NO', is_insertable_into TEXT DEFAULT 'NO'
);

CREATE TABLE information_schema.columns (
    table_catalog TEXT, table_schema TEXT COLLATE NOCASE, table_name TEXT COLLATE NOCASE,
    column_name TEXT COLLATE NOCASE, ordinal_position INT4, column_default TEXT, is_nullable TEXT DEFAULT 'YES',
    data_type TEXT, character_maximum_length INT4, character_octet_length INT4, numeric_precision INT4,
    numeric_precision_radix INT4, numeric_scale INT4, datetime_precision INT4, character_set_name TEXT,
    collation_name TEXT, domain_name TEXT, udt_catalog TEXT, udt_schema TEXT DEFAULT 'pg_catalog', udt_name TEXT,
    is_identity TEXT DEFAULT 'NO', identity_generation TEXT, is_generated TEXT DEFAULT 'NEVER',
    generation_expression TEXT, is_updatable TEXT DEFAULT 'YES'
);

CREATE TABLE information_schema.table_constraints (
    constraint_catalog TEXT, constraint_schema TEXT COLLATE NOCASE, constraint_name TEXT, table_catalog TEXT,
    table_schema TEXT COLLATE NOCASE, table_name TEXT COLLATE NOCASE, constraint_type TEXT,
    is_deferrable TEXT DEFAULT 'NO', initially_deferred TEXT DEFAULT 'NO', enforced TEXT DEFAULT 'NO'
);

CREATE TABLE information_schema.key_column_usage (
    constraint_catalog TEXT, constraint_schema TEXT COLLATE NOCASE, constraint_name TEXT, table_catalog TEXT,
    table_schema TEXT COLLATE NOCASE, table_name TEXT COLLATE NOCASE, column_name TEXT COLLATE NOCASE,
    ordinal_position INT4, position_in_unique_constraint INT4
);

CREATE TABLE information_schema.constraint_column_usage (
    table_catalog TEXT, table_schema TEXT COLLATE NOCASE, table_name TEXT COLLATE NOCASE, column_name TEXT COLLATE NOCASE,
    constraint_catalog TEXT, constraint_schema TEXT COLLATE NOCASE, constraint_name TEXT
);

CREATE TABLE information_schema.referential_constraints (
    constraint_catalog TEXT, constraint_schema TEXT COLLATE NOCASE, constraint_name TEXT, unique_constraint_catalog TEXT,
    unique_constraint_schema TEXT COLLATE NOCASE, unique_constraint_name TEXT, match_option TEXT DEFAULT 'NONE',
    update_rule TEXT DEFAULT 'NO ACTION', delete_rule TEXT DEFAULT 'NO ACTION'
);

CREATE TABLE information_schema.character_sets (
    character_set_name TEXT DEFAULT 'UTF8', character_repertoire TEXT DEFAULT 'UCS', form_of_use TEXT DEFAULT 'UTF8',
    default_collate_catalog TEXT
);

-- always empty, being of things that Tessera lacks. dbt takes a SQL view that pg_depend lists to be dropped with the
-- table that it replaces, though here the view stays with the name.
CREATE TABLE pg_catalog.pg_auth_members (roleid, member, grantor, admin_option);
CREATE TABLE pg_catalog.pg_collation (oid, collname, collnamespace);
CREATE TABLE pg_catalog.pg_depend (classid, objid, objsubid, refclassid, refobjid, refobjsubid, deptype);
CREATE TABLE pg_catalog.pg_enum (oid, enumtypid, enumsortorder, enumlabel);
CREATE TABLE pg_catalog.pg_extension (oid, extname, extnamespace, extversion);
CREATE TABLE pg_catalog.pg_foreign_server (oid, srvname);
CREATE TABLE pg_catalog.pg_foreign_table (ftrelid, ftserver, ftoptions);
CREATE TABLE pg_catalog.pg_inherits (inhrelid, inhparent, inhseqno, inhdetachpending);
CREATE TABLE pg_catalog.pg_language (oid, lanname);
CREATE TABLE pg_catalog.pg_locks (locktype, database, relation, pid, mode, granted);
CREATE TABLE pg_catalog.pg_opclass (oid, opcname, opcdefault);
CREATE TABLE pg_catalog.pg_partitioned_table (partrelid, partstrat, partattrs);
CREATE TABLE pg_catalog.pg_policy (oid, polname, polrelid);
CREATE TABLE pg_catalog.pg_publication (oid, pubname, puballtables);
CREATE TABLE pg_catalog.pg_range (rngtypid OID, rngsubtype OID, rngmultitypid OID);
CREATE TABLE pg_catalog.pg_rewrite (oid, rulename, ev_class);
CREATE TABLE pg_catalog.pg_sequence (seqrelid, seqtypid);
CREATE TABLE pg_catalog.pg_shdescription (objoid, classoid, description);
CREATE TABLE pg_catalog.pg_statistic_ext (oid, stxrelid, stxname);
CREATE TABLE pg_catalog.pg_tablespace (oid, spcname);
CREATE TABLE pg_catalog.pg_trigger (oid, tgrelid, tgname);
CREATE TABLE information_schema.parameters (specific_schema, specific_name, ordinal_position, parameter_name, data_type);
CREATE TABLE information_schema.role_table_grants (grantor, grantee, table_catalog, table_schema, table_name, privilege_type);
CREATE TABLE information_schema.routines (specific_name, routine_catalog, routine_schema, routine_name, routine_type, data_type);
CREATE TABLE information_schema.sequences (sequence_catalog, sequence_schema, sequence_name);
CREATE TABLE information_schema.table_privileges (grantor, grantee, table_catalog, table_schema, table_name, privilege_type);
