"""Mondrian's FoodMart: are the published rows given, and how many queries come from views?

FOLDER holds one Parquet file per table, and queries.jsonl.gz with {"sql", "rows"} on each line.
"""

import argparse
import gzip
import json
import random
import re
from collections import Counter
from pathlib import Path
from typing import Any

from harness import Client, is_on_views, megabytes, print_table, same_rows, serve, timed


def aggregates_a_fact(sql: str) -> bool:
    return bool(re.search(r"\b(sum|count|min|max|avg)\(", sql, re.I) and re.search(r"_fact|\bsalary as", sql))


def is_plain_sum(sql: str) -> bool:
    return all(re.fullmatch(r"sum\([\w.]+\)", call) for call in re.findall(r"\b(?:sum|count|min|max|avg)\(.*?\)", sql))


def published(cell: str | None) -> str | float | None:
    """Some published sums were computed in floats, and show it in their last digits."""
    return float(cell) if cell and re.fullmatch(r"-?\d+\.\d{7,}", cell) else cell


def check(client: Client, queries: list[Any], use_views: bool) -> list[Any]:
    replies = [client.query(query["sql"], use_views) for query in queries]
    wrong = [q["sql"] for q, reply in zip(queries, replies, strict=True) if not same_rows(reply["rows"], q["rows"])]
    if wrong:
        raise SystemExit(f"{len(wrong)} queries do not give the published rows, such as: {wrong[0]}")
    return replies


def share(replies: list[Any]) -> str:
    served = sum(map(is_on_views, replies))
    return f"{served} of {len(replies)} ({served / len(replies):.1%})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    folder = parser.parse_args().folder
    with gzip.open(folder / "queries.jsonl.gz") as lines:
        queries = [json.loads(line) for line in lines]
    for query in queries:
        query["rows"] = [[published(cell) for cell in row] for row in query["rows"]]
    facts = [query for query in queries if aggregates_a_fact(query["sql"])]
    random.Random(0).shuffle(facts)
    taught, unseen = facts[::2], facts[1::2]

    with serve() as server:
        for file in sorted(folder.glob("*.parquet")):
            server.load(file)
        check(server, queries, use_views=False)
        server.teach(query["sql"] for query in taught)
        _, seconds = timed(server.reselect, budget_bytes=16_000_000, max_views=200)
        views, on_unseen = server.send("GET", "views"), check(server, unseen, use_views=True)
        check(server, queries, use_views=True)
        server.teach(query["sql"] for query in queries)
        server.reselect()
        check(server, queries, use_views=True)
        on_sums = check(server, [query for query in facts if is_plain_sum(query["sql"])], use_views=True)

    figures = [
        ["queries with the published rows, with views and without", f"{len(queries)} of {len(queries)}"],
        ["taught half of the fact aggregates: the other half from views", share(on_unseen)],
        ["the views for that", f"{len(views['views'])}, {megabytes(views['bytes'])}, built in {seconds:.1f} s"],
        ["taught every query: plain sums from views", share(on_sums)],
    ]
    print_table(["what", "measured"], figures)
    reasons = Counter(route["reason"][:140] for reply in on_unseen for route in reply["routes"] if route["reason"])
    print_table(["misses", "reason"], [[count, reason] for reason, count in reasons.most_common(12)])


if __name__ == "__main__":
    main()
