"""The Star Schema Benchmark's data and queries, from `tessera generate`."""

import json
import re
import subprocess
from dataclasses import dataclass
from pathlib import Path

from harness import BINARY, ROOT, Client

TABLES = ["date", "customer", "supplier", "part", "lineorder"]
VARIANTS_TAUGHT = 20
JOINS = {
    "d": "date ON lo_orderdate = d_datekey",
    "c": "customer ON lo_custkey = c_custkey",
    "s": "supplier ON lo_suppkey = s_suppkey",
    "p": "part ON lo_partkey = p_partkey",
}


@dataclass(frozen=True)
class Query:
    name: str
    sql: str


class StarSchema:
    def __init__(self, scale: float) -> None:
        self.folder = ROOT / "target" / "benchmark" / f"ssb-{scale:g}"
        if not self.folder.exists():
            draft = self.folder.with_name(self.folder.name + "-draft")
            subprocess.run(["rm", "-rf", draft], check=True)
            subprocess.run([BINARY, "generate", draft, "--scale", str(scale), "--variants", "400"], check=True)
            draft.rename(self.folder)
        lines = [json.loads(line) for line in (self.folder / "queries.jsonl").read_text().splitlines()]
        self.taught = [Query(line["name"], line["sql"]) for line in lines if line["variant"] < VARIANTS_TAUGHT]
        others = dict.fromkeys(Query(line["name"], line["sql"]) for line in lines)
        self.unseen = [query for query in others if query not in self.taught]
        self.names = list(dict.fromkeys(query.name for query in self.taught))

    def file(self, table: str) -> Path:
        return self.folder / f"{table}.parquet"

    def load(self, client: Client) -> None:
        for table in TABLES:
            client.load(self.file(table))

    def teach(self, client: Client) -> None:
        client.teach(query.sql for query in self.taught)

    def asked(self, each: int) -> list[Query]:
        """Up to `each` variants of every query that were not taught, taking the queries in turn.

        Q3.1 has only ten variants in all, so where none is left, a taught one is asked.
        """
        pools = [
            [query for query in self.unseen if query.name == name] or [q for q in self.taught if q.name == name]
            for name in self.names
        ]
        return [pool[turn % len(pool)] for turn in range(each) for pool in pools]


def summary_of(query: Query) -> tuple[str, str]:
    """The summary table that a person would build for the query, and the query on that table.

    It is sorted by the filtered columns, those tested for equality first, so that DuckDB skips most of its row groups.
    """
    measure = re.findall(r"sum\((.*?)\)", query.sql)[0]
    unjoined = re.sub(r"lo_\w+ = \w_\w+key and ", "", query.sql).replace(f"sum({measure})", "sum(total)")
    attributes = sorted(set(re.findall(r"\b(?:lo|[dcsp])_\w+", unjoined)))
    joins = " ".join(f"JOIN {JOINS[key]}" for key in JOINS if any(name.startswith(f"{key}_") for name in attributes))
    columns = ", ".join(attributes)
    filters = re.findall(r"where (.*?)(?: group by|$)", unjoined)[0]
    filtered = dict.fromkeys(re.findall(r"\b(?:lo|[dcsp])_\w+", filters))
    order = ", ".join(sorted(filtered, key=lambda name: f"{name} =" not in filters))
    summary = f"SELECT {columns}, sum({measure})::BIGINT AS total FROM lineorder {joins} GROUP BY ALL ORDER BY {order}"
    return summary, re.sub(r"from .*? where", f"from {query.name.replace('.', '_')} where", unjoined)
