"""`--pg`, with the clients that people use."""

import datetime
import socket
import struct
import subprocess
import threading
from decimal import Decimal
from pathlib import Path

import pandas
import psycopg
import pytest
import sqlalchemy
from conftest import BY_REGION, address, eventually
from psycopg import errors

CLIENTS = Path(__file__).parent / "clients"
JDBC_DRIVER = "/usr/share/java/postgresql.jar"
TOTALS = [
    ("r0", Decimal("622500.00")),
    ("r1", Decimal("623750.00")),
    ("r2", Decimal("625000.00")),
    ("r3", Decimal("626250.00")),
]
ENDLESS = "select sum(a.id * b.id % 7) from sales a, sales b, sales c where a.id + b.id > c.id"


@pytest.fixture
def server(programs):
    server = programs.serve("--pg", "127.0.0.1:0")
    server.create_sales()
    return server


@pytest.fixture
def connection(server):
    with psycopg.connect(address(server), autocommit=True) as connection:
        yield connection


def output(*command):
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_psql_lists_and_describes_tables(server):
    def psql(command):
        return output("psql", "--no-psqlrc", "-At", address(server), "-c", command).splitlines()

    assert psql(r"\dt") == ["public|sales|table|ana", "public|Shops|table|ana"]
    assert psql(r"\d sales") == ["id|bigint|||", "shop|bigint|||", "day|date|||", "amount|numeric(10,2)|||"]
    assert psql(r"\d+ shops")[1].startswith("Region|text|")
    assert psql(r"\dt+ sal*")[0].startswith("public|sales|table|ana|permanent|parquet|")
    assert (psql(r"\dn"), psql(r"\dv"), psql(r"\di")) == (["public|ana"], [], [])
    assert psql(r"\l")[0].startswith("warehouse|ana|UTF8|")
    assert psql(f"select 1; {BY_REGION} limit 1") == ["1", "r0|622500.00"]


@pytest.mark.parametrize("binary", [False, True])
def test_values_come_back_as_they_were_sent(connection, binary):
    values = (
        True, 7, -(2**63), 0.1, float("inf"), Decimal("-12345678901234567890.0010"), "it's \\ é $1", b"\x00\xff", None,
        datetime.date(1969, 12, 31), datetime.time(23, 59, 1, 500), datetime.datetime(2024, 2, 29, 1, 2, 3, 4),
        datetime.datetime(2024, 1, 1, tzinfo=datetime.timezone(datetime.timedelta(hours=2))),
        datetime.timedelta(days=3, microseconds=5),
    )  # fmt: skip
    sql = "select " + ", ".join(["%b" if binary else "%t"] * len(values))
    assert connection.execute(sql, values, binary=binary).fetchone() == values


def test_queries_are_logged_routed_and_explained_as_over_http(server, connection):
    sql = "select sum(amount) from sales join shops on shop = shops.id where region = any(%s) and day >= %s"
    start = datetime.date(2024, 2, 1)
    on_base = [connection.execute(sql, ([region], start), prepare=True).fetchone() for region, _ in TOTALS]
    assert [shape["frequency"] for shape in server.send("GET", "workload")["queries"]] == [pytest.approx(4, 0.01)]
    server.reselect()
    assert [connection.execute(sql, ([region], start), prepare=True).fetchone() for region, _ in TOTALS] == on_base
    assert sum(view["hits"] for view in server.send("GET", "views")["views"]) == 4
    assert connection.execute(f"explain {sql}", (["r1"], start)).fetchone()[0].startswith("route: view v")
    analyzed = connection.execute(f"explain analyze {sql}", (["r1"], start), prepare=True)
    assert [column.name for column in analyzed.description] == ["QUERY PLAN"]
    assert any("Scan: view v" in line and "(rows=" in line for (line,) in analyzed)
    connection.execute("set tessera.use_views = off")
    assert connection.execute(f"explain {sql}", (["r1"], start)).fetchone()[0].startswith("route: base tables")


@pytest.mark.parametrize(
    ("sql", "error"),
    [
        ("selec 1", errors.SyntaxError),
        ("select * from sale", errors.UndefinedTable),
        ("select amont from sales", errors.UndefinedColumn),
        ("select id / 0 from sales", errors.DivisionByZero),
        ("select id * 9000000000000000000 from sales", errors.NumericValueOutOfRange),
        ("create table sales (id int)", errors.DuplicateTable),
        ("show nothing", errors.UndefinedObject),
        ("set timezone = 'Nowhere/Land'", errors.InvalidParameterValue),
        ("set datestyle = 'German'", errors.FeatureNotSupported),
        ('select "nothing" from pg_class', errors.UndefinedColumn),
        ("select * from pg_class, sales", errors.UndefinedTable),
        ("select " + "1 + " * 3_000 + "1 from pg_class", errors.FeatureNotSupported),
    ],
    ids=lambda value: str(value)[:40],
)
def test_an_error_has_its_sqlstate_and_the_connection_goes_on(connection, sql, error):
    with pytest.raises(error):
        connection.execute(sql)
    assert connection.execute("select 1").fetchone() == (1,)


def test_a_rollback_undoes_a_write(server):
    with psycopg.connect(address(server)) as connection:
        connection.execute("select 1")
        connection.rollback()
        assert connection.execute("delete from shops where id < %s", [10]).rowcount == 10
        assert connection.execute("select count(*) from shops").fetchone() == (30,)
        connection.rollback()
        assert connection.execute("select count(*) from shops").fetchone() == (40,)


def test_a_query_stops_on_cancel_and_at_either_timeout(programs, server, connection):
    def cancel():
        eventually(lambda: server.metric("queries_running") == 1)
        connection.cancel_safe()

    threading.Thread(target=cancel).start()
    with pytest.raises(errors.QueryCanceled, match="user request"):
        connection.execute(ENDLESS)
    connection.execute("set statement_timeout = 200")
    with pytest.raises(errors.QueryCanceled, match="statement timeout"):
        connection.execute(ENDLESS)
    server.stop()
    with psycopg.connect(address(programs.serve("--pg", "127.0.0.1:0", "--query-timeout", "1s"))) as limited:
        pytest.raises(errors.QueryCanceled, limited.execute, ENDLESS).match("timeout of 1s")


def test_a_token_is_the_password_and_tls_is_offered(programs):
    certificate, key = programs.certificate()
    tokens = ["--token", "writes", "--read-token", "reads"]
    server = programs.serve("--pg", "127.0.0.1:0", "--pg-cert", certificate, "--pg-key", key, *tokens)
    verified = {"sslmode": "verify-full", "sslrootcert": str(certificate), "autocommit": True}
    with psycopg.connect(address(server, "ana:writes"), **verified) as writer:
        writer.execute("create table t as select 1 as one")
    with psycopg.connect(address(server, "ana:reads"), **verified) as reader:
        assert reader.execute("select one from t").fetchone() == (1,)
        pytest.raises(errors.InsufficientPrivilege, reader.execute, "drop table t")
    with pytest.raises(psycopg.OperationalError, match="password authentication failed"):
        psycopg.connect(address(server, "ana:wrong"), **verified)
    with pytest.raises(psycopg.OperationalError, match="only TLS"):
        psycopg.connect(address(server, "ana:writes"), sslmode="disable")


@pytest.mark.parametrize(
    "message", [b"B\0\0\0\x08\0\0\xff\xff", b"P\0\0\0\x04", b"Q\0\0\0\0", b"?\0\0\0\x04", b"D\0\0\0\x04"]
)
def test_a_broken_message_ends_only_its_connection(server, connection, message):
    host, port = server.printed["postgres"].split(":")
    with socket.create_connection((host, int(port)), timeout=60) as client:
        startup = struct.pack("!i", 3 << 16) + b"user\0ana\0\0"
        client.sendall(struct.pack("!i", 4 + len(startup)) + startup + message)
        client.shutdown(socket.SHUT_WR)
        assert client.makefile("rb").read().startswith(b"R")
    assert connection.execute(BY_REGION).fetchall() == TOTALS


def test_sqlalchemy_reflects_tables_and_pandas_reads_them(server):
    engine = sqlalchemy.create_engine(address(server).replace("postgresql", "postgresql+psycopg"))
    tables = sqlalchemy.MetaData()
    tables.reflect(engine)
    assert sorted(tables.tables) == ["Shops", "sales"]
    sales, shops = tables.tables["sales"], tables.tables["Shops"]
    assert [str(column.type) for column in sales.columns] == ["BIGINT", "BIGINT", "DATE", "NUMERIC(10, 2)"]
    total = sqlalchemy.func.sum(sales.c.amount).label("total")
    query = sqlalchemy.select(total).join_from(sales, shops, sales.c.shop == shops.c.id).where(shops.c.Region == "r1")
    assert pandas.read_sql(query, engine)["total"].tolist() == [623_750]
    assert pandas.read_sql("Shops", engine).shape == (40, 2)
    columns = "select column_name from information_schema.columns where table_name = 'shops' order by ordinal_position"
    assert pandas.read_sql(columns, engine)["column_name"].tolist() == ["id", "Region"]
    engine.dispose()


def test_node_postgres(server):
    assert output("node", CLIENTS / "query.mjs", address(server)).splitlines() == [
        '[{"region":"r1","total":"623750.00"}]',
        '[{"region":"r2","total":"625000.00"}]',
        "42P01",
    ]


def test_jdbc(server):
    url = f"jdbc:postgresql://{server.printed['postgres']}/warehouse?user=ana"
    assert output("java", "-cp", JDBC_DRIVER, CLIENTS / "Query.java", url).splitlines() == [
        "schemas: information_schema pg_catalog public",
        "tables: sales Shops",
        "columns: int8 int8 date numeric",
        "keys:",
        "totals: " + " ".join(str(total) for _, total in TOTALS * 2),
        "fetched: 20000",
    ]
