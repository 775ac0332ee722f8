"""TPC-H, TPC-DS, web hits or a shop: Tessera beside DuckDB in memory, taking turns, with answers checked."""

import argparse
import random
import re
from collections.abc import Callable
from statistics import geometric_mean, median

import duckdb

from harness import Rows, Server, cpu_seconds, is_on_views, megabytes, print_table, same_rows, serve, timed
from workloads import WORKLOADS, Workload

Engine = Callable[[str], Rows]
TAUGHT_SEEDS = range(101, 107)


def duckdb_with(workload: Workload) -> Engine:
    connection = duckdb.connect()
    # These two give its answers PostgreSQL's meaning, as Tessera's have.
    connection.execute("SET integer_division = true; SET default_null_order = 'nulls_last_on_asc_first_on_desc'")
    for file in workload.files():
        connection.execute(f"CREATE TABLE {file.stem} AS FROM read_parquet(?)", [str(file)])
    return lambda sql: connection.execute(sql).fetchall()


def without_ties(sql: str, columns: int) -> str:
    """The query with all its columns as last sort keys, so that only one choice of rows is right for its LIMIT."""
    found = re.search(r"( ORDER BY (?:(?! ORDER BY | FROM ).)*)?( LIMIT \d+(?: OFFSET \d+)?)$", sql)
    if not found:
        return sql
    places = ", ".join(str(place + 1) for place in range(columns))
    return sql[: found.start()] + (f"{found[1]}, " if found[1] else " ORDER BY ") + places + found[2]


def agrees(ours: Engine, theirs: Engine, sql: str) -> bool:
    # DuckDB divides decimals as doubles, and Tessera to a few more digits than they have.
    tolerance = 1e-5 if "/" in sql else 1e-9
    mine, expected = ours(sql), theirs(sql)
    if len(mine) != len(expected) or not mine or same_rows(mine, expected, tolerance):
        return len(mine) == len(expected)
    settled = without_ties(sql, len(mine[0]))
    return same_rows(ours(settled), theirs(settled), tolerance)


def measure(engines: dict[str, Engine], variants: list[str], dice: random.Random) -> dict[str, float]:
    seconds: dict[str, list[float]] = {name: [] for name in engines}
    for sql in variants:
        for name in dice.sample(list(engines), len(engines)):
            seconds[name].append(timed(engines[name], sql)[1])
    return {name: median(times) for name, times in seconds.items()}


def teach(server: Server, taught: list[str]) -> list[list[str]]:
    """Its cost is set beside that of running the same queries without views, both in the server's CPU time."""

    def cost(work: Callable[[], object]) -> tuple[float, float]:
        before = cpu_seconds(server.pid)
        return timed(work)[1], cpu_seconds(server.pid) - before

    _, running = cost(lambda: [server.query(sql, use_views=False) for sql in taught])
    seconds, teaching = cost(lambda: (server.teach(taught), server.reselect()))
    views = server.send("GET", "views?fragments=false")
    return [
        ["choosing and building views", f"{seconds:.1f} s"],
        [f"the same in runs of the {len(taught)} taught queries", f"{teaching / running:.1f}"],
        [f"{len(views['views'])} views", f"{megabytes(views['bytes'])} of {megabytes(views['budget_bytes'])}"],
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workload", choices=WORKLOADS)
    parser.add_argument("--scale", type=float, default=1)
    parser.add_argument("--seed", type=int, default=1, help="of the first set of literals")
    parser.add_argument("--runs", type=int, default=5, help="of each query, each with another set of literals")
    parser.add_argument("--memory", default="8GB", help="the server's --memory")
    parser.add_argument("--views", action="store_true", help="teach six other sets of literals first, and use views")
    parser.add_argument("--only", nargs="+", metavar="QUERY", help="such as Q1 Q9")
    arguments = parser.parse_args()
    make = WORKLOADS[arguments.workload]
    workload = make(arguments.scale, arguments.seed)
    sets = [make(arguments.scale, arguments.seed + run).queries for run in range(1 + arguments.runs)]
    queries = {name: [own[name] for own in sets] for name in workload.queries if name in (arguments.only or [name])}

    with serve("--memory", arguments.memory) as server:
        load_seconds = sum(timed(server.load, file)[1] for file in workload.files())
        figures = [["load", f"{load_seconds:.1f} s"]]
        if arguments.views:
            taught = (sql for seed in TAUGHT_SEEDS for sql in make(arguments.scale, seed).queries.values())
            figures += teach(server, list(dict.fromkeys(taught)))
            served = sum(is_on_views(server.call("POST", "explain", sql=sql)) for sql, *_ in queries.values())
            figures.append(["queries on views", f"{served} of {len(queries)}"])
        engines: dict[str, Engine] = {
            "Tessera": lambda sql: server.query(sql, use_views=arguments.views)["rows"],
            "DuckDB": duckdb_with(workload),
        }
        dice = random.Random(0)
        for engine in engines.values():
            for warm_up, *_ in queries.values():
                engine(warm_up)
        medians = {name: measure(engines, variants, dice) for name, (_, *variants) in queries.items()}
        checked = {name: dict.fromkeys(variants) for name, variants in queries.items()}
        wrong = [
            name
            for name in queries
            if not all(agrees(engines["Tessera"], engines["DuckDB"], sql) for sql in checked[name])
        ]
        figures.append(["peak memory", megabytes(server.peak_memory())])

    medians["geometric mean"] = {name: geometric_mean(own[name] for own in medians.values()) for name in engines}
    ratios = {query: times["DuckDB"] / times["Tessera"] for query, times in medians.items()}
    rows = [[query, *(f"{t * 1e3:.1f}" for t in medians[query].values()), f"{ratios[query]:.2f}"] for query in medians]
    print_table(["ms", *engines, "DuckDB / Tessera"], rows)
    least = min(ratios, key=lambda query: ratios[query])
    print_table(["what", "measured"], [["least ratio", f"{ratios[least]:.2f}, {least}"], *figures])
    if wrong:
        raise SystemExit(f"the answers differ from DuckDB's on {', '.join(wrong)}")


if __name__ == "__main__":
    main()
