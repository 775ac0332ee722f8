"""Eight charts that filter each other, on a star of 2,000,000 rows. Nothing is taught: the server tunes itself."""

import argparse
import random
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean, mean

import duckdb

from engine import duckdb_with
from harness import is_on_views, megabytes, print_table, same_rows, serve, timed
from shop import below, one_of, skewed
from workloads import Workload, made_once

SALES, CLICKS, MOST_FILTERS = 2_000_000, 60, 4
TABLES = {
    "stores": """SELECT i::INTEGER AS id, 'Region ' || i % 6 AS region, 'City ' || i % 60 AS city
        FROM range(300) AS t(i)""",
    "items": """SELECT i::INTEGER AS id, 'Category ' || i % 20 AS category, 'Brand ' || hash(i) % 150 AS brand
        FROM range(10000) AS t(i)""",
    "buyers": f"""SELECT i::INTEGER AS id, {one_of("segment", "new", "regular", "loyal", "business")} AS segment,
        'Age ' || 10 * (2 + {below(6, "age")}) AS age FROM range(100000) AS t(i)""",
    "sales": f"""SELECT DATE '2023-01-01' + (i * 730 // $sales)::INTEGER AS day, {skewed(300, "store")} AS store,
        {skewed(10_000, "item")} AS item, {below(100_000, "buyer")} AS buyer,
        {one_of("channel", "web", "app", "till", "phone")} AS channel, 1 + {skewed(8, "qty")} AS qty,
        ({below(30_000, "amount")} / 100)::DECIMAL(10, 2) AS amount FROM range($sales) AS t(i)""",
}
SOURCE = "sales JOIN stores s ON store = s.id JOIN items i ON item = i.id JOIN buyers b ON buyer = b.id"
MONTH = "CAST(date_trunc('month', day) AS DATE)"
CHARTS = ["region", "city", "category", "brand", "segment", "age", "channel", MONTH]


def write_tables(folder: Path, sales: int = SALES) -> None:
    for name, rows in TABLES.items():
        duckdb.execute(f"COPY ({rows.replace('$sales', str(sales))}) TO ?", [str(folder / f"{name}.parquet")])


def chart_queries(filters: dict[str, object]) -> Iterator[str]:
    """A chart is not filtered by its own column."""
    for chart in CHARTS:
        tests = " AND ".join(f"{column} = '{value}'" for column, value in filters.items() if column != chart)
        where = f" WHERE {tests}" if tests else ""
        yield f"SELECT {chart}, sum(amount), count(*) FROM {SOURCE}{where} GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT 25"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pause", type=float, default=1, help="seconds between clicks")
    parser.add_argument("--by-click", action="store_true", help="take turns click by click, not query by query")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    workload = Workload(made_once(f"clicks-{SALES}", write_tables), {})
    theirs, dice = duckdb_with(workload), random.Random(arguments.seed)
    filters: dict[str, object] = {}
    clicks: list[tuple[int, float, float, float]] = []
    with serve("--auto-tune", "on") as server:
        for file in workload.files():
            server.load(file)
        # The first turn opens the board, and is not counted.
        for _ in range(1 + CLICKS):
            queries = list(chart_queries(filters))
            replies, ours_seconds, theirs_seconds = [], 0.0, 0.0
            for turn in [queries] if arguments.by_click else [[sql] for sql in queries]:
                ours, expected = [timed(server.query, sql) for sql in turn], [timed(theirs, sql) for sql in turn]
                for sql, (reply, seconds), (rows, their_seconds) in zip(turn, ours, expected, strict=True):
                    if not same_rows(reply["rows"], rows):
                        raise SystemExit(f"the answer differs from DuckDB's on: {sql}")
                    replies.append(reply)
                    ours_seconds, theirs_seconds = ours_seconds + seconds, theirs_seconds + their_seconds
            clicks.append((len(filters), ours_seconds, theirs_seconds, mean(map(is_on_views, replies))))
            bars = [
                (chart, reply["rows"]) for chart, reply in zip(CHARTS, replies, strict=True) if chart not in filters
            ]
            if len(filters) == MOST_FILTERS or (filters and dice.random() < 0.3):
                del filters[dice.choice(list(filters))]
            else:
                chart, rows = dice.choice(bars)
                filters[chart] = dice.choice(rows)[0]
            time.sleep(arguments.pause)
        views = server.send("GET", "views?fragments=false")

    def row(name: str, some: list[tuple[int, float, float, float]]) -> list[object]:
        ours, theirs = (geometric_mean(click[side] for click in some) * 1e3 for side in (1, 2))
        on_views = mean(click[3] for click in some)
        return [name, len(some), f"{on_views:.0%}", f"{ours:.1f}", f"{theirs:.1f}", f"{theirs / ours:.1f}"]

    by_filters = {count: [click for click in clicks[1:] if click[0] == count] for count in range(MOST_FILTERS + 1)}
    rows = [row(f"{count} filters", some) for count, some in by_filters.items() if some]
    header = ["a click with", "clicks", "on views", "Tessera ms", "DuckDB ms", "DuckDB / Tessera"]
    print_table(header, [*rows, row("any", clicks[1:])])
    print(f"{len(views['views'])} views, {megabytes(views['bytes'])}.")


if __name__ == "__main__":
    main()
