"""The tables and their data. Values are few, so that joins match and literals hit them exactly."""

from collections.abc import Sequence
from dataclasses import dataclass
from random import Random
from typing import Any

TYPES = {
    "int": "INTEGER",
    "dec": "DECIMAL(12,2)",
    "float": "DOUBLE PRECISION",
    "text": "VARCHAR",
    "bool": "BOOLEAN",
    "date": "DATE",
    "ts": "TIMESTAMP",
    "tz": "TIMESTAMPTZ",
}
VALUES = {
    "int": ["0", "1", "1", "2", "2", "3", "3", "4", "5", "7", "-1", "-3"],
    "dec": ["8.12", "8.12", "0.10", "0.30", "1.00", "2.00", "2.50", "19.99", "1.15", "0.00", "-0.05", "-8.12"],
    # Quarters add up exactly in any order.
    "float": ["0.0", "0.25", "1.0", "1.5", "2.0", "-2.75"],
    "text": ["a", "a", "b", "ab", "Ab", "abc", "b c", " a ", "", "a%", "it's", "né"],
    "bool": ["true", "false"],
    "date": ["2023-12-31", "2024-01-01", "2024-01-31", "2024-02-29", "2024-03-01", "2024-03-10", "1969-12-31"],
    "ts": [
        "2023-12-31 23:59:59",
        "2024-01-01 00:00:00",
        "2024-01-31 05:00:00",
        "2024-02-29 12:30:15.5",
        "2024-03-01 00:00:00",
        "2024-07-01 22:15:00",
        "1969-12-31 18:00:00",
    ],
    "tz": [
        "2023-12-31 23:30:00-05:00",
        "2024-01-01 00:00:00+00:00",
        "2024-01-01 05:30:00+05:30",
        "2024-03-10 07:00:00+00:00",
        "2024-07-01 01:00:00+02:00",
    ],
}
FAR = {"date": "9999-12-31", "ts": "9999-12-30 12:00:00", "tz": "9999-12-30 12:00:00+00:00"}

FACT = "f"
UNDER_VIEWS = (FACT, "shop", "area")
EMPTY = "e"
LAYOUT = {
    "a": "id:int k:int n:int price:dec s:text d:date flag:bool",
    "b": "id:int k:int price:dec t:text ts:ts x:float",
    "c": "k:int amount:dec s:text d:date ts:ts tz:tz",
    EMPTY: "id:int k:int price:dec s:text",
    "shop": "id:int area:int s:text d:date price:dec",
    "area": "area:int t:text n:int",
    FACT: "k:int n:int price:dec amount:dec x:float s:text flag:bool d:date ts:ts tz:tz",
}
COLUMNS = {name: dict(column.split(":") for column in columns.split()) for name, columns in LAYOUT.items()}
KEYS = {"a": "id", "b": "id", "shop": "id", "area": "area"}
WIDTHS = {
    "int": ["INTEGER", "INTEGER", "BIGINT", "BIGINT", "SMALLINT"],
    "dec": ["DECIMAL(9,2)", "DECIMAL(12,2)", "DECIMAL(15,3)", "DECIMAL(20,4)"],
}


def draw(dice: Random, kind: str) -> str:
    return FAR[kind] if kind in FAR and dice.random() < 0.02 else dice.choice(VALUES[kind])


def spell(value: Any, kind: str) -> str:
    if value is None:
        return "NULL"
    if kind == "date":
        # An oracle's date comes back as its midnight.
        value = str(value)[:10]
    return str(value) if kind in ("int", "dec", "float", "bool") else "'" + str(value).replace("'", "''") + "'"


@dataclass
class Table:
    name: str
    types: list[str]
    rows: Sequence[Sequence[Any]]

    def setup(self, files: int = 3) -> list[str]:
        columns = ", ".join(map("{} {}".format, COLUMNS[self.name], self.types))
        return [f"DROP TABLE IF EXISTS {self.name}", f"CREATE TABLE {self.name} ({columns})", *self.inserts(files)]

    def inserts(self, files: int = 3) -> list[str]:
        """Each makes a file of its own."""
        rows = [f"({', '.join(map(spell, row, COLUMNS[self.name].values()))})" for row in self.rows]
        step = len(rows) // files + 1
        return [f"INSERT INTO {self.name} VALUES {', '.join(rows[i : i + step])}" for i in range(0, len(rows), step)]


def table(dice: Random, name: str) -> Table:
    count = {FACT: dice.randint(200, 300), EMPTY: 0}.get(name, dice.randint(4, 8))

    def values(column: str, kind: str) -> Sequence[str | None]:
        if column == KEYS.get(name):
            return [str(key) for key in dice.sample(range(count + 1), count)]
        pool = [draw(dice, kind) for _ in range(4 if name == FACT else 8)]
        nulls = dice.choice([0, 0.15, 0.15, 0.3])
        cells = [None if dice.random() < nulls else dice.choice(pool) for _ in range(count)]
        # Sorted cells give files whose statistics differ, and files of nothing but NULL.
        return sorted(cells, key=str) if dice.random() < 0.25 else cells

    types = [dice.choice(WIDTHS.get(kind, [TYPES[kind]])) for kind in COLUMNS[name].values()]
    return Table(name, types, list(zip(*(values(*column) for column in COLUMNS[name].items()), strict=True)))


def is_worth_asking(name: str, rows: Sequence[Sequence[Any]]) -> bool:
    """More rows make joins slow. Fewer, or a column of one value, or mostly NULL, make answers trivial."""
    least, most = (100, 400) if name == FACT else (3, 12)
    has_variety = all(len(set(cells)) > 1 and cells.count(None) <= len(rows) * 0.6 for cells in zip(*rows, strict=True))
    return least <= len(rows) <= most and has_variety
