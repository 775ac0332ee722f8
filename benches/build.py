"""Selecting and building the Star Schema Benchmark's views: beside DuckDB, on one core, and under skew."""

import argparse
import shutil
from collections import defaultdict
from statistics import median

import duckdb

import peers
from harness import print_table, same_rows, serve, timed
from star_schema import StarSchema

USUAL = "Tessera"
CORES = {USUAL: 2, "on one core": 1}
SKEWED_KEYS = {"lo_custkey": "customer", "lo_suppkey": "supplier", "lo_partkey": "part"}


def with_zipf_keys(scale: float) -> StarSchema:
    """The k-th customer, supplier and part each get about 1/k of the orders that the first does."""
    schema = StarSchema(scale)
    even, schema.folder = schema.folder, schema.folder.with_name(f"{schema.folder.name}-zipf")
    if not schema.folder.exists():
        draft, connection = schema.folder.with_name("zipf-draft"), duckdb.connect(config={"threads": 1})
        shutil.copytree(even, draft, dirs_exist_ok=True)
        keys = ", ".join(
            f"floor((SELECT count(*) + 1 FROM '{even}/{table}.parquet') ^ random())::INT AS {key}"
            for key, table in SKEWED_KEYS.items()
        )
        rows = f"SELECT * REPLACE ({keys}) FROM '{even}/lineorder.parquet'"
        connection.execute(f"SELECT setseed(0.5); COPY ({rows}) TO '{draft}/lineorder.parquet'")
        draft.rename(schema.folder)
    return schema


def measure(schema: StarSchema, runs: int) -> dict[str, float]:
    connection = peers.duckdb_with(schema)
    answers = {query: connection.execute(query.sql).fetchall() for query in schema.asked(1)}
    seconds: dict[str, list[float]] = defaultdict(list)
    for name, cores in CORES.items():
        with serve(cores=cores) as server:
            schema.load(server)
            for _ in range(runs):
                server.drop_views()
                schema.teach(server)
                seconds[name].append(timed(server.reselect)[1])
            for query, rows in answers.items():
                if not same_rows(server.query(query.sql)["rows"], rows):
                    raise SystemExit(f"{name}: the answer differs from DuckDB's on: {query.sql}")
    for name, threads in {"DuckDB, summaries": 2, "DuckDB, on one thread": 1}.items():
        connection.execute(f"SET threads = {threads}")
        seconds[name] = [timed(peers.build_summaries, connection, schema)[1] for _ in range(runs)]
    return {name: median(times) for name, times in seconds.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1)
    parser.add_argument("--runs", type=int, default=3)
    arguments = parser.parse_args()
    results = [
        measure(schema, arguments.runs) for schema in (StarSchema(arguments.scale), with_zipf_keys(arguments.scale))
    ]
    rows = [
        [name, *(f"{result[name]:.1f} s ({result[name] / result[USUAL]:.2f})" for result in results)]
        for name in results[0]
    ]
    print_table(["seconds (times Tessera's)", "even keys", "Zipf keys"], rows)


if __name__ == "__main__":
    main()
