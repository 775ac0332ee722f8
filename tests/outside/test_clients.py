"""Writing and reading through `--pg`, with the tools that load a warehouse."""

import asyncio
import subprocess
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal

import adbc_driver_postgresql.dbapi as adbc
import asyncpg
import dlt
import pandas
import polars
import polars.testing
import psycopg
import pyarrow
import pytest
import sqlalchemy
from conftest import address

MOMENT = datetime(2024, 2, 29, 1, 2, 3, 456789)
AWKWARD = 'it\'s "é",\ta \\ and\na line'


@pytest.fixture
def url(programs):
    return address(programs.serve("--pg", "127.0.0.1:0"))


@pytest.fixture
def connection(url):
    with psycopg.connect(url, autocommit=True) as connection:
        yield connection


@pytest.fixture
def rows(connection):
    return lambda sql: connection.execute(sql).fetchall()


@pytest.fixture(params=["psycopg", "psycopg2"])
def engine(request, url):
    """The first driver binds parameters on the server, and the second writes them into the SQL."""
    engine = sqlalchemy.create_engine(url.replace("postgresql", f"postgresql+{request.param}"))
    yield engine
    engine.dispose()


@pytest.fixture
def psql(programs, url):
    def psql(*commands):
        command = ["psql", "--no-psqlrc", "-v", "ON_ERROR_STOP=1", "-At", url, *(f"-c{own}" for own in commands)]
        environment = programs.environment | {"PGCLIENTENCODING": "UTF8", "LC_ALL": "C"}
        done = subprocess.run(command, cwd=programs.folder, env=environment, capture_output=True, timeout=120)
        assert done.returncode == 0, done.stderr.decode()
        return done.stdout.decode().splitlines()

    return psql


def test_pandas_replaces_and_appends(engine, connection, rows):
    frame = pandas.DataFrame({
        "id": [1, 2],
        "small": pandas.array([-7, None], "Int16"),
        "ratio": [0.1, float("nan")],
        "is_new": pandas.array([True, None], "boolean"),
        "Full Name": [AWKWARD, None],
        "day": [MOMENT.date(), None],
        "hour": [MOMENT.time(), None],
        "seen": [MOMENT, None],
        "sent": pandas.to_datetime([MOMENT, None], utc=True),
        "price": [Decimal("12.30"), None],
    })  # fmt: skip
    full = (-7, 0.1, True, AWKWARD, MOMENT.date(), MOMENT.time(), MOMENT, MOMENT.replace(tzinfo=UTC), Decimal("12.30"))
    empty = (None,) * len(full)
    connection.execute("create schema landing")
    how = {"schema": "landing", "index": False, "dtype": {"price": sqlalchemy.Numeric(8, 2)}}

    # The first table has other columns, and an index.
    pandas.DataFrame({"old": ["a", "b"]}).to_sql("people", engine, schema="landing")
    assert rows("select * from landing.people order by 1") == [(0, "a"), (1, "b")]
    with pytest.raises(ValueError, match="already exists"):
        frame.to_sql("people", engine, **how)
    frame.to_sql("people", engine, if_exists="replace", **how)
    frame.assign(id=[3, 4]).to_sql("people", engine, if_exists="append", **how)
    frame.assign(id=[5, 6]).to_sql("people", engine, if_exists="append", method="multi", **how)
    assert rows("select * from landing.people order by id") == [(n, *(full if n % 2 else empty)) for n in range(1, 7)]

    read = pandas.read_sql_table("people", engine, schema="landing").set_index("id")
    assert read.loc[1, ["ratio", "Full Name", "seen", "price"]].tolist() == [0.1, AWKWARD, MOMENT, 12.3]
    assert read.loc[2].isna().all()
    columns = sqlalchemy.inspect(engine).get_columns("people", schema="landing")
    assert [column["type"].compile(engine.dialect) for column in columns] == [
        "BIGINT", "SMALLINT", "DOUBLE PRECISION", "BOOLEAN", "TEXT", "DATE", "TIME WITHOUT TIME ZONE",
        "TIMESTAMP WITHOUT TIME ZONE", "TIMESTAMP WITH TIME ZONE", "NUMERIC(8, 2)",
    ]  # fmt: skip


def test_a_replacement_that_fails_keeps_the_old_table(engine, rows):
    pandas.DataFrame({"n": range(20)}).to_sql("numbers", engine, index=False)
    bad = pandas.DataFrame({"n": ["1", "two"]})
    with pytest.raises(pandas.errors.DatabaseError) as failure, engine.begin() as block:
        bad.to_sql("numbers", block, if_exists="replace", dtype={"n": sqlalchemy.Integer}, chunksize=1)
    assert failure.value.__cause__.orig.diag.sqlstate == "22P02"
    assert rows("select count(*), sum(n) from numbers") == [(20, 190)]


SHOP = """
    create schema shop;
    create table shop.items (id integer, name text default 'new', price numeric(8, 2));
    create view shop.cheap as select id, price from shop.items where price < 10;
    create materialized view shop.totals as select name, count(*) as items from shop.items group by name;
    comment on table shop.items is 'What is sold';
    comment on column shop.items.price is 'In euros'
"""


def test_sqlalchemy_reflects_schemas_views_defaults_and_comments(engine, connection):
    connection.execute(SHOP)
    inspector = sqlalchemy.inspect(engine)
    assert inspector.get_schema_names() == ["information_schema", "public", "shop"]
    assert (inspector.default_schema_name, inspector.get_table_names()) == ("public", [])
    assert inspector.get_table_names("shop") == ["items"]
    assert inspector.get_view_names("shop") == ["cheap"]
    assert inspector.get_materialized_view_names("shop") == ["totals"]
    assert "shop.items" in inspector.get_view_definition("cheap", "shop")
    assert (inspector.has_table("items", "shop"), inspector.has_table("items")) == (True, False)

    tables = sqlalchemy.MetaData(schema="shop")
    tables.reflect(engine, views=True)
    items, cheap = tables.tables["shop.items"], tables.tables["shop.cheap"]
    assert [(column.name, str(column.type), column.comment) for column in items.columns] == [
        ("id", "INTEGER", None),
        ("name", "TEXT", None),
        ("price", "NUMERIC(8, 2)", "In euros"),
    ]
    assert items.comment == "What is sold"
    assert items.c.name.server_default.arg.text.startswith("'new'")
    with engine.begin() as block:
        block.execute(items.insert(), [{"id": 1, "price": Decimal("2.50")}, {"id": 2, "price": 20}])
        assert block.execute(cheap.select()).all() == [(1, Decimal("2.50"))]
        assert block.execute(sqlalchemy.select(items.c.name).distinct()).all() == [("new",)]


def test_psql_describes_schemas_tables_and_views(psql):
    psql(SHOP)

    def without_owners(command):
        return [line.rpartition("|")[0] for line in psql(command)]

    assert without_owners(r"\dn") == ["public", "shop"]
    assert psql(r"\dt") == []
    assert psql(r"\dt shop.*") == ["shop|items|table|ana"]
    assert psql(r"\dv shop.*") == ["shop|cheap|view|ana"]
    assert psql(r"\dm shop.*") == ["shop|totals|materialized view|ana"]
    assert psql("set search_path = shop", r"\d") == [
        "SET", "shop|cheap|view|ana", "shop|items|table|ana", "shop|totals|materialized view|ana",
    ]  # fmt: skip
    assert psql(r"\dt+ shop.items")[0].endswith("|What is sold")
    # PostgreSQL adds a cast to a default.
    columns = [line.removesuffix("::text") for line in psql(r"\d shop.items")]
    assert columns == ["id|integer|||", "name|text|||'new'", "price|numeric(8,2)|||"]
    assert [line.rpartition("|")[2] for line in psql(r"\d+ shop.items")] == ["", "", "In euros"]
    assert psql(r"\d shop.cheap") == ["id|integer|||", "price|numeric(8,2)|||"]
    assert "shop.items" in "".join(psql(r"\pset tuples_only off", r"\d+ shop.cheap")).partition("View definition:")[2]


def test_psql_copies_both_ways(programs, psql, rows):
    csv = 'id,note,day,price\n1,"it\'s ""é"",\ta \\ and\na line",2024-02-29,1.50\n2,"",,\n3,,1969-12-31,-0.05\n'
    (programs.folder / "in.csv").write_text(csv, encoding="utf-8")
    expected = [
        (1, AWKWARD, date(2024, 2, 29), Decimal("1.50")),
        (2, "", None, None),
        (3, None, date(1969, 12, 31), Decimal("-0.05")),
    ]
    psql("create table notes (id integer, note text, day date, price numeric(6, 2))")
    assert psql(r"\copy notes from in.csv csv header") == ["COPY 3"]
    assert rows("select * from notes order by id") == expected
    assert psql(r"\copy (select * from notes order by id) to out.csv with (format csv, header)") == ["COPY 3"]
    assert (programs.folder / "out.csv").read_text(encoding="utf-8") == csv
    assert psql(r"\copy (select id, note, day from notes order by id) to stdout") == [
        "1\t" + r"""it's "é",\ta \\ and\na line""" + "\t2024-02-29",
        "2\t\t\\N",
        "3\t\\N\t1969-12-31",
    ]
    for options in ["", "with (format binary)", "with (format csv, delimiter ';', null 'none')"]:
        psql(rf"\copy notes to saved {options}", "truncate notes", rf"\copy notes from saved {options}")
        assert rows("select * from notes order by id") == expected, options

    (programs.folder / "bad.csv").write_text("4,2024-01-01\n5,never\n")
    with pytest.raises(AssertionError, match="line 2"):
        psql(r"\copy notes (id, day) from bad.csv csv")
    assert rows("select count(*) from notes") == [(3,)]


def with_pool(url, work):
    async def run():
        async with asyncpg.create_pool(url, min_size=2, max_size=2) as pool:
            await work(pool)

    asyncio.run(asyncio.wait_for(run(), 120))


def test_asyncpg_sends_parameters_in_the_types_that_the_server_infers(url):
    values = {
        "boolean": True, "smallint": -7, "integer": 2**31 - 1, "bigint": -(2**63), "real": 0.5, "float8": 0.1,
        "numeric(12, 3)": Decimal("-1234.500"), "text": AWKWARD, "varchar(9)": "short", "bytea": b"\x00\xff",
        "date": MOMENT.date(), "time": time(23, 59, 1, 500), "timestamp": MOMENT,
        "timestamptz": MOMENT.replace(tzinfo=UTC),
    }  # fmt: skip
    full, empty = tuple(values.values()), (None,) * len(values)

    async def work(pool):
        casts = ", ".join(f"${n}::{name}" for n, name in enumerate(values, 1))
        assert tuple(await pool.fetchrow(f"select {casts}", *full)) == full
        assert await pool.fetchval("select $1::interval", timedelta(3, 0, 5)) == timedelta(3, 0, 5)
        await pool.execute(f"create table kinds ({', '.join(f'c{n} {name}' for n, name in enumerate(values))})")
        slots = ", ".join(f"${n + 1}" for n in range(len(values)))
        await pool.executemany(f"insert into kinds values ({slots})", [full, empty])
        assert await pool.copy_records_to_table("kinds", records=[full, empty]) == "COPY 2"
        assert list(map(tuple, await pool.fetch("select * from kinds order by c0"))) == [full, full, empty, empty]

        sql = "select c2 from kinds where c1 = any($1) and c7 like $2 and c10 >= $3 limit $4"
        async with pool.acquire() as connection:
            statement = await connection.prepare(sql)
            assert [kind.name for kind in statement.get_parameters()] == ["int2[]", "text", "date", "int8"]
            assert [row["c2"] for row in await statement.fetch([-7, 8], "it%", date(2024, 1, 1), 1)] == [2**31 - 1]
            with pytest.raises(asyncpg.UndefinedColumnError):
                await connection.prepare("select nothing from kinds")

    with_pool(url, work)


def test_asyncpg_shares_a_pool_among_writers_and_cursors(url):
    async def load(pool, batch):
        records = [(n, f"batch {batch}") for n in range(batch * 100, batch * 100 + 100)]
        async with pool.acquire() as connection, connection.transaction():
            await connection.copy_records_to_table("events", schema_name="app", columns=["id", "tag"], records=records)

    async def work(pool):
        await pool.execute("create schema app; create table app.events (tag text, id bigint, weight integer default 2)")
        await asyncio.gather(*(load(pool, batch) for batch in range(6)))
        totals = "select count(distinct id), count(distinct tag), sum(weight) from app.events"
        assert tuple(await pool.fetchrow(totals)) == (600, 6, 1_200)

        async with pool.acquire() as connection, connection.transaction(isolation="repeatable_read"):
            sql = "select id from app.events where id >= $1 order by id"
            cursor = await connection.cursor(sql, 100)
            assert [row["id"] for row in await cursor.fetch(3)] == [100, 101, 102]
            # The other connection's delete is not in this one's snapshot.
            assert await pool.execute("delete from app.events where id >= $1", 300) == "DELETE 300"
            assert await cursor.forward(400) == 400
            assert (await cursor.fetchrow())["id"] == 503
            assert [row["id"] async for row in connection.cursor(sql, 0, prefetch=250)] == list(range(600))

        async with pool.acquire() as connection:
            await connection.execute("set search_path = app")
            async with connection.transaction():
                await connection.execute("delete from events where id < 100")
                with pytest.raises(asyncpg.DivisionByZeroError):
                    async with connection.transaction():
                        await connection.execute("delete from events where id < 200")
                        await connection.fetch("select id / 0 from events")
        assert tuple(await pool.fetchrow(totals)) == (200, 2, 400)
        # The pool resets a connection that comes back.
        async with pool.acquire() as one, pool.acquire() as other:
            assert [await own.fetchval("select current_schema()") for own in (one, other)] == ["public", "public"]

    with_pool(url, work)


def test_adbc_ingests_fetches_and_lists(url, connection, rows):
    columns = {
        "flag": (True, pyarrow.bool_()),
        "small": (-7, pyarrow.int16()),
        "medium": (2**31 - 1, pyarrow.int32()),
        "single": (0.5, pyarrow.float32()),
        "double": (0.1, pyarrow.float64()),
        "Note": (AWKWARD, pyarrow.string()),
        "bytes": (b"\x00\xff", pyarrow.binary()),
        "day": (MOMENT.date(), pyarrow.date32()),
        "seen": (MOMENT, pyarrow.timestamp("us")),
        "sent": (MOMENT, pyarrow.timestamp("us", "UTC")),
    }
    table = pyarrow.table(
        {"id": [1, 2]} | {name: pyarrow.array([v, None], kind) for name, (v, kind) in columns.items()}
    )
    prices = pyarrow.table({"price": pyarrow.array([Decimal("-12.34"), None], pyarrow.decimal128(8, 2))})
    connection.execute("create schema arrow")
    with adbc.connect(url) as client, client.cursor() as cursor:
        assert cursor.adbc_ingest("prices", prices, mode="create_append") == 2
        assert cursor.adbc_ingest("things", table.select(["id"]), db_schema_name="arrow") == 2
        assert cursor.adbc_ingest("things", table.slice(0, 1), mode="replace", db_schema_name="arrow") == 1
        assert cursor.adbc_ingest("things", table.slice(1), mode="append", db_schema_name="arrow") == 1
        assert rows("select count(*) from pg_tables where schemaname = 'arrow'") == [(0,)]
        client.commit()
        assert rows("select price from prices order by 1") == [(Decimal("-12.34"),), (None,)]

        cursor.execute("select * from arrow.things order by id")
        assert cursor.fetch_arrow_table().equals(table)
        cursor.execute('select "Note", count(*) as n from arrow.things where id = $1 group by 1', (1,))
        assert cursor.fetch_arrow_table().to_pylist() == [{"Note": AWKWARD, "n": 1}]
        assert client.adbc_get_table_schema("things", db_schema_filter="arrow") == table.schema

        objects = client.adbc_get_objects(catalog_filter="warehouse", db_schema_filter="arrow").read_all()
        (catalog,) = objects.to_pylist()
        (schema,) = catalog["catalog_db_schemas"]
        (things,) = schema["db_schema_tables"]
        assert (schema["db_schema_name"], things["table_name"], things["table_type"]) == ("arrow", "things", "table")
        listed = sorted((column["ordinal_position"], column["column_name"]) for column in things["table_columns"])
        assert listed == list(enumerate(table.column_names, 1))


@pytest.mark.parametrize("writer", ["adbc", "sqlalchemy"])
def test_polars_writes_and_reads(url, connection, writer):
    frame = polars.DataFrame({
        "id": [1, 2, 3],
        "name": [AWKWARD, "", None],
        "ratio": [0.25, None, -1e300],
        "is_new": [None, True, False],
        "seen": [MOMENT, None, datetime(1969, 12, 31)],
    })  # fmt: skip
    target = url if writer == "adbc" else url.replace("postgresql", "postgresql+psycopg")
    connection.execute("create schema frames")
    frame.select("id").write_database("frames.people", target, engine=writer)
    frame.head(2).write_database("frames.people", target, engine=writer, if_table_exists="replace")
    frame.tail(1).write_database("frames.people", target, engine=writer, if_table_exists="append")
    sql = "select * from frames.people order by id"
    polars.testing.assert_frame_equal(polars.read_database(sql, connection), frame)
    polars.testing.assert_frame_equal(polars.read_database_uri(sql, url, engine="adbc"), frame)


@pytest.mark.parametrize("file_format", ["insert_values", "csv"])
def test_dlt_merges_twice(url, rows, tmp_path, monkeypatch, file_format):
    monkeypatch.setenv("RUNTIME__DLTHUB_TELEMETRY", "false")
    monkeypatch.setenv("DLT_DATA_DIR", str(tmp_path / "dlt"))
    monkeypatch.chdir(tmp_path)

    def load(folder, orders):
        # dlt insists on a password.
        destination = dlt.destinations.postgres(url.replace("ana@", "ana:unused@"))
        pipeline = dlt.pipeline("shop", str(tmp_path / folder), destination=destination, dataset_name="landing")
        resource = dlt.resource(orders, name="orders", write_disposition="merge", primary_key="id")
        pipeline.run(resource, loader_file_format=file_format)
        pipeline.deactivate()

    sent = MOMENT.replace(tzinfo=UTC)
    load("first", [
        {"id": 1, "note": AWKWARD, "total": Decimal("1.50"), "sent": sent, "lines": [{"item": "rye"}]},
        {"id": 2, "note": "old", "total": Decimal("2.00"), "sent": None, "lines": [{"item": "tea"}, {"item": "jam"}]},
    ])  # fmt: skip
    # In a new folder, dlt has to read its state and its schema from the server. These rows also add a column.
    load("second", [
        {"id": 2, "note": None, "total": Decimal("2.25"), "is_paid": True, "lines": [{"item": "milk"}]},
        {"id": 3, "note": "new", "total": Decimal("3.00"), "is_paid": False, "lines": []},
    ])  # fmt: skip
    assert rows("select id, note, total, sent, is_paid from landing.orders order by id") == [
        (1, AWKWARD, Decimal("1.50"), sent, None),
        (2, None, Decimal("2.25"), None, True),
        (3, "new", Decimal("3.00"), None, False),
    ]
    lines = "select id, item from landing.orders__lines l left join landing.orders o on o._dlt_id = l._dlt_parent_id"
    assert rows(f"{lines} order by id") == [(1, "rye"), (2, "milk")]
    assert rows("select status, count(*) from landing._dlt_loads group by 1") == [(0, 2)]
