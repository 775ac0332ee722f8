"""`tessera load` of one large file, beside DuckDB making a table of it in a database file of its own."""

import argparse
import os
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import NamedTuple

import duckdb

from harness import BINARY, Rows, megabytes, print_table, same_rows, serve, timed
from workloads import hits, made_once, tpc_data


class Run(NamedTuple):
    seconds: float
    rows: Rows
    peak_memory: int = 0


def as_csv(parquet: Path) -> Path:
    def write(folder: Path) -> None:
        duckdb.execute(f"COPY (FROM '{parquet}') TO ?", [str(folder / "rows.csv")])

    return made_once(f"{parquet.parent.name}-{parquet.stem}-csv", write) / "rows.csv"


def into_tessera(file: Path, check: str) -> Run:
    with serve() as server:
        command = [BINARY, "load", file, "--table", "t", "--url", server.address]
        os.sync()
        _, seconds = timed(subprocess.run, command, check=True, capture_output=True)
        peak = server.peak_memory()
        return Run(seconds, server.query(check)["rows"], peak)


def into_duckdb(file: Path, check: str) -> Run:
    with tempfile.TemporaryDirectory() as folder, duckdb.connect(f"{folder}/bench.duckdb") as connection:
        connection.execute("SET enable_progress_bar = false")
        os.sync()
        _, seconds = timed(connection.execute, f"CREATE TABLE t AS FROM '{file}'; CHECKPOINT")
        return Run(seconds, connection.execute(check).fetchall())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--only", default="", help="a part of the names of the files to load")
    arguments = parser.parse_args()
    of_lines = "SELECT count(*), sum(l_extendedprice), max(l_shipdate), sum(length(l_comment)) FROM t"
    of_hits = "SELECT count(*), count(DISTINCT UserID), max(EventDate), sum(length(URL)) FROM t"
    tables: dict[str, tuple[Callable[[], Path], str]] = {
        "lineitem, scale 0.25": (lambda: tpc_data("tpch", 0.25) / "lineitem.parquet", of_lines),
        "lineitem, scale 1": (lambda: tpc_data("tpch", 1) / "lineitem.parquet", of_lines),
        "web hits": (lambda: hits(1, 0).files()[0], of_hits),
    }
    figures = []
    for name, (parquet, check) in tables.items():
        for form in [own for own in ["CSV", "Parquet"] if arguments.only in f"{name} {own}"]:
            file = as_csv(parquet()) if form == "CSV" else parquet()
            turns = [(into_tessera(file, check), into_duckdb(file, check)) for _ in range(arguments.rounds)]
            if not all(same_rows(own.rows, other.rows) for own, other in turns):
                raise SystemExit(f"the tables differ: {turns}")
            ours, theirs = (median(turn[side].seconds for turn in turns) for side in (0, 1))
            size, peak = megabytes(file.stat().st_size), megabytes(max(own.peak_memory for own, _ in turns))
            figures.append([name, form, size, f"{ours:.2f} s", f"{theirs:.2f} s", f"{ours / theirs:.2f}", peak])
    print_table(["table", "file", "size", "Tessera", "DuckDB", "Tessera / DuckDB", "peak memory"], figures)


if __name__ == "__main__":
    main()
