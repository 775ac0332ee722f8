"""What the warehouse should hold, and the answers that follow from it, worked out without the server."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

# `shops` has id and region. A fact table has id, shop, day and amount.
FACTS = ["sales", "refunds"]
Row = tuple[Any, ...]


@dataclass(frozen=True)
class State:
    tables: dict[str, list[Row]] = field(default_factory=dict)
    # The tables that have a pinned view.
    pinned: frozenset[str] = frozenset()

    def facts(self) -> list[str]:
        return [table for table in FACTS if table in self.tables]

    def with_rows(self, table: str, rows: Iterable[Row]) -> "State":
        return replace(self, tables={**self.tables, table: sorted(rows)})

    def without(self, table: str) -> "State":
        return State({name: rows for name, rows in self.tables.items() if name != table}, self.pinned - {table})

    def __str__(self) -> str:
        sizes = [f"{name} ({len(rows)} rows, hash {hash(tuple(rows)) % 10_000})" for name, rows in self.tables.items()]
        return f"{', '.join(sorted(sizes)) or 'no tables'}, with pinned views of {sorted(self.pinned)}"


def by_region(table: str) -> str:
    measures = "count(*), sum(amount), min(amount), max(amount)"
    return f"select region, {measures} from {table} join shops on shop = shops.id group by region"


def by_day(table: str) -> str:
    return f"select day, count(distinct shop), sum(amount) from {table} where day >= 2 group by day"


def grouped(pairs: Iterable[tuple[Any, Any]]) -> Iterable[tuple[Any, list[Any]]]:
    groups = defaultdict(list)
    for key, value in pairs:
        groups[key].append(value)
    return groups.items()


def answers(state: State) -> dict[str, list[Row]]:
    """The rows of each query that can be asked."""
    regions = {shop: region for shop, region in state.tables.get("shops", [])}
    expected: dict[str, list[Row]] = {}
    for table in state.facts():
        rows = state.tables[table]
        joined = grouped((regions[shop], amount) for _, shop, _, amount in rows if shop in regions)
        expected[by_region(table)] = [(region, len(each), sum(each), min(each), max(each)) for region, each in joined]
        days = grouped((row[2], row) for row in rows if row[2] >= 2)
        expected[by_day(table)] = [
            (day, len({row[1] for row in each}), sum(row[3] for row in each)) for day, each in days
        ]
    return expected
