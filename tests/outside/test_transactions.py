"""Transactions, beside PostgreSQL's at REPEATABLE READ."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from conftest import eventually
from side_by_side import each, running_servers
from wire import SYNC, Connection, bind, copy_data, execute, parse

# Each INSERT makes a file of its own.
STOCK = """
    create table stock (id int, item text, units int)
    insert into stock values (1, 'bolt', 10), (2, 'nut', 20)
    insert into stock values (3, 'washer', 30), (4, 'rivet', 40)
"""

SCRIPTS = {
    "commit": """
        begin
        insert into stock values (5, 'screw', 50)
        update stock set units = units + 1 where id in (1, 5)
        delete from stock where id = 3
        select * from stock
        b: select * from stock
        commit
        b: select * from stock
    """,
    "rollback": """
        begin
        delete from stock where id < 3
        insert into stock select id + 10, item, units from stock
        update stock set item = upper(item)
        select * from stock
        rollback
        select * from stock
        begin; truncate stock; select count(*) from stock; rollback
        select * from stock
    """,
    "spellings": """
        start transaction; delete from stock where id = 1; end
        begin work; delete from stock where id = 2; abort
        begin transaction isolation level repeatable read, read write; delete from stock where id = 3; commit work
        begin isolation level read committed; delete from stock; rollback transaction
        begin; set transaction isolation level repeatable read; show transaction isolation level; commit
        select * from stock
    """,
    "out of place": """
        commit
        rollback
        savepoint s  -- 25P01
        release s  -- 25P01
        rollback to s  -- 25P01
        commit and chain  -- 25P01
        begin
        delete from stock where id = 1
        begin
        discard all  -- 25001
        rollback
        begin nonsense  -- 42601
        rollback
        select * from stock
    """,
    "chains": """
        begin
        delete from stock where id = 1
        commit and chain
        delete from stock where id = 2
        b: select * from stock
        rollback and chain
        select * from stock
        commit and no chain
        begin read only; commit and chain
        delete from stock  -- 25006
        rollback
    """,
    "savepoints": """
        begin
        delete from stock where id = 1
        savepoint one
        delete from stock where id = 2
        savepoint two
        update stock set units = 0
        rollback to savepoint two
        select * from stock
        insert into stock values (9, 'pin', 9)
        rollback to two
        select * from stock
        rollback to one
        rollback to two  -- 3B001
        rollback to one
        delete from stock where id = 4
        release savepoint one
        commit
        b: select * from stock
    """,
    "savepoints of one name": """
        begin
        savepoint s
        delete from stock where id = 1
        savepoint s
        delete from stock where id = 2
        rollback to s
        select * from stock
        release s
        rollback to S
        select * from stock
        release s
        release s  -- 3B001
        rollback
    """,
    "a failed block": """
        begin
        delete from stock where id = 1
        select units / 0 from stock  -- 22012
        select 1  -- 25P02
        insert into stock values (5, 'screw', 50)  -- 25P02
        set application_name = 'late'  -- 25P02
        show timezone  -- 25P02
        savepoint s  -- 25P02
        begin  -- 25P02
        select count(*) from pg_namespace  -- 25P02
        commit
        select * from stock
        begin
        selec 1  -- 42601
        select 1  -- 25P02
        rollback
    """,
    "a savepoint mends a failed block": """
        begin
        delete from stock where id = 1
        savepoint s
        delete from stock where id = 2
        update stock set units = 100 / (units - 40)  -- 22012
        release s  -- 25P02
        rollback to s
        select * from stock
        commit
        b: select * from stock
    """,
    "definitions are rolled back": """
        begin
        create schema undone
        create table undone.t as select * from stock
        create view few as select item from stock where units < 25
        alter table stock add column price int default 3
        alter table stock rename column units to pieces
        comment on table stock is 'undone'
        select * from stock
        select * from few
        b: select * from undone.t  -- 42P01
        b: select count(*) from pg_namespace where nspname = 'undone'
        select table_name from information_schema.tables where table_schema = 'undone'
        rollback
        select * from stock
        select * from few  -- 42P01
        select count(*), obj_description('stock'::regclass, 'pg_class') from pg_namespace where nspname = 'undone'
        begin; drop table stock; create table stock (other text); insert into stock values ('x'); rollback
        select * from stock
        begin; alter table stock rename to kept; savepoint s; drop table kept; rollback to s; commit
        b: select * from kept
        b: select * from stock  -- 42P01
    """,
    "a table is swapped for a new one": """
        b: select sum(units) from stock
        begin
        create table stock_new as select id, units * 2 as units from stock
        alter table stock rename to stock_old
        alter table stock_new rename to stock
        select sum(units) from stock
        commit
        drop table stock_old
        b: select sum(units) from stock
        b: select * from stock
    """,
    "settings are rolled back": """
        begin; set timezone = 'Asia/Tokyo'; rollback
        show timezone
        begin; set local timezone = 'Asia/Tokyo'; show timezone; commit
        show timezone
        begin; set timezone = 'Europe/Oslo'; savepoint s; set timezone = 'Asia/Tokyo'; rollback to s; commit
        show timezone
        begin; set application_name = 'kept'; set local application_name = 'brief'; commit
        show application_name
        set application_name = 'lost'; select 1 / 0  -- 22012
        show application_name
        begin; select set_config('application_name', 'brief', true); show application_name; commit
        show application_name
    """,
    "one snapshot of every table": """
        create table moves as select 1 as id
        begin
        select sum(units) from stock
        b: update stock set units = units + 100 where id = 1
        b: insert into stock values (5, 'screw', 50)
        b: delete from stock where id = 3
        b: insert into moves values (2)
        select sum(units) from stock
        select * from stock
        select * from moves
        insert into moves select id + 10 from stock
        commit
        select sum(units) from stock
        select * from moves
    """,
    "the first query takes the snapshot": """
        begin
        set local application_name = 'waiting'
        b: delete from stock where id = 1
        select * from stock
        savepoint s
        b: delete from stock where id = 2
        rollback to s
        select * from stock
        commit
    """,
    "now() stands still": """
        create table times (moment timestamptz)
        begin
        insert into times values (now())
        insert into times select current_timestamp
        select count(distinct moment), bool_and(moment = now()) from times
        commit
        select bool_and(moment < now()) from times
    """,
    "a change of a changed row": """
        begin; select count(*) from stock
        b: update stock set units = 11 where id = 1
        update stock set units = units + 5 where id = 1  -- 40001
        commit
        begin; select count(*) from stock
        b: delete from stock where id = 2
        update stock set units = 0 where id = 2  -- 40001
        rollback
        begin; select count(*) from stock
        b: update stock set units = 31 where id = 3
        delete from stock where id = 3  -- 40001
        rollback
        select * from stock
    """,
    "appends do not conflict": """
        begin; insert into stock values (5, 'screw', 50)
        b: begin; insert into stock values (6, 'nail', 60)
        c: insert into stock values (7, 'tack', 70)
        b: commit
        select * from stock
        commit
        c: select * from stock
    """,
    "changes of different files do not conflict": """
        begin; update stock set units = 11 where id = 1
        b: begin; delete from stock where id = 3
        c: insert into stock values (5, 'screw', 50)
        commit
        b: commit
        c: select * from stock
    """,
    "a delete spares rows that it never saw": """
        begin; delete from stock
        b: insert into stock values (5, 'screw', 50)
        commit
        select * from stock
    """,
    "a writer that rolled back is no rival": """
        begin; select count(*) from stock
        b: begin; update stock set units = 0; rollback
        update stock set units = units + 1
        commit
        select * from stock
    """,
    "changes to other rows of one file do not conflict": """
        begin; update stock set units = 11 where id = 1
        b: begin; delete from stock where id = 2
        commit
        b: commit
        select * from stock
    """,
    "a message is one transaction": """
        delete from stock where id = 1; select 1 / 0; delete from stock where id = 2  -- 22012
        create table made (id int); insert into made values (1); select * from missing  -- 42P01
        select * from made  -- 42P01
        delete from stock where id = 1; selec 1  -- 42601
        select * from stock
        delete from stock where id = 1; commit; delete from stock where id = 2; select 1 / 0  -- 22012
        delete from stock where id = 3; rollback; insert into stock values (5, 'screw', 50)
        select * from stock
        delete from stock where id = 4; begin; delete from stock where id = 5
        b: select * from stock
        rollback
        begin; delete from stock; select 1 / 0; rollback  -- 22012
        rollback
        delete from stock; savepoint s  -- 25P01
        ; ;
        select 'a;b' as text; /* ; */ select count(*) from stock; -- ;
        b: select * from stock
    """,
    "temporary tables": """
        create temporary table scratch as select * from stock where id < 3
        insert into scratch values (9, 'pin', 9)
        update scratch set units = units + 1 where id = 1
        select * from scratch
        select * from pg_temp.scratch join stock using (id)
        b: select * from scratch  -- 42P01
        b: create temp table scratch (other text)
        b: select * from scratch
        begin; delete from scratch; create temp table more (id int); rollback
        select * from scratch
        select * from more  -- 42P01
        create temp table scratch (id int)  -- 42P07
        create temp table public.misplaced (id int)  -- 42P16
        discard temp
        select * from scratch  -- 42P01
    """,
    "a temporary table hides a stored one": """
        select sum(units) from stock
        create temp table stock as select 7 as units
        select sum(units) from stock
        b: select sum(units) from stock
        create temp view doubled as select units * 2 as units from stock
        select * from doubled
        drop table stock cascade
        select sum(units) from stock
    """,
    "on commit": """
        begin
        create temp table brief (id int) on commit drop
        create temp table emptied (id int) on commit delete rows
        create temp table kept (id int) on commit preserve rows
        create temp table copied on commit drop as select * from stock
        insert into brief values (1); insert into emptied values (2); insert into kept values (3)
        select * from brief, emptied, kept, copied
        commit
        select * from brief  -- 42P01
        select * from copied  -- 42P01
        insert into emptied values (4)
        select * from emptied
        select * from kept
    """,
    "read only ends with its block": """
        begin read only; commit
        delete from stock where id = 1
        begin; set transaction read only; rollback
        delete from stock where id = 2
        begin; savepoint s; set transaction read only; rollback to s; delete from stock where id = 3; commit
        set default_transaction_read_only = on
        begin read write; insert into stock values (5, 'screw', 50); commit
        delete from stock  -- 25006
        reset default_transaction_read_only
        insert into stock values (6, 'nail', 60)
        select * from stock
    """,
    "read only is not lifted after a query": """
        begin read only; select count(*) from stock
        set transaction read write  -- 25001
        rollback
        begin read only; select count(*) from stock
        set transaction_read_only = off  -- 25001
        rollback
        begin read only; set default_transaction_read_only = off; reset all
        delete from stock  -- 25006
        rollback
    """,
}

# The statement that asks for it, and the start-up parameters that do.
READ_ONLY = [
    ("begin read only", {}),
    ("start transaction isolation level repeatable read, read only", {}),
    ("begin; set transaction read only", {}),
    ("begin; set local transaction_read_only = on", {}),
    ("set session characteristics as transaction read only", {}),
    ("set default_transaction_read_only = on", {}),
    ("set default_transaction_read_only to 'true'", {}),
    ("select set_config('default_transaction_read_only', 'on', false)", {}),
    ("", {"options": "-c default_transaction_read_only=on"}),
    ("", {"options": "--default-transaction-read-only=yes"}),
    ("", {"default_transaction_read_only": "1"}),
]
WRITES = [
    "insert into stock values (5, 'screw', 50)",
    "with new as (select 5 as id) insert into stock (id) select id from new",
    "update stock set units = 0",
    "delete from stock",
    "merge into stock using (select 1 as id) as gone on stock.id = gone.id when matched then delete",
    "truncate stock",
    "copy stock from stdin",
    "create table other (id int)",
    "select * into other from stock",
    "create view other as select 1 as one",
    "create schema other",
    "alter table stock add column price int",
    "comment on table stock is 'x'",
    "drop table stock",
    "execute removal",
]

SALES = """
    create table shops as select n as id, 'r' || (n % 4) as region from generate_series(0::bigint, 39::bigint) as s (n)
    create table sales as select n as id, n % 40 as shop, n % 1000 as amount
        from generate_series(1::bigint, 20000::bigint) as s (n)
"""
TOTALS = (
    "select region, sum(amount) as total, count(*) as sold from sales join shops on shop = shops.id group by region"
)


@pytest.fixture(scope="module")
def servers():
    with running_servers() as servers:
        yield servers


@each(SCRIPTS)
def test_as_in_postgres(servers, script):
    with servers.compared(STOCK) as both:
        both.run(script)


@pytest.mark.parametrize(("sql", "parameters"), READ_ONLY, ids=str)
def test_read_only_holds_however_it_was_set(servers, sql, parameters):
    with servers.compared(STOCK) as both:
        both.session("r", **parameters)
        both.ask("prepare removal as delete from stock", on="r")
        is_a_block = sql.startswith(("begin", "start"))
        for write in WRITES:
            both.ask(sql, on="r")
            both.ask(write, "25006", on="r", copy=copy_data())
            if is_a_block:
                both.ask("rollback", on="r")
        both.ask(sql, on="r")
        both.run("r: show transaction_read_only\nr: select * from stock")
        both.exchange("a bound delete", parse("delete from stock") + bind() + execute() + SYNC, "25006", on="r")
        both.run("r: rollback\nselect * from stock")


def test_all_up_to_a_sync_is_one_transaction(servers):
    def removal(number):
        return bind([number], "removal") + execute()

    with servers.compared(STOCK) as both:
        both.exchange("parse", parse("delete from stock where id = 12 / $1", "removal") + SYNC)
        both.exchange("a batch that fails", removal("12") + removal("0") + removal("6") + SYNC, "22012")
        both.ask("select * from stock")
        both.exchange("a batch", removal("12") + removal("6") + SYNC)
        both.run("b: select * from stock\nbegin\nselect 1 / 0  -- 22012")
        both.exchange("parse in a failed block", parse("select 1") + SYNC, "25P02")
        both.exchange("bind in a failed block", removal("4") + SYNC, "25P02")
        both.exchange("rollback", parse("rollback") + bind() + execute() + SYNC)


def test_a_needless_begin_or_commit_warns(servers):
    with servers.compared() as both:
        for sql in ["commit", "rollback", "begin", "begin", "commit"]:
            ours, theirs = ([(own["S"], own["C"]) for own in reply.notices] for reply in both.ask(sql))
            both.expect(f"the notices of {sql}", ours, theirs)


def test_a_lost_connection_rolls_back(servers):
    with servers.compared(STOCK) as both:
        both.session("b", application_name="doomed")
        both.run("b: create temp table scratch (id int)\nb: begin; delete from stock; create table made (id int)")
        both.lose("b")
        ours, _ = both.session()
        eventually(lambda: not ours.rows("select pid from pg_stat_activity where application_name = 'doomed'"), 20)
        both.run("""
            select * from stock
            select * from made  -- 42P01
            update stock set units = 0
            b: select * from scratch  -- 42P01
        """)


@pytest.mark.parametrize(
    ("first", "second", "left"),
    [
        ("update stock set units = 11 where id = 1", "update stock set units = 12 where id = 1", "101"),
        ("delete from stock where id = 1", "update stock set units = 12 where id = 1", "90"),
        ("update stock set units = 11 where id = 1", "delete from stock where id <= 2", "101"),
        ("truncate stock", "update stock set units = 0 where id = 4", None),
        ("alter table stock drop column item", "insert into stock values (5, 'screw', 50)", "100"),
        ("insert into stock values (5, 'screw', 50)", "alter table stock alter column units type bigint", "150"),
        ("drop table stock; create table stock as select 7 as units", "insert into stock (units) values (1)", "7"),
        ("create table twin (id int)", "create table twin (id text); delete from stock", "100"),
        ("create view reader as select * from stock", "drop table stock", "100"),
    ],
)
def test_of_two_rivals_the_first_to_commit_wins_and_neither_waits(servers, first, second, left):
    with servers.compared(STOCK) as both:
        winner, loser, reader = (both.session(name)[0] for name in "abc")
        loser.rows(f"begin; {second}")
        winner.rows(f"begin; {first}")
        assert reader.value("select sum(units) from stock") == "100"
        winner.rows("commit")
        refused = loser.ask("commit")
        assert (refused.sqlstate, refused.status) == ("40001", "I")
        assert loser.value("select sum(units) from stock") == left


def test_two_upserts_of_one_new_key_leave_one_row(servers):
    with servers.compared("create table seen (id int primary key, times int)") as both:
        first, second = (both.session(name)[0] for name in "ab")
        for connection in (first, second):
            connection.rows(
                "begin; insert into seen values (1, 1) on conflict (id) do update set times = seen.times + 1"
            )
        assert (first.ask("commit").sqlstate, second.ask("commit").sqlstate) == ("", "40001")
        assert second.rows("select * from seen") == [("1", "1")]


def test_transfers_that_are_retried_lose_nothing(servers):
    def transfer(connection, target):
        for _ in range(5):
            steps = ["begin", "update stock set units = units - 1 where id = 1"]
            steps += [f"update stock set units = units + 1 where id = {target}"]
            while True:
                failures = {connection.ask(sql).sqlstate for sql in [*steps, "commit"]} - {""}
                assert connection.value("select sum(units) from stock") == "100"
                if not failures:
                    break
                assert failures - {"25P02"} == {"40001"}

    with servers.compared(STOCK) as both, ThreadPoolExecutor() as pool:
        connections = [both.session(name)[0] for name in "abc"]
        list(pool.map(transfer, connections, [2, 3, 4]))
        assert connections[0].rows("select units from stock order by id") == [("-5",), ("25",), ("35",), ("45",)]


def test_a_snapshot_outlives_its_tables_files(servers):
    with servers.compared(STOCK) as both:
        reader, writer = (both.session(name)[0] for name in "ab")
        reader.rows("begin; select 1 from stock limit 1")
        writer.rows("update stock set item = 'gone'")
        writer.rows("drop table stock")
        assert reader.value("select string_agg(item, ' ' order by id) from stock") == "bolt nut washer rivet"
        reader.rows("commit")
        assert reader.ask("select * from stock").sqlstate == "42P01"


def test_a_materialized_view_is_exact_inside_and_outside_a_transaction(servers):
    with servers.compared(SALES) as both:
        ours, theirs = both.session()
        ours.rows(f"create materialized view totals as {TOTALS}")
        # PostgreSQL's would be stale.
        theirs.rows(f"create view totals as {TOTALS}")

        def is_served():
            return both.session("b")[0].rows("explain select * from totals")[0][0].startswith("route: view")

        def check():
            both.run(f"select * from totals\n{TOTALS}\nb: select * from totals\nb: {TOTALS}")

        eventually(is_served, 20)
        for end in ["rollback", "commit"]:
            both.ask("begin")
            for write in [
                "insert into sales values (0, 1, 1000000)",
                "delete from sales where amount < 10",
                "savepoint s; update shops set region = 'r9' where id < 3",
                "rollback to s",
                "update shops set region = 'r8' where id = 7",
            ]:
                both.ask(write)
                check()
            both.expect("whether others are served meanwhile", is_served(), True)
            both.ask("insert into sales values (-1, 7, 5)", on="b")
            check()
            both.ask(end)
            check()
            eventually(is_served, 20)
            check()


def test_an_idle_transaction_is_ended_and_rolled_back(programs):
    address = programs.serve("--pg", "127.0.0.1:0", "--idle-transaction-timeout", "1s").printed["postgres"]
    with closing(Connection(address)) as outside, closing(Connection(address)) as inside:
        outside.rows("create table t as select 1 as id")
        inside.rows("begin; delete from t")
        last_words = inside.exchange(b"")
        assert (last_words.sqlstate, last_words.status) == ("25P03", "closed")
        # It has been idle for longer, but in no transaction.
        assert outside.value("select count(*) from t") == "1"


def test_a_session_sets_its_own_idle_timeout(servers):
    with servers.compared(STOCK) as both:
        both.run("b: set idle_in_transaction_session_timeout = 200\nb: begin; delete from stock")
        both.exchange("waiting", b"", "25P03", on="b")
        both.ask("select * from stock")


def test_only_what_was_committed_outlives_a_kill(programs):
    server = programs.serve("--pg", "127.0.0.1:0")
    with closing(Connection(server.printed["postgres"])) as connection:
        connection.rows("""
            create schema kept; create table kept.t (id int, note text default 'none');
            insert into kept.t (id) values (1); create view kept.v as select * from kept.t""")
        connection.rows("create temp table scratch as select 1 as id")
        connection.rows("begin; delete from kept.t; drop view kept.v; create table lost as select 1 as id")
        server.process.kill()
        server.process.wait()
    with closing(Connection(programs.serve("--pg", "127.0.0.1:0").printed["postgres"])) as connection:
        connection.rows("insert into kept.t (id) values (2)")
        assert connection.rows("select * from kept.v order by id") == [("1", "none"), ("2", "none")]
        assert [connection.ask(f"select * from {name}").sqlstate for name in ("lost", "scratch")] == ["42P01"] * 2
