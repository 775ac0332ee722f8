"""The catalog, beside PostgreSQL's. The queries use the tables, columns and functions that each tool's own do."""

import subprocess
from pathlib import Path

import pytest
from side_by_side import each, running_servers, statements
from wire import SYNC, bind, describe, execute, parse

SHOP = """
    create table stores (id int primary key, region text, opened date)
    create table sales (id bigint, store int, amount numeric(10, 2), weight float8, paid boolean default false,
        sold timestamptz, packed timestamp, note text default 'none')
    insert into stores values (1, 'east', '2020-01-01'), (2, 'west', null)
    insert into sales (id, store, amount) values (1, 1, 5), (2, 1, 6), (3, 2, 7)
    create schema mart
    create table mart."Daily Sales" (day date, "Total" numeric(12, 2), pieces smallint, unique (day))
    create view mart.large as select id, amount from sales where amount > 5
    create materialized view mart.totals as select store, count(*) as sold from sales group by store
    comment on table sales is 'One row a sale'
    comment on column sales.amount is 'With tax'
    comment on view mart.large is 'Above five'
    analyze
"""
JOIN = "select region, sum(amount) from sales join stores on store = stores.id group by region"
# Tools read the catalog's numbers and names without regard to their widths.
ALIKE = dict.fromkeys(["int2", "int4", "int8", "oid"], "integer") | dict.fromkeys(['"char"', "regproc"], "text")

TOOLS = {
    "Metabase": """
        select ns.nspname as schema, rel.relname as name, note.description, nullif(stats.n_live_tup, 0) as estimate,
            case rel.relkind when 'r' then 'table' when 'v' then 'view' when 'm' then 'stored' else null end as type
            from pg_catalog.pg_class as rel join pg_catalog.pg_namespace as ns on ns.oid = rel.relnamespace
            left join pg_catalog.pg_description as note
                on note.objoid = rel.oid and note.objsubid = 0 and note.classoid = 'pg_class'::regclass
            left join pg_stat_user_tables as stats
                on stats.schemaname = ns.nspname and stats.relname = rel.relname and rel.relkind = 'r'
            where ns.nspname !~ '^pg_' and ns.nspname <> 'information_schema'
                and rel.relkind in ('r', 'p', 'v', 'f', 'm')
        with readable as (
            select schemaname, tablename as name from pg_catalog.pg_tables
            union select schemaname, viewname from pg_catalog.pg_views
            union select schemaname, matviewname from pg_catalog.pg_matviews)
            select null as role, name as table,
            pg_catalog.has_any_column_privilege(current_user, '"' || schemaname || '"."' || replace(name, '"', '""')
                || '"', 'select') as select,
            pg_catalog.has_table_privilege(current_user, format('%I.%I', schemaname, name), 'DELETE') as delete
            from readable where schemaname in ('public', 'mart')
                and pg_catalog.has_schema_privilege(current_user, schemaname, 'usage')
        select "c"."table_name", "c"."column_name", "c"."ordinal_position" - 1 as "position", "c"."udt_schema",
            format('%s', "c"."udt_name") as "database-type", "keys"."column_name" is not null as "pk?",
            col_description(cast(cast(format('%I.%I', cast("c"."table_schema" as text), cast("c"."table_name" as text))
                as regclass) as oid), "c"."ordinal_position") as "comment",
            (column_default is not null and column_default like '%nextval(%') or is_identity <> 'NO' as "counts",
            column_default is null or lower(column_default) = 'null' as "bare", is_generated = 'ALWAYS' as "generated"
            from "information_schema"."columns" as "c" left join (
                select used.table_schema, used.table_name, used.column_name
                from information_schema.table_constraints as own join information_schema.key_column_usage as used
                    on own.constraint_name = used.constraint_name and own.table_schema = used.table_schema
                where own.constraint_type = 'PRIMARY KEY') as "keys"
                on keys.table_schema = c.table_schema and keys.table_name = c.table_name
                and keys.column_name = c.column_name
            where c.table_schema !~ '^information_schema|pg_'
        select column_name as name, udt_name as type, is_nullable = 'YES' as optional, column_default as fallback
            from information_schema.columns where table_name = 'large'
            union all select attname, typname, false, null from pg_class join pg_attribute on attrelid = pg_class.oid
            join pg_type on pg_type.oid = atttypid where relkind = 'm' and attnum >= 1 order by name
        select child.relname, here.attname, parent.relname, there.attname, ns.nspname from pg_constraint as link
            join pg_class as child on child.oid = link.conrelid join pg_class as parent on parent.oid = link.confrelid
            join pg_namespace as ns on ns.oid = link.connamespace
            join pg_attribute as here on here.attrelid = link.conrelid and here.attnum = any(link.conkey)
            join pg_attribute as there on there.attrelid = link.confrelid and there.attnum = any(link.confkey)
            where link.contype = 'f'::char
        select relname, trim(both '"' from pg_catalog.pg_get_indexdef(indexrelid, place, false)) as field from (
            select relname, indexrelid, (information_schema._pg_expandarray(indkey)).n as place
            from pg_catalog.pg_index join pg_catalog.pg_class on pg_class.oid = indrelid
            where pg_catalog.pg_get_expr(indpred, indrelid) is null and relname in ('stores', 'Daily Sales')) as keys
            where place = 1
        select nspname, typname from pg_type join pg_namespace as ns on ns.oid = typnamespace
            where pg_type.oid in (select distinct enumtypid from pg_enum)
        select true as "_" from "mart"."Daily Sales" where 1 <> 1 limit 0
        show timezone;
    """,
    "Grafana": """
        select current_setting('server_version_num')::int / 100 >= 1500 as recent
        select extversion from pg_extension where extname = 'timescaledb'
        set search_path = "$user", public
        select quote_ident(table_name) as "table", quote_ident(table_schema) in (
            select case when trim(path[place]) = '"$user"' then user else trim(path[place]) end
            from generate_series(array_lower(string_to_array(current_setting('search_path'), ','), 1),
                array_upper(string_to_array(current_setting('search_path'), ','), 1)) as place,
                string_to_array(current_setting('search_path'), ',') path) as is_in_path
            from information_schema.tables where table_schema not in ('information_schema', 'pg_catalog')
            order by case when table_schema = 'public' then 0 else 1 end, 1
        select quote_ident(column_name) as "column", data_type as "type" from information_schema.columns
            where case when array_length(parse_ident('mart.large'), 1) = 2
            then table_schema = (parse_ident('mart.large'))[1] and table_name = (parse_ident('mart.large'))[2] end
        select parse_ident('Mart."Daily Sales"'), array_length(parse_ident('sales'), 1)
    """,
    "Npgsql and Power BI": """
        select version() like 'PostgreSQL 1%' as known;
            select count(*) from pg_enum join pg_type on pg_type.oid = enumtypid
        select ns.nspname, own.oid, own.typname, own.typnotnull, member.oid as member, rel.relkind,
            case when reader.proname = 'array_recv' then 'a' else own.typtype end as kind,
            case own.typtype when 'r' then rngsubtype when 'd' then own.typbasetype
                when 'm' then (select rngtypid from pg_range where rngmultitypid = own.oid) end as base
            from pg_type as own join pg_namespace as ns on (ns.oid = own.typnamespace)
            left join pg_proc as reader on reader.oid = own.typreceive
            left join pg_class as rel on rel.oid = own.typrelid
            left join pg_type as member on member.oid = own.typelem left join pg_range on rngtypid = own.oid
            where own.typname in ('bool', 'int2', 'int4', 'int8', 'float4', 'float8', 'numeric', 'text', 'varchar',
                'date', 'time', 'timestamp', 'timestamptz', 'interval', 'bytea', 'oid', 'uuid', '_int4', '_text')
            order by case when reader.proname = 'array_recv' then 1 else 0 end, own.oid
        select own.oid, attname, atttypid from pg_type as own join pg_class as rel on rel.oid = own.typrelid
            join pg_attribute on attrelid = own.typrelid
            where own.typtype = 'c' and rel.relkind = 'c' and attnum > 0 and not attisdropped
        select oid, typname, typreceive::text, typsend::text, typbasetype, typrelid, typarray from pg_catalog.pg_type
            where (typreceive != 0 or typsend != 0) and typtype != 'r' and typreceive::text != 'array_recv'
            and oid in (16, 17, 20, 21, 23, 25, 700, 701, 1043, 1082, 1083, 1114, 1184, 1186, 1700)
        select character_set_name from INFORMATION_SCHEMA.character_sets
        select TABLE_SCHEMA, TABLE_NAME, TABLE_TYPE from INFORMATION_SCHEMA.tables
            where TABLE_SCHEMA not in ('information_schema', 'pg_catalog') order by TABLE_SCHEMA, TABLE_NAME
        select COLUMN_NAME, ORDINAL_POSITION, IS_NULLABLE, DATA_TYPE, NUMERIC_PRECISION, NUMERIC_SCALE,
            DATETIME_PRECISION from INFORMATION_SCHEMA.columns
            where TABLE_SCHEMA = 'public' and TABLE_NAME = 'sales' order by 2
        select child.table_name, child.column_name, parent.table_name, parent.column_name, child.ordinal_position,
            child.constraint_schema || '_' || child.constraint_name as name, update_rule, delete_rule
            from information_schema.referential_constraints as link
            join information_schema.key_column_usage as child on child.constraint_name = link.constraint_name
            join information_schema.key_column_usage as parent on parent.constraint_name = link.unique_constraint_name
                and parent.constraint_schema = link.unique_constraint_schema
                and parent.ordinal_position = child.position_in_unique_constraint
        select constraint_name, own.table_name, constraint_type, used.table_name, used.column_name
            from information_schema.table_constraints as own
            join information_schema.constraint_column_usage as used using (constraint_schema, constraint_name)
            where constraint_type in ('PRIMARY KEY', 'UNIQUE', 'FOREIGN KEY') and own.table_schema in ('public', 'mart')
    """,
    "connection pools": """
        set timezone = 'Asia/Tokyo'; create temp table scratch (id int); prepare one as select 1
        select pg_advisory_unlock_all()
        close all; unlisten *; reset all
        show timezone
        set session authorization default
        discard sequences; discard plans; deallocate all; discard temp
        set timezone = 'Asia/Tokyo'; create temp table scratch (id int); prepare one as select 1
        discard all
        show timezone
        select * from scratch  -- 42P01
        execute one  -- 26000
        ;
        /* ping */ select 1
        set extra_float_digits = 3; set application_name = 'pool'; set client_encoding to 'UTF8'; set datestyle to ISO
        set session characteristics as transaction isolation level read committed
        set client_min_messages to warning; set lock_timeout = '5s'; set statement_timeout = 0; reset role
        show standard_conforming_strings; show transaction_read_only; show max_identifier_length; show datestyle
        select pg_is_in_recovery(), current_database(), current_user, session_user, current_schema(), current_catalog
        select current_setting('nothing.here', true), current_setting('application_name')
        select current_setting('nothing')  -- 42704
        select name, setting from pg_settings where name in ('max_index_keys', 'application_name')
    """,
    "activity": """
        set application_name = 'watcher'
        b: set application_name = 'writer'; begin; select 1
        c: set application_name = 'idler'
        select application_name, usename, datname, state, pid = pg_backend_pid() as own, xact_start is null as outside
            from pg_stat_activity where application_name in ('watcher', 'writer', 'idler')
        select query from pg_stat_activity where application_name = 'idler' and backend_start <= now()
    """,
    "SQL editors": """
        select word from pg_catalog.pg_get_keywords() where word in ('select', 'lateral', 'nothing at all')
        select string_agg(word, ',' order by word) from pg_get_keywords() where word = any('{from,where}'::text[])
        select datname, pg_encoding_to_char(encoding) from pg_database where datallowconn and not datistemplate
        select schema_name from information_schema.schemata where schema_name not like 'pg\\_%'
        select attname, format_type(atttypid, atttypmod), atthasdef, attnum from pg_attribute
            where attrelid = 'public.sales'::regclass and attnum > 0 and not attisdropped order by attnum
        select adnum, pg_get_expr(adbin, adrelid) like any(array['false', '''none''%']) as known from pg_attrdef
            where adrelid = 'sales'::regclass
        select conname, contype, conkey, confkey, pg_get_constraintdef(oid), conrelid::regclass::text from pg_constraint
            where connamespace in (select oid from pg_namespace where nspname in ('public', 'mart'))
        select indexrelid::regclass::text, indisprimary, indisunique, indnatts, attname from pg_index
            join pg_attribute on attrelid = indrelid and attnum = any(indkey) where indrelid = 'stores'::regclass
        select tablename, indexname, indexdef from pg_indexes where schemaname = 'public'
        select relname, pg_table_is_visible(oid), pg_get_userbyid(relowner), relpersistence, relnatts from pg_class
            where relname in ('sales', 'large', 'totals')
        select relname, reltuples, pg_total_relation_size(oid) > 0 as stored from pg_class where relname = 'sales'
        select pg_size_pretty(123456789::bigint), pg_get_viewdef('mart.large'::regclass, true) ilike '%amount%' as shown
        select to_regclass('mart.large')::text, to_regclass('mart."Daily Sales"')::text, to_regclass('nothing') is null
        select 'nothing'::regclass  -- 42P01
        select 'int4'::regtype::oid, 1184::regtype::text, format_type(1700, null)
        select has_database_privilege(current_database(), 'connect'), has_column_privilege('sales', 'id', 'select')
        select table_name, array_agg(column_name::text order by ordinal_position) from information_schema.columns
            where table_schema = 'mart' group by table_name
        select conname, key.place, key.number from pg_constraint, unnest(conkey) with ordinality as key (number, place)
            where conrelid = 'sales'::regclass
        select exists (select from information_schema.tables where table_schema = 'mart' and table_name = 'large')
        select tablename from pg_tables where schemaname = any(current_schemas(false))
    """,
}


@pytest.fixture(scope="module")
def servers():
    with running_servers() as servers:
        with servers.compared(SHOP, "public") as both:
            ours, theirs = both.session()
            # Tessera learns from a join what PostgreSQL is told.
            ours.rows(JOIN)
            theirs.rows("alter table sales add foreign key (store) references stores")
            theirs.rows("select pg_stat_force_next_flush()")
            theirs.rows("analyze")
        yield servers


@each(TOOLS)
def test_what_tools_send(servers, script):
    with servers.compared(schema="public", alike=ALIKE) as both:
        both.run(script)


@pytest.mark.parametrize("tool", ["Metabase", "Npgsql and Power BI"])
def test_the_same_in_binary(servers, tool):
    with servers.compared(schema="public", alike=ALIKE) as both:
        for sql in (sql for sql in statements(TOOLS[tool]) if ";" not in sql):
            both.exchange(sql, parse(sql) + describe() + bind(binary=True) + execute() + SYNC, binary=True)


def test_jdbc_sees_the_same_keys_and_types(servers):
    def seen(address):
        url = f"jdbc:postgresql://{address}/postgres?user=test"
        program = Path(__file__).parent / "clients/Query.java"
        command = ["java", "-cp", "/usr/share/java/postgresql.jar", program, url, "keys"]
        done = subprocess.run(command, capture_output=True, text=True, timeout=120)
        assert done.returncode == 0, done.stderr
        return done.stdout.splitlines()

    ours, theirs = map(seen, servers.addresses)
    assert "imported: sales store stores id sales_store_fkey" in theirs
    assert "type: int8 -5" in theirs
    assert ours == theirs
