"""Clicks on a saved board of seven tiles, half a minute after it was saved, beside the same queries in DuckDB."""

import argparse
import random
import time
from functools import partial
from statistics import geometric_mean, mean, quantiles
from typing import Any

from clicks import write_tables
from engine import duckdb_with
from harness import happens, is_on_views, megabytes, print_table, same_rows, serve, timed
from workloads import Workload, made_once

CLICKS, MOST_FILTERS, SECONDS_AFTER_SAVING = 200, 4, 30
BARS = ["region", "category", "segment", "channel"]
BOARD = {
    "source": """SELECT day, channel, region, category, segment, age, qty, amount FROM sales
        LEFT JOIN stores s ON store = s.id LEFT JOIN items i ON item = i.id LEFT JOIN buyers b ON buyer = b.id""",
    "time": "day",
    "measures": {"revenue": "sum(amount)", "units": "sum(qty)", "orders": "count(*)"},
    "tiles": [
        *({"kind": "bars", "by": [column], "measures": ["revenue"], "limit": 20} for column in BARS),
        {"kind": "number", "measures": ["revenue", "units", "orders"]},
        {"kind": "series", "by": ["day"], "grain": "month", "measures": ["revenue"]},
        {"kind": "heatmap", "by": ["age", "channel"], "measures": ["orders"]},
    ],
}


def click(filters: dict[str, Any], tiles: Any, dice: random.Random) -> None:
    """Takes a filter away, clicks a bar, or drags across some months."""
    if len(filters) == MOST_FILTERS or (filters and dice.random() < 0.3):
        del filters[dice.choice(list(filters))]
    elif (column := dice.choice([own for own in [*BARS, "day"] if own not in filters])) == "day":
        first, end = (f"{2023 + month // 12}-{month % 12 + 1:02}-01" for month in sorted(dice.sample(range(25), 2)))
        filters[column] = {"from": first, "to": end}
    else:
        filters[column] = {"in": [dice.choice(tiles[BARS.index(column)]["rows"])[0]]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=2_000_000)
    parser.add_argument("--clicks", type=int, default=CLICKS)
    parser.add_argument("--memory", default="8GB")
    arguments = parser.parse_args()
    workload = Workload(made_once(f"clicks-{arguments.rows}", partial(write_tables, sales=arguments.rows)), {})
    theirs, dice = duckdb_with(workload), random.Random(0)
    filters: dict[str, Any] = {}
    clicks: list[tuple[int, float, float, float]] = []
    with serve("--auto-tune", "on", "--memory", arguments.memory) as server:
        for file in workload.files():
            server.load(file)
        server.call("PUT", "boards/sales", **BOARD)
        ask = partial(server.call, "POST", "boards/sales/data")
        is_built, building = timed(happens, lambda: not ask()["building"], SECONDS_AFTER_SAVING, 1)
        time.sleep(max(0, SECONDS_AFTER_SAVING - building))
        server.connection.close()
        tiles = ask()["tiles"]
        for _ in range(arguments.clicks):
            click(filters, tiles, dice)
            reply, seconds = timed(ask, filters=[{"column": column, **test} for column, test in filters.items()])
            tiles, their_seconds = reply["tiles"], 0.0
            for tile in tiles:
                rows, own_seconds = timed(theirs, tile["sql"])
                their_seconds += own_seconds
                if not same_rows(tile["rows"], rows):
                    raise SystemExit(f"the answer differs from DuckDB's on: {tile['sql']}")
            clicks.append((len(filters), seconds, their_seconds, mean(map(is_on_views, tiles))))
        views = server.send("GET", "views?fragments=false")

    def row(name: str, some: list[tuple[int, float, float, float]]) -> list[object]:
        ours, theirs = (geometric_mean(own[side] for own in some) * 1e3 for side in (1, 2))
        p95 = quantiles((own[1] for own in some), n=20, method="inclusive")[-1] * 1e3
        on_views = mean(own[3] for own in some)
        return [
            name,
            len(some),
            f"{on_views:.0%}",
            f"{ours:.1f}",
            f"{p95:.1f}",
            f"{theirs:.1f}",
            f"{theirs / ours:.1f}",
        ]

    by_filters = {count: [own for own in clicks if own[0] == count] for count in range(MOST_FILTERS + 1)}
    rows = [row(f"{count} filters", some) for count, some in by_filters.items() if len(some) > 1]
    header = ["a click with", "clicks", "on views", "Tessera ms", "p95", "DuckDB ms", "DuckDB / Tessera"]
    print_table(header, [*rows, row("any", clicks)])
    built = f"built within {building:.0f} s" if is_built else "not all built when the clicks began"
    print(f"{len(views['views'])} views, {megabytes(views['bytes'])}, {built}.")


if __name__ == "__main__":
    main()
