"""What an append costs beside a rebuild, and what many small ones do to queries."""

import argparse
import io
import time
from statistics import geometric_mean, median

import duckdb
import pyarrow.parquet

from harness import Server, is_on_views, print_table, same_rows, serve, timed
from star_schema import StarSchema

SMALL_ROWS = 20


def append(server: Server, rows: pyarrow.Table) -> float:
    body = io.BytesIO()
    pyarrow.parquet.write_table(rows, body)
    return timed(server.send, "POST", "tables/lineorder/rows", body.getvalue())[1]


def query_seconds(server: Server, schema: StarSchema) -> float:
    """The geometric mean of each query's median time."""
    runs = [(query.name, *timed(server.query, query.sql)) for query in schema.asked(20)]
    if not all(is_on_views(reply) for _, reply, _ in runs):
        raise SystemExit("a query was not served from a view")
    return geometric_mean(median(seconds for name, _, seconds in runs if name == wanted) for wanted in schema.names)


def rebuild_seconds(server: Server) -> float:
    """A row in `date` takes every view out of service, and each is built again as it was defined."""
    started = time.perf_counter()
    server.query("insert into date (d_datekey) values (0)")
    while any(view["out_of_service"] for view in server.send("GET", "views")["views"]):
        time.sleep(0.5)
    return time.perf_counter() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1)
    parser.add_argument("--appends", type=int, default=1_000)
    arguments = parser.parse_args()
    schema = StarSchema(arguments.scale)
    facts = pyarrow.parquet.ParquetFile(schema.file("lineorder"))
    rows, thousandth = facts.read_row_group(0), facts.metadata.num_rows // 1_000

    with serve() as server:
        schema.load(server)
        schema.teach(server)
        server.reselect()
        rebuild, before = rebuild_seconds(server), query_seconds(server, schema)
        large = append(server, rows.slice(0, thousandth))
        starts = [thousandth + number * SMALL_ROWS for number in range(arguments.appends)]
        small = median(append(server, rows.slice(start, SMALL_ROWS)) for start in starts)
        after = query_seconds(server, schema)

        connection, appended = duckdb.connect(), rows.slice(0, thousandth + arguments.appends * SMALL_ROWS)
        connection.register("appended", appended)
        for table in ["date", "customer", "supplier", "part", "lineorder"]:
            more = "UNION ALL FROM appended" if table == "lineorder" else ""
            connection.execute(f"CREATE VIEW {table} AS FROM '{schema.file(table)}' {more}")
        for query in schema.asked(1):
            if not same_rows(server.query(query.sql)["rows"], connection.execute(query.sql).fetchall()):
                raise SystemExit(f"after the appends, the answer differs from DuckDB's on: {query.sql}")

    figures = [
        ["rebuilding the views", f"{rebuild:.1f} s"],
        [f"appending 0.1% ({thousandth:,} rows)", f"{large:.2f} s, {large / rebuild:.3f} of a rebuild"],
        [f"appending {SMALL_ROWS} rows, median", f"{small * 1e3:.0f} ms"],
        ["a query before", f"{before * 1e3:.2f} ms"],
        [
            f"a query after {arguments.appends:,} such appends",
            f"{after * 1e3:.2f} ms, {after / before:.2f} times as long",
        ],
    ]
    print_table(["what", "measured"], figures)


if __name__ == "__main__":
    main()
