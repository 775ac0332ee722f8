"""The engines that Tessera is measured beside. Each runs in this process, on all cores."""

import json
import re
from collections.abc import Callable
from pathlib import Path

import duckdb

from harness import Rows
from star_schema import TABLES, Query, StarSchema, summary_of

Engine = Callable[[Query], Rows]


def duckdb_with(schema: StarSchema) -> duckdb.DuckDBPyConnection:
    connection = duckdb.connect()
    for table in TABLES:
        connection.execute(f"CREATE TABLE {table} AS FROM read_parquet(?)", [str(schema.file(table))])
    return connection


def build_summaries(connection: duckdb.DuckDBPyConnection, schema: StarSchema) -> Engine:
    """One summary table per query."""
    for query in schema.taught[: len(schema.names)]:
        connection.execute(f"CREATE OR REPLACE TABLE {query.name.replace('.', '_')} AS {summary_of(query)[0]}")
    rewritten = {query: summary_of(query)[1] for query in schema.unseen + schema.taught}
    return lambda query: connection.execute(rewritten[query]).fetchall()


def clickhouse(schema: StarSchema, folder: str) -> Engine:
    from chdb.session import Session

    session = Session(folder)
    for table in TABLES:
        order = "lo_orderdate" if table == "lineorder" else "tuple()"
        session.query(
            f"CREATE TABLE {table} ENGINE = MergeTree ORDER BY {order} AS SELECT * FROM file('{schema.file(table)}') "
            "SETTINGS schema_inference_make_columns_nullable = 0"
        )

    def run(query: Query) -> Rows:
        # With the fact table first, each hash table is built on a dimension.
        tables = re.findall(r"from (.*?) where", query.sql)[0]
        fact_first = ", ".join(sorted(tables.split(", "), key=lambda table: table != "lineorder"))
        sql = query.sql.replace(tables, fact_first) + " SETTINGS aggregate_functions_null_for_empty = 1"
        rows: Rows = json.loads(session.query(sql, "JSONCompact").bytes())["data"]
        return rows

    return run


def datafusion(stored_files: Path, folder: Path) -> Engine:
    """Plain DataFusion, on the Parquet files that Tessera wrote."""
    import pyarrow.parquet
    from datafusion import SessionContext

    prefixes = {"lo": "lineorder", **{table[0]: table for table in TABLES if table != "lineorder"}}
    for file in stored_files.iterdir():
        table = prefixes.get(pyarrow.parquet.read_schema(file).names[0].split("_")[0])
        if table:
            (folder / table).mkdir(exist_ok=True)
            (folder / table / file.name).symlink_to(file)
    context = SessionContext()
    for table in TABLES:
        context.register_parquet(table, f"{folder / table}/")
    return lambda query: [list(row.values()) for row in context.sql(query.sql).to_pylist()]
