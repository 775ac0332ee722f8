"""Queries that take little memory and would run for hours."""

from harness import Client

HASH_JOIN = "select sum(x.i + y.i) from numbers x join numbers y on x.parity = y.parity"
QUERIES = [
    HASH_JOIN,
    "select sum(x.i + y.i) from numbers x join numbers y on x.i < y.i",
    "select max(x.i * y.i % 7) from numbers x cross join numbers y",
    "select max(m) from (select median(i) over (order by i rows between 500000 preceding and current row) m"
    " from numbers)",
    "with recursive r(n) as (select 1 union all select n + 1 from r) select max(n) from r",
]


def create_numbers(client: Client, rows: int) -> None:
    client.query(f"create table numbers as select value as i, value % 2 as parity from range({rows})")
