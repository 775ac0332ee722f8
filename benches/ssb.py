"""The Star Schema Benchmark: Tessera beside its peers, interleaved in one run, with answers checked."""

import argparse
import random
import tempfile
from collections import defaultdict
from pathlib import Path
from statistics import geometric_mean, mean, median

import peers
from harness import ROOT, Server, estimate_errors, is_on_views, megabytes, print_table, same_rows, serve, timed
from star_schema import Query, StarSchema

TESSERA, BASE, DUCKDB, SUMMARIES = "Tessera", "Tessera, no views", "DuckDB", "DuckDB, summaries"
CLICKHOUSE, DATAFUSION = "ClickHouse", "DataFusion"
OTHER_STRATEGIES: dict[str, dict[str, object]] = {
    "minterm, n = 10": {"strategy": "minterm", "max_predicates": 10},
    "minterm, n = 4": {"strategy": "minterm", "max_predicates": 4},
    "whole": {"strategy": "whole"},
}

Medians = dict[str, dict[str, float]]


def measure(engines: dict[str, peers.Engine], queries: list[Query], warm_up: list[Query]) -> Medians:
    """Every engine has the same warm-up. Then they take turns query by query, since a dashboard's do not come warm."""
    for engine in engines.values():
        for query in warm_up:
            engine(query)
    seconds: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    dice = random.Random(0)
    for query in queries:
        answers = {}
        # In a fixed order, one engine would always follow the same other.
        for name in dice.sample(list(engines), len(engines)):
            answers[name], elapsed = timed(engines[name], query)
            seconds[name][query.name].append(elapsed)
        for name, rows in answers.items():
            if not same_rows(rows, answers[DUCKDB]):
                raise SystemExit(f"{name} differs from DuckDB on: {query.sql}")
    return {name: {query: median(runs) for query, runs in seconds[name].items()} for name in engines}


def rows_read(server: Server, queries: list[Query]) -> float:
    replies = [server.call("POST", "explain", sql=query.sql) for query in queries]
    return float(mean(reply["routes"][0]["rows_scanned"] for reply in replies))


def once_cut(
    server: Server, schema: StarSchema, engines: dict[str, peers.Engine], queries: list[Query]
) -> list[list[str]]:
    """With no room for a view, the workload cuts the fact table itself."""
    schema.teach(server)
    decision, seconds = timed(server.reselect, budget_bytes=1)
    medians = measure(engines, queries, schema.taught)
    ratios = [medians[DUCKDB][name] / medians[BASE][name] for name in schema.names]
    cut = ", ".join(f"{table['table']} into {table['fragments']}" for table in decision["tables"])
    return [
        ["cutting into fragments", f"{cut}, in {seconds:.1f} s"],
        ["mean rows read there", f"{rows_read(server, queries):,.0f}"],
        ["DuckDB / Tessera there", f"{geometric_mean(ratios):.1f}, from {min(ratios):.1f} to {max(ratios):.1f}"],
        ["peak memory by then", megabytes(server.peak_memory())],
    ]


def report(medians: Medians) -> None:
    names = list(medians[TESSERA])
    means = {engine: geometric_mean(times.values()) for engine, times in medians.items()}
    rows = [[query, *(f"{times[query] * 1e3:.2f}" for times in medians.values())] for query in names]
    rows.append(["geometric mean", *(f"{value * 1e3:.2f}" for value in means.values())])
    ratios = [f"{medians[DUCKDB][query] / medians[TESSERA][query]:.0f}" for query in names]
    ratios.append(f"{means[DUCKDB] / means[TESSERA]:.0f}")
    print_table(["ms", *medians, "DuckDB / Tessera"], [[*row, ratio] for row, ratio in zip(rows, ratios, strict=True)])
    pairs = [(engine, TESSERA) for engine in medians if engine not in (TESSERA, BASE)]
    pairs += [(engine, BASE) for engine in (DATAFUSION, DUCKDB) if engine in medians]
    print_table(["times", "ratio"], [[f"{a} / {b}", f"{means[a] / means[b]:.2f}"] for a, b in pairs])


def draw(medians: Medians, scale: float, file: Path) -> None:
    import matplotlib.pyplot as pyplot

    means = {name: geometric_mean(times.values()) * 1e3 for name, times in medians.items() if name != BASE}
    names = sorted(means, key=lambda name: -means[name])
    figure, axes = pyplot.subplots(figsize=(7, 2.6), layout="constrained")
    colours = ["#0b7285" if name == TESSERA else "#adb5bd" for name in names]
    axes.bar_label(axes.barh(names, [means[name] for name in names], color=colours), fmt="%.2f ms", padding=4)
    axes.set_title(f"Star Schema Benchmark, scale {scale:g}: time per query (geometric mean)", loc="left", fontsize=10)
    axes.margins(x=0.15)
    axes.set_xticks([])
    axes.spines[["top", "right", "bottom"]].set_visible(False)
    figure.savefig(file, dpi=130)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1)
    parser.add_argument("--variants", type=int, default=10, help="unseen variants asked of each query")
    parser.add_argument("--memory", help="the server's --memory")
    parser.add_argument("--only-duckdb", action="store_true", help="skip the other peers and strategies")
    parser.add_argument("--chart", action="store_true", help="draw docs/ssb.png")
    arguments = parser.parse_args()
    schema = StarSchema(arguments.scale)
    queries, flags = schema.asked(arguments.variants), ["--memory", arguments.memory] if arguments.memory else []

    with serve(*flags) as server, tempfile.TemporaryDirectory() as scratch:
        _, load_seconds = timed(schema.load, server)
        schema.teach(server)
        decision, build_seconds = timed(server.reselect)
        views, connection = server.send("GET", "views"), peers.duckdb_with(schema)
        on_summaries, summary_seconds = timed(peers.build_summaries, connection, schema)
        engines: dict[str, peers.Engine] = {
            TESSERA: lambda query: server.query(query.sql)["rows"],
            DUCKDB: lambda query: connection.execute(query.sql).fetchall(),
            SUMMARIES: on_summaries,
            BASE: lambda query: server.query(query.sql, use_views=False)["rows"],
        }
        if not arguments.only_duckdb:
            engines[CLICKHOUSE] = peers.clickhouse(schema, f"{scratch}/clickhouse")
            engines[DATAFUSION] = peers.datafusion(server.data / "files", Path(scratch))
        medians = measure(engines, queries, schema.taught[: 3 * len(schema.names)])
        report(medians)

        served = sum(is_on_views(server.call("POST", "explain", sql=query.sql)) for query in queries)
        figures = [
            ["queries on a view", f"{served} of {len(queries)}"],
            ["load", f"{load_seconds:.1f} s"],
            ["selecting and building views", f"{build_seconds:.1f} s"],
            ["DuckDB creating its summaries", f"{summary_seconds:.1f} s"],
            [f"{len(views['views'])} views", f"{megabytes(views['bytes'])} of {megabytes(views['budget_bytes'])}"],
            ["error in their estimated rows", estimate_errors(decision)],
            ["peak memory", megabytes(server.peak_memory())],
            ["mean rows read, tree", f"{rows_read(server, queries):,.0f}"],
        ]
        for name, options in {} if arguments.only_duckdb else OTHER_STRATEGIES.items():
            schema.teach(server)
            server.reselect(**options)
            figures.append([f"mean rows read, {name}", f"{rows_read(server, queries):,.0f}"])
        figures += once_cut(server, schema, {name: engines[name] for name in (BASE, DUCKDB)}, queries)
        print_table(["what", "measured"], figures)
    if arguments.chart:
        draw(medians, arguments.scale, ROOT / "docs/ssb.png")


if __name__ == "__main__":
    main()
