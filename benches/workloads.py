"""Outside workloads: their tables as Parquet files, and their queries.

tpcgen-cli makes the data of TPC-H and TPC-DS, and benchbox has the queries, with seeded literals. The web hits have
ClickBench's columns and queries, and rows that are made here.
"""

import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import duckdb

import shop
from harness import ROOT

HITS_AT_SCALE_1 = 1_000_000


@dataclass(frozen=True)
class Workload:
    folder: Path
    queries: dict[str, str]

    def files(self) -> list[Path]:
        return sorted(self.folder.glob("*.parquet"))


def made_once(name: str, make: Callable[[Path], object]) -> Path:
    folder = ROOT / "target" / "benchmark" / name
    if not folder.exists():
        draft = folder.with_name(f"{name}-draft")
        subprocess.run(["rm", "-rf", draft], check=True)
        draft.mkdir(parents=True)
        make(draft)
        draft.rename(folder)
    return folder


def tpc_data(name: str, scale: float) -> Path:
    command = [str(Path(sys.executable).with_name("tpcgen-cli")), name, "parquet", "--quiet", "-s", f"{scale:g}", "-o"]
    return made_once(f"{name}-{scale:g}", lambda folder: subprocess.run([*command, folder], check=True))


def tpch(scale: float, seed: int) -> Workload:
    from benchbox import TPCH

    source = TPCH(scale_factor=scale)
    queries = {f"Q{number}": source.get_query(number, seed=seed, dialect="duckdb") for number in range(1, 23)}
    return Workload(tpc_data("tpch", scale), queries)


def tpcds(scale: float, seed: int) -> Workload:
    from benchbox import TPCDS

    source = TPCDS(scale_factor=max(scale, 1))
    queries = {f"Q{number}": source.get_query(number, seed=seed, dialect="duckdb") for number in range(1, 100)}
    return Workload(tpc_data("tpcds", scale), queries)


def skewed(salt: str, count: int) -> str:
    """A number below `count` for each row. Small ones are common, and most of the others come once or never."""
    return f"(pow({count}, (hash(i, '{salt}') % 1000000) / 1e6)::BIGINT - 1)"


def hit_value(name: str, declared: str, rows: int) -> str:
    def words(salt: str, count: int, length: int) -> str:
        return f"left(md5({skewed(salt, count)}::TEXT || '{salt}'), {length})"

    def page(salt: str) -> str:
        number = skewed(salt, rows * 50)
        host = f"CASE WHEN {number} % 997 = 5 THEN 'www.google.com' ELSE 'site' || {number} % 5000 || '.example' END"
        return f"'http://' || {host} || '/catalog/' || {words(salt, rows * 50, 24)} || '?page=' || {number}"

    def sometimes(share: int, value: str, otherwise: str) -> str:
        return f"CASE WHEN hash(i, '{name}?') % 100 < {share} THEN {value} ELSE {otherwise} END"

    time = f"TIMESTAMP '2013-07-01' + to_seconds((i * 2678400 // {rows} + hash(i) % 200000) % 2678400)"
    special = {
        "WatchID": "hash(i, 'watch') >> 1",
        "UserID": f"hash({skewed('user', rows * 5)}) >> 1",
        "ClientIP": f"hash({skewed('user', rows * 5)}, 'ip') >> 33",
        "CounterID": sometimes(12, "62", skewed(name, 5000)),
        "EventTime": time,
        "EventDate": time,
        "URL": page("url"),
        "Referer": sometimes(80, page("referer"), "''"),
        "Title": sometimes(1, "'Google '", "''") + " || 'Page of ' || " + words("url", rows * 50, 30),
        "SearchPhrase": sometimes(14, f"'how to ' || {words('phrase', rows * 20, 18)}", "''"),
        "MobilePhoneModel": sometimes(6, f"'Phone ' || {skewed(name, 150)}", "''"),
        "AdvEngineID": sometimes(1, skewed(name, 60), "0"),
        "ResolutionWidth": f"2560 - {skewed(name, 2000)}",
        "URLHash": f"hash({skewed('url', rows * 50)}) >> 1",
    }
    if name in special:
        return special[name]
    if name.startswith(("Is", "Dont")):
        return sometimes(10, "1", "0")
    if declared in ("TIMESTAMP", "DATE"):
        return time
    if declared.startswith(("TEXT", "VARCHAR", "CHAR")):
        return sometimes(20, words(name, 500, 12), "''")
    return skewed(name, {"SMALLINT": 100, "INTEGER": 10_000}.get(declared, rows))


def hits(scale: float, _seed: int) -> Workload:
    from benchbox import ClickBench
    from benchbox.core.clickbench.schema import HITS_TABLE

    def make(folder: Path) -> None:
        rows = int(scale * HITS_AT_SCALE_1)
        columns = [(column["name"], column["type"]) for column in HITS_TABLE["columns"]]
        values = ", ".join(f"({hit_value(name, kind, rows)})::{kind} AS {name}" for name, kind in columns)
        duckdb.execute(f"COPY (SELECT {values} FROM range({rows}) AS hits(i)) TO ?", [str(folder / "hits.parquet")])

    queries = {name: sql.rstrip(";").replace("\\\\1", "\\1") for name, sql in ClickBench().get_queries().items()}
    return Workload(made_once(f"hits-{scale:g}", make), queries)


def normalised_shop(scale: float, _seed: int) -> Workload:
    def make(folder: Path) -> None:
        for name, rows in shop.tables(scale).items():
            duckdb.execute(f"COPY ({rows}) TO ?", [str(folder / f"{name}.parquet")])

    return Workload(
        made_once(f"shop-{scale:g}", make), {name: " ".join(sql.split()) for name, sql in shop.QUERIES.items()}
    )


WORKLOADS: dict[str, Callable[[float, int], Workload]] = {
    "tpch": tpch,
    "tpcds": tpcds,
    "hits": hits,
    "shop": normalised_shop,
}
