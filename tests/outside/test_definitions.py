"""Schemas, SQL views, ALTER TABLE and the writes that join, beside PostgreSQL's."""

import pytest
from side_by_side import each, running_servers

ORDERS = """
    create table buyers (id int primary key, name text, city text)
    insert into buyers values (1, 'Ada', 'Oslo'), (2, 'Bo', 'Lima'), (3, 'Cy', null)
    create table orders (id int, buyer int, total numeric(8, 2), placed date)
    insert into orders values (10, 1, 5.50, '2024-01-05'), (11, 1, 20.25, '2024-02-06'), (12, 2, 7.00, '2024-02-07')
    insert into orders values (13, null, 1.75, null), (14, 9, null, '2024-03-09')
"""

SCRIPTS = {
    "schemas": """
        create schema raw
        create schema raw  -- 42P06
        create schema if not exists raw
        create schema pg_mine  -- 42939
        create table raw.orders as select id from orders where id < 12
        create table nowhere.orders (id int)  -- 3F000
        select * from raw.orders
        select * from nowhere.orders  -- 42P01
        select raw.orders.id, o.total from raw.orders join orders as o on o.id = raw.orders.id
        insert into raw.orders values (99)
        update raw.orders set id = id + 1 where orders.id = 99
        delete from raw.orders where raw.orders.id = 10
        alter schema raw rename to staged
        select * from staged.orders
        select * from raw.orders  -- 42P01
        drop schema staged  -- 2BP01
        drop schema staged cascade
        drop schema staged  -- 3F000
        drop schema if exists staged cascade
        select count(*) from orders
    """,
    "three-part and quoted names": """
        create schema "Mart 1"
        create table postgres."Mart 1"."Top.Buyers" as select id as "Buyer Id", name as "select" from buyers
        select * from "postgres"."Mart 1"."Top.Buyers"
        select postgres."Mart 1"."Top.Buyers"."select" from "Mart 1"."Top.Buyers" where "Buyer Id" = 2
        select "Top.Buyers".* from "Mart 1"."Top.Buyers"
        insert into postgres."Mart 1"."Top.Buyers" values (4, 'Di')
        create view postgres."Mart 1".names as select "select" from postgres."Mart 1"."Top.Buyers"
        select * from "Mart 1".names
        create table public."Mart 1.names" as select 1 as other
        select * from public."Mart 1.names"
        select * from "Mart 1".names
        select * from a.b.c.d  -- 42601
        drop table postgres."Mart 1"."Top.Buyers" cascade
    """,
    "search_path": """
        create schema east; create schema west
        create table east.t as select 'east' as side; create table west.t as select 'west' as side
        create table west.only_west as select 1 as one
        set search_path = east, west
        show search_path
        select max(side) from t
        select * from only_west
        select current_schema(), current_schemas(false)
        create table made (id int)
        select * from east.made
        create view sides as select side from t
        set search_path to missing, "west", east
        select max(side) from t
        select current_schema
        select * from sides
        begin; set local search_path = east; select max(side) from t; commit
        drop table t
        select max(side) from t
        set search_path = ''
        select * from t  -- 42P01
        create table homeless (id int)  -- 3F000
        set schema 'east'
        select * from t
        reset search_path
        select count(*) from orders
    """,
    "a new table comes first in the path": """
        create schema near; create schema far
        create table far.t as select 1 as n
        set search_path = near, far
        select sum(n) from t
        select sum(n) from t
        b: create table near.t as select 2 as n
        select sum(n) from t
    """,
    "making tables": """
        create table orders (id int)  -- 42P07
        create table if not exists orders (id int)
        create table twice (id int, id text)  -- 42701
        create table odd (id nothing)  -- 42704
        create table bare as select * from orders with no data
        select * from bare
        create table named (a, b) as select id, name from buyers
        select * from named
        create table alike (like orders)
        select * from alike
        select id, total into large from orders where total > 6
        select * from large
        create unlogged table quick as (select id from buyers)
        create table listed as values (1, 'a'), (2, 'b')
        select * from listed
        create table typed as select 1 as a, 1.5 as b, 'x' as c, count(*) as d, sum(total) as e, sum(id) as f
            from orders
        select * from typed
        truncate table large, quick restart identity
        select count(*) from large, quick
        drop table bare, named
        drop table bare  -- 42P01
        drop table if exists bare, alike
        select * from alike  -- 42P01
    """,
    "column types": """
        create table kinds (a smallint, b int4, c int8, d real, e float, f double precision, g decimal(5, 1),
            h bool, i varchar(5), j character varying, k bytea, l time, m timestamp(6) without time zone,
            n timestamp with time zone, o numeric)
        insert into kinds values (1, 2, 3, 1.5, 0.1, 1e100, 2.25, 'yes', 'abc', 'é', '\\x00ff', '10:30',
            '2024-01-02 03:04:05.678', '2024-01-02 03:04:05+02', 12345.678)
        select * from kinds
        insert into kinds (a) values (40000)  -- 22003
        insert into kinds (g) values (123456)  -- 22003
        insert into kinds (b) values ('many')  -- 22P02
        insert into kinds (b, c) values (2.5, -2.5)
        insert into kinds (nothing) values (1)  -- 42703
        insert into kinds (a, b) values (1)  -- 42601
        select b, c from kinds
    """,
    "views": """
        create view spent as select name, sum(total) as total from orders join buyers on buyer = buyers.id group by 1
        create view best (who, amount) as select * from spent where total > 10
        select * from spent
        select who, best.amount from best
        insert into orders values (15, 2, 30, null)
        select * from best
        select a.name, b.name from spent as a join spent as b on a.total < b.total
        select id from buyers where name in (select who from best where amount > 30)
        with orders as (select 1 as id) select * from spent, orders
        create view spent as select 1  -- 42P07
        create table spent (id int)  -- 42P07
        create view broken as select nothing from orders  -- 42703
        create view broken as select * from nothing  -- 42P01
        create view broken as select id, id from orders  -- 42701
        create or replace view best (who, amount, rich) as select *, true from spent where total > 30
        select * from best
        alter view best rename to finest
        alter table finest rename to top
        select * from top
        select * from best  -- 42P01
        insert into spent values ('x', 1)  -- 55000
        drop table spent  -- 42809
        drop view orders  -- 42809
        drop view top, spent
        drop view if exists spent
    """,
    "views of every shape": """
        create view latest as select id from orders order by id desc limit 2
        select * from latest where id < 14
        create view ranked as select id, rank() over (partition by buyer order by total desc) as place from orders
        select * from ranked where id = 10
        create view everyone as select id from buyers union select buyer from orders
        select * from everyone
        create view counted as
            with recursive n (i) as (select 1 union all select i + 1 from n where i < 3) select i from n
        select sum(i) from counted
        create view fixed as select 1 as one, 'a' as letter, 2.50 as price, null::date as day
        select * from buyers left join fixed on id = one
    """,
    "a view keeps its columns and follows its table": """
        create view all_buyers as select * from buyers
        alter table buyers add column age int
        select * from all_buyers
        alter table buyers rename to people
        insert into people values (4, 'Di', 'Rome', 30)
        select * from all_buyers
        create table buyers (id int, name text, city text)
        select * from all_buyers
        alter table people drop column age
        alter table people drop column city  -- 2BP01
        alter table people drop column city cascade
        select * from all_buyers  -- 42P01
    """,
    "drop cascade": """
        create schema reports
        create view large as select * from orders where total > 6
        create view reports.largest as select max(total) from large
        create view names as select name from buyers
        drop table orders  -- 2BP01
        drop table orders restrict  -- 2BP01
        drop view large  -- 2BP01
        begin; drop table orders cascade; rollback
        select * from reports.largest
        drop table orders cascade
        select * from large  -- 42P01
        select * from reports.largest  -- 42P01
        select * from names
        create table reports.t as select 1 as one; create view outside as select * from reports.t
        drop schema reports cascade
        select * from outside  -- 42P01
        drop table buyers, nothing cascade  -- 42P01
        select * from names
    """,
    "adding and dropping columns": """
        alter table orders add column note text
        alter table orders add paid boolean default false, add column tax numeric(4, 2) default 0.25
        insert into orders (id, note, paid) values (15, 'new', null)
        select * from orders
        select paid, count(*), sum(tax) from orders where tax > 0 group by paid
        alter table orders add column note int  -- 42701
        alter table orders add column if not exists note int
        alter table orders drop column total
        alter table orders drop column total  -- 42703
        alter table orders drop column if exists total
        alter table orders add column total text
        select * from orders
        select count(*) from orders where total is null
        update orders set total = 'x' where id = 10
        select * from orders
        alter table nothing add column id int  -- 42P01
        alter table if exists nothing add column id int
        alter table orders add column fine int, drop column nothing  -- 42703
        select fine from orders  -- 42703
    """,
    "renaming": """
        select sum(id), sum(buyer) from orders
        alter table orders rename column id to swap
        alter table orders rename buyer to id
        alter table orders rename column swap to buyer
        select sum(id), sum(buyer) from orders
        select * from orders where id = 1
        alter table orders rename column id to total  -- 42701
        alter table orders rename column nothing to other  -- 42703
        alter table orders rename to buyers  -- 42P07
        alter table orders rename to purchases
        select * from orders  -- 42P01
        create schema archive
        alter table purchases set schema archive
        select * from archive.purchases
        select * from purchases  -- 42P01
    """,
    "retyping": """
        alter table orders alter column id type bigint, alter column buyer set data type text
        alter table orders alter total type numeric(6, 1)
        alter table orders alter column placed type timestamp
        select * from orders
        alter table orders alter column total type int
        alter table orders alter column buyer type int using buyer::int * 100 + id
        select * from orders
        alter table buyers alter column name type int using name::int  -- 22P02
        alter table orders alter column buyer type numeric(2, 0)  -- 22003
        alter table buyers alter column name type varchar(100)
        select * from buyers
        select * from orders where buyer > 200
    """,
    "defaults": """
        create table notes (id int, body text default 'it''s ' || 'empty', score numeric(4, 1) default 1 + 1.5,
            day date default '2024-01-01', made timestamptz default now(), done boolean not null default false)
        insert into notes (id) values (1)
        insert into notes values (2, default, null), (3, 'given', default)
        insert into notes default values
        insert into notes (id, done) select id + 10, true from buyers
        alter table notes alter column body set default 'later', alter score drop default
        insert into notes (id) values (4)
        update notes set body = default, score = default where id = 3
        select id, body, score, day, made > '2024-01-01', done from notes
        create table copied (like notes including defaults)
        insert into copied (id) values (1)
        select id, body, score, day from copied
        create table wrong (id int default 'x')  -- 22P02
        create table drawn (id int, luck float8 default random())
        insert into drawn (id) select id from orders
        select count(distinct luck) from drawn
    """,
    "comments": """
        create view names as select name from buyers
        comment on table orders is 'What was bought'
        comment on column orders.total is $$It's in €$$
        comment on view names is 'Only names'
        comment on column names.name is E'two\\nlines'
        create schema noted; comment on schema noted is 'A schema'
        select obj_description('orders'::regclass, 'pg_class'), col_description('orders'::regclass, 3)
        select obj_description('names'::regclass), col_description('names'::regclass, 1)
        select obj_description(oid, 'pg_namespace') from pg_namespace where nspname = 'noted'
        alter table orders rename to purchases; alter table purchases rename total to amount
        update purchases set amount = 0
        select objsubid, description from pg_description where objoid = 'purchases'::regclass
        comment on table purchases is null
        select objsubid, description from pg_description where objoid = 'purchases'::regclass
        comment on table nothing is 'x'  -- 42P01
        comment on column purchases.nothing is 'x'  -- 42703
        comment on table names is 'x'  -- 42809
    """,
    "update from": """
        update orders set total = total * 2 from buyers where buyer = buyers.id and city = 'Oslo'
        update buyers as b set city = s.last::text, name = b.name || s.n
            from (select buyer, max(placed) as last, count(*) as n from orders group by buyer) as s where s.buyer = b.id
        select * from buyers
        update buyers set city = 'twice' from orders where buyer = buyers.id
        update orders o set total = v.total from (values (13, 9.99), (77, 0)) as v (id, total) where o.id = v.id
        update orders set total = earlier.total from orders as earlier join buyers on buyers.id = earlier.buyer
            where earlier.id = orders.id - 2 and orders.total is null
        update orders set (buyer, placed) = (3, '2025-01-01') where id = 13
        with gone as (select 12 as id) update orders set buyer = null from gone where gone.id = orders.id
        update orders set total = 0 from buyers where false
        update orders set total = id from buyers  -- 42702
        update orders set nothing = 1  -- 42703
        select * from orders
        select * from buyers
    """,
    "delete using": """
        insert into orders select * from orders where id = 12
        begin; delete from buyers using orders where buyer = buyers.id; select * from buyers; rollback
        delete from orders as o using buyers as b where o.buyer = b.id and b.city = 'Lima'
        delete from orders using orders as later, buyers
            where later.buyer = orders.buyer and later.id > orders.id and buyers.id = later.buyer
        delete from orders using (select 1 where false) as nobody
        with known as (select id from buyers) delete from orders where buyer not in (select id from known)
        select * from orders
        delete from orders where (id, buyer) in (select 11, id from buyers)
        select * from orders
    """,
    "merge": """
        create table news (id int, name text, is_gone boolean)
        insert into news
            values (1, 'Ava', false), (2, null, true), (4, 'Di', false), (5, 'Ed', true), (null, 'Fy', false)
        alter table buyers drop constraint buyers_pkey; alter table buyers alter column id drop not null
        merge into buyers as b using news as n on b.id = n.id
            when matched and n.is_gone then delete
            when matched then update set name = n.name, city = b.city || '!'
            when not matched and not n.is_gone then insert (id, name) values (n.id, n.name)
        select * from buyers
        merge into buyers using (values (3), (6)) as v (id) on buyers.id = v.id
            when matched then do nothing when not matched then insert values (v.id, 'new', default)
        merge into buyers using news on false when matched then delete
        merge into buyers using orders on buyer = buyers.id when matched then update set name = 'twice'  -- 21000
        merge into buyers using orders on buyer = buyers.id when matched and total > 10 then update set name = 'once'
        with one as (select 6 as id) merge into buyers using one on one.id = buyers.id when matched then delete
        select * from buyers
    """,
    "on conflict": """
        insert into buyers values (1, 'Ava', 'Bern'), (4, 'Di', 'Rome') on conflict (id) do nothing
        insert into buyers values (2, 'x', 'x'), (5, 'Ed', null), (5, 'Ed', null) on conflict do nothing
        insert into buyers values (1, 'Ava', 'Bern'), (6, 'Fy', null)
            on conflict (id) do update set name = excluded.name, city = buyers.city || '/' || excluded.city
        insert into buyers as b select id, 'filled', 'Pune' from buyers
            on conflict (id) do update set city = excluded.city where b.city is null
        insert into buyers (id, name) values (2, 'Bea') on conflict on constraint buyers_pkey
            do update set (name, city) = (excluded.name, excluded.city)
        insert into buyers values (1, 'a', 'a'), (1, 'b', 'b') on conflict (id) do update set name = 'c'  -- 21000
        insert into buyers values (8, 'a', 'a'), (8, 'b', 'b') on conflict (id) do update set name = 'c'  -- 21000
        insert into buyers values (1, 'a', 'a') on conflict (nothing) do nothing  -- 42703
        select * from buyers
        create table visits (page text, day date, hits int, unique (page, day))
        insert into visits values ('a', '2024-01-01', 1), ('a', null, 1)
        insert into visits values ('a', '2024-01-01', 2), ('a', '2024-01-02', 3), ('a', null, 4)
            on conflict (day, page) do update set hits = visits.hits + excluded.hits
        select * from visits
    """,
    "materialized views": """
        create materialized view spent as select buyer, sum(total) as total from orders group by buyer
        create materialized view spent as select 1  -- 42P07
        create materialized view if not exists spent as select 1
        create materialized view names (who) as select name from buyers with data
        select * from spent
        select * from names
        insert into orders values (15, 2, 30, null)
        refresh materialized view spent
        select * from spent
        select matviewname from pg_matviews where schemaname = current_schema()
        delete from spent  -- 42809
        drop view spent  -- 42809
        drop table orders  -- 2BP01
        alter materialized view spent rename to paid
        select total from paid where buyer = 2
        drop materialized view paid
        drop materialized view if exists paid
        drop table buyers cascade
        select * from names  -- 42P01
    """,
}

NEEDLESS = [
    "create index on orders (buyer)",
    "create unique index if not exists by_id on orders using btree (id desc) where id > 0",
    "drop index if exists by_id",
    "grant select on orders to public",
    "grant usage on schema public to test",
    "grant select on all tables in schema public to test",
    "revoke all on orders from public",
    "alter default privileges in schema public grant select on tables to public",
    "alter table orders owner to test",
    "analyze",
    "analyze orders",
    "vacuum analyze orders",
]
UNSUPPORTED = [
    "insert into orders (id) values (1) returning id",
    "update orders set id = 1 returning *",
    "delete from orders returning id",
    "create table other (id serial)",
    "create table other (span interval)",
]


@pytest.fixture(scope="module")
def servers():
    with running_servers() as servers:
        yield servers


@each(SCRIPTS)
def test_as_in_postgres(servers, script):
    with servers.compared(ORDERS) as both:
        both.run(script)


def test_what_has_no_meaning_here_is_accepted_with_a_notice(servers):
    with servers.compared(ORDERS) as both:
        for sql in NEEDLESS:
            ours, _ = both.ask(sql)
            both.expect(f"the notices of {sql}", [notice["S"] for notice in ours.notices], ["NOTICE"])
        both.run("create index on nothing (id)  -- 42P01\nanalyze nothing  -- 42P01\nselect * from orders")


def test_what_is_not_supported_is_refused_and_changes_nothing(servers):
    with servers.compared(ORDERS) as both:
        for sql in UNSUPPORTED:
            both.expect(sql, both.session()[0].ask(sql).sqlstate, "0A000")
        both.run("select * from orders\nselect * from other  -- 42P01")


def test_constraints_are_not_enforced_and_a_warning_says_so(servers):
    with servers.compared() as both:
        ours, _ = both.session()
        made = ours.ask("create table t (id int primary key, n int not null check (n > 0))")
        assert ["not enforced" in notice["M"] for notice in made.notices] == [True]
        ours.rows("insert into t values (1, null), (1, -1)")
        assert ours.rows("select * from t order by n") == [("1", "-1"), ("1", None)]


def test_a_view_stays_with_a_name_that_is_refilled_in_one_transaction(servers):
    with servers.compared(ORDERS) as both:
        ours, _ = both.session()
        ours.rows("create view counted as select count(*) from orders")
        ours.rows("create table fresh as select * from orders where id < 12")
        ours.rows("begin; alter table orders rename to old; alter table fresh rename to orders; commit")
        ours.rows("drop table old cascade")
        assert ours.value("select * from counted") == "2"


def test_definitions_work_over_http(servers):
    for sql in [
        "create schema web",
        "create table web.hits (page text primary key, n int default 1)",
        "insert into web.hits (page) values ('a'), ('b')",
        "insert into web.hits values ('a', 5) on conflict (page) do update set n = hits.n + excluded.n",
        "merge into web.hits using (select 'b' as page) as s on s.page = hits.page when matched then update set n = 2",
        "alter table web.hits rename column n to times",
        "create view web.busy as select page, times from web.hits where times > 1",
    ]:
        servers.tessera.query(sql)
    assert servers.tessera.query("select * from web.busy order by page")["rows"] == [["a", 6], ["b", 2]]
    assert servers.tessera.query("analyze web.hits")["warnings"]
    for sql in ["begin", "create temp table scratch (id int)", "copy web.hits to stdout"]:
        pytest.raises(RuntimeError, servers.tessera.query, sql).match("^400")
