"""What each kind of change costs while a client keeps querying a dozen views, beside DuckDB writing to a file."""

import argparse
import datetime
import multiprocessing
import random
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from statistics import mean, median

import duckdb

from harness import Client, Server, happens, is_on_views, print_table, same_rows, serve, timed
from shop import below, one_of, skewed
from workloads import made_once

DAYS, LAST_DAY = 730, datetime.date(2024, 12, 30)
STORE, ITEM, BUYER = (f"JOIN {name}s ON {name} = {name}s.id" for name in ("store", "item", "buyer"))
MONTH = "date_trunc('month', day)"
# Each with its joins, its groups, its measures and its filter.
SHAPES = [
    (STORE, "region", "sum(amount), count(*)", "day >= '{day}'"),
    (STORE, "city", "sum(amount), avg(qty)", "channel = '{channel}'"),
    (ITEM, "category", "sum(amount), max(amount)", f"{MONTH} = '{{month}}'"),
    (ITEM, "brand", "sum(qty)", "category = 'Category {number}'"),
    (BUYER, "segment", "sum(amount), count(*)", "day >= '{day}'"),
    (BUYER, "age, segment", "avg(amount)", "channel = '{channel}'"),
    (f"{STORE} {BUYER}", "segment", "sum(amount)", "city = 'City {number}'"),
    (f"{ITEM} {BUYER}", "age", "sum(amount), count(*)", "brand = 'Brand {number}'"),
    (f"{STORE} {ITEM}", "region, category", "sum(amount)", f"{MONTH} = '{{month}}'"),
    ("", "day", "sum(amount), sum(weight)", "store = {number}"),
    ("", "channel", "count(distinct store), sum(weight)", f"{MONTH} = '{{month}}'"),
    ("", "item", "sum(qty)", "channel = '{channel}' AND item < {number}"),
]


def query(shape: tuple[str, str, str, str], dice: random.Random) -> str:
    joins, groups, measures, test = shape
    day = LAST_DAY - datetime.timedelta(dice.randrange(90))
    channel = dice.choice(["web", "app", "till", "phone"])
    test = test.format(day=day, month=day.replace(day=1), channel=channel, number=1 + dice.randrange(19))
    return f"SELECT {groups}, {measures} FROM sales {joins} WHERE {test} GROUP BY {groups}"


def write_tables(rows: int, folder: Path) -> None:
    buyers = f"""SELECT i::INTEGER AS id, {one_of("segment", "new", "regular", "loyal", "business")} AS segment,
        'Age ' || 10 * (2 + {below(6, "age")}) AS age, 'buyer' || i || '@example.com' AS email
        FROM range({rows // 20}) AS t(i)"""
    tables = {
        "stores": """SELECT i::INTEGER AS id, 'Region ' || i % 6 AS region, 'City ' || i % 60 AS city
            FROM range(300) AS t(i)""",
        "items": """SELECT i::INTEGER AS id, 'Category ' || i % 20 AS category, 'Brand ' || hash(i) % 150 AS brand
            FROM range(10000) AS t(i)""",
        "buyers": buyers,
        "buyers-1": f"SELECT * REPLACE (if(id % {rows // 200} = 7, 'moved', segment) AS segment) FROM ({buyers})",
        # A day has as many rows at any size, so that only the table grows, and not the change.
        "sales": f"""SELECT i AS sale_id, DATE '{LAST_DAY}' - (({rows} - 1 - i) * {DAYS} // 2000000)::INTEGER AS day,
            {skewed(300, "store")} AS store, {skewed(10_000, "item")} AS item, {below(rows // 20, "buyer")} AS buyer,
            {one_of("channel", "web", "app", "till", "phone")} AS channel, 1 + {skewed(8, "qty")} AS qty,
            ({below(30_000, "amount")} / 100)::DECIMAL(10, 2) AS amount, {below(9_999, "weight")} / 1e3 AS weight
            FROM range({rows}) AS t(i)""",
    }
    for name, sql in tables.items():
        duckdb.execute(f"COPY ({sql}) TO ?", [str(folder / f"{name}.parquet")])


@dataclass
class Replace:
    table: str
    file: Path


Write = list[str] | Replace


def changes(rows: int, folder: Path) -> list[tuple[str, float, list[Write]]]:
    """Each with the seconds from one write to the next."""
    dice, buyers = random.Random(0), rows // 20

    def sale() -> str:
        keys = ", ".join(str(dice.randrange(end)) for end in (300, 10_000, buyers))
        numbers = f"{dice.randint(1, 8)}, {dice.randrange(30_000) / 100}, {dice.randrange(9_999) / 1000}"
        return f"({dice.randrange(rows, 10 * rows)}, '{LAST_DAY + datetime.timedelta(1)}', {keys}, 'web', {numbers})"

    def each(count: int, make: Callable[[int], Write]) -> list[Write]:
        return [make(turn) for turn in range(count)]

    def set_buyer(column: str, turn: int) -> Write:
        return [f"UPDATE buyers SET {column} = 'other {turn % 3}' WHERE id = {dice.randrange(buyers)}"]

    day = [f"DELETE FROM sales WHERE day = '{LAST_DAY}'", "INSERT INTO sales SELECT * FROM last_day"]
    versions = [folder / "buyers.parquet", folder / "buyers-1.parquet"]
    return [
        (
            "append 100 rows",
            0.2,
            each(50, lambda _: [f"INSERT INTO sales VALUES {', '.join(sale() for _ in range(100))}"]),
        ),
        (
            "insert a dimension row",
            0.5,
            each(15, lambda turn: [f"INSERT INTO buyers VALUES ({buyers + turn}, 'new', 'Age 20', '')"]),
        ),
        ("update a dimension row", 0.5, each(15, partial(set_buyer, "segment"))),
        ("update a column that no view reads", 0.5, each(15, partial(set_buyer, "email"))),
        ("delete the last day and insert it again", 1, each(8, lambda _: day)),
        ("replace a dimension", 1, each(6, lambda turn: Replace("buyers", versions[turn % 2]))),
    ]


def to_tessera(server: Client, write: Write) -> None:
    if isinstance(write, Replace):
        with write.file.open("rb") as body:
            server.send("POST", f"tables/{write.table}/rows?mode=replace", body)
    else:
        for sql in write:
            server.query(sql)


def to_duckdb(connection: duckdb.DuckDBPyConnection, write: Write) -> None:
    if isinstance(write, Replace):
        connection.execute(f"CREATE OR REPLACE TABLE {write.table} AS FROM read_parquet(?)", [str(write.file)])
    else:
        for sql in write:
            connection.execute(sql)


def keep_querying(address: str, pipe: Connection) -> None:
    client, dice, runs = Client(address), random.Random(1), []
    while not pipe.poll():
        for shape in SHAPES:
            reply, seconds = timed(client.query, query(shape, dice))
            runs.append((seconds, is_on_views(reply)))
    pipe.send((mean(seconds for seconds, _ in runs), mean(served for _, served in runs)))


def under_queries(server: Server, writes: list[Write], pause: float) -> tuple[list[float], float, float]:
    """The seconds of each write, the mean seconds of a query meanwhile, and the share of queries on views."""
    ours, theirs = multiprocessing.Pipe()
    reader = multiprocessing.get_context("spawn").Process(target=keep_querying, args=(server.address, theirs))
    reader.start()
    before = server.send("GET", "views?fragments=false")
    happens(lambda: server.send("GET", "views?fragments=false") != before, 30)
    times = []
    for write in writes:
        times.append(timed(to_tessera, server, write)[1])
        time.sleep(max(0, pause - times[-1]))
    ours.send(None)
    seconds, share = ours.recv()
    reader.join()
    return times, seconds, share


def check_answers(server: Server, peer: duckdb.DuckDBPyConnection) -> None:
    for sql in (query(shape, random.Random(2)) for shape in SHAPES):
        if not same_rows(server.query(sql)["rows"], peer.execute(sql).fetchall()):
            raise SystemExit(f"the answer differs from DuckDB's on: {sql}")


def replace_facts(server: Server, peer: duckdb.DuckDBPyConnection, file: Path) -> str:
    busiest = max(server.views(), key=lambda view: view["hits"])["id"]
    _, ours = timed(to_tessera, server, Replace("sales", file))
    started, back = time.perf_counter(), []
    for wanted in (lambda view: view["id"] == busiest, lambda _: True):
        while any(view["out_of_service"] and wanted(view) for view in server.views()):
            time.sleep(0.01)
        back.append(time.perf_counter() - started)
    _, theirs = timed(to_duckdb, peer, Replace("sales", file))
    check_answers(server, peer)
    times = f"{ours:.2f} s, {ours / theirs:.1f} times DuckDB's"
    views = f"The most used view is back in {back[0]:.1f} s, and all in {back[1]:.1f}."
    return f"Replacing the fact table takes {times}. {views}"


def measure(rows: int, only: str) -> None:
    folder, dice, figures = made_once(f"live-{rows}", partial(write_tables, rows)), random.Random(3), []
    with serve() as server, tempfile.TemporaryDirectory() as scratch, duckdb.connect(f"{scratch}/peer") as peer:
        for table in ("stores", "items", "buyers", "sales"):
            server.load(folder / f"{table}.parquet")
            to_duckdb(peer, Replace(table, folder / f"{table}.parquet"))
        last_day: Write = [f"CREATE TABLE last_day AS SELECT * FROM sales WHERE day = '{LAST_DAY}'"]
        to_tessera(server, last_day)
        to_duckdb(peer, last_day)
        server.teach(query(shape, dice) for shape in SHAPES for _ in range(6))
        server.reselect()
        _, quiet, _ = under_queries(server, [[]], 4)
        print(f"{rows:,} rows and {len(server.views())} views. A quiet query takes {quiet * 1e3:.2f} ms.\n")
        for name, pause, writes in (own for own in changes(rows, folder) if only in own[0]):
            times, seconds, share = under_queries(server, writes, pause)
            # DuckDB has the machine to itself.
            ours, theirs = median(times), median(timed(to_duckdb, peer, write)[1] for write in writes)
            check_answers(server, peer)
            cells = [f"{ours * 1e3:.1f}", f"{theirs * 1e3:.1f}", f"{ours / theirs:.1f}"]
            figures.append([name, *cells, f"{share:.1%}", f"{seconds / quiet:.2f}"])
        print_table(["change", "Tessera ms", "DuckDB ms", "ratio", "on views", "a query / a quiet one"], figures)
        if not only:
            print(replace_facts(server, peer, folder / "sales.parquet"), end="\n\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[2_000_000, 20_000_000])
    parser.add_argument("--only", default="", help="the changes whose names hold this")
    arguments = parser.parse_args()
    for rows in arguments.rows:
        measure(rows, arguments.only)


if __name__ == "__main__":
    main()
