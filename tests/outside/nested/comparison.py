"""Whether two answers are the same, whichever engines gave them."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from typing import Any

Row = tuple[Any, ...]
Rows = list[Row]
SECONDS = {"year": 360 * 86400, "mon": 30 * 86400, "day": 86400, "hour": 3600, "min": 60, "sec": 1}


def plain(cell: Any) -> Any:
    """A date is its midnight, and an instant is its time in UTC."""
    if isinstance(cell, datetime):
        return cell.astimezone(UTC).replace(tzinfo=None) if cell.tzinfo else cell
    return datetime(cell.year, cell.month, cell.day) if isinstance(cell, date) else cell


def from_json(cell: Any, column_type: str) -> Any:
    if isinstance(cell, list | dict):
        return repr(cell)
    if not isinstance(cell, str):
        return cell
    try:
        if column_type.startswith("DECIMAL"):
            return Decimal(cell)
        if column_type.startswith(("DATE", "TIMESTAMP")):
            return plain(datetime.fromisoformat(cell))
    except (ValueError, ArithmeticError):
        return cell
    if column_type.startswith("INTERVAL") and (iso := re.fullmatch(r"(-?)P(?:0D|T([\d.]+)S)", cell)):
        return timedelta(microseconds=int(Decimal(iso[1] + (iso[2] or "0")) * 1_000_000))
    if column_type.startswith("INTERVAL") and (parts := re.findall(rf"(-?[\d.]+) ({'|'.join(SECONDS)})", cell)):
        return sum((timedelta(seconds=float(count) * SECONDS[unit]) for count, unit in parts), timedelta())
    return cell


def same_cell(a: Any, b: Any) -> bool:
    if isinstance(a, bool) != isinstance(b, bool):
        return False
    if float in (type(a), type(b)) and all(isinstance(cell, int | float | Decimal) for cell in (a, b)):
        return math.isclose(a, b, rel_tol=1e-9, abs_tol=1e-9)
    return bool(a == b)


def same_row(a: Row, b: Row) -> bool:
    return len(a) == len(b) and all(map(same_cell, a, b))


def unmatched(ours: Rows, theirs: Rows) -> tuple[Rows, Rows]:
    """The rows of each that the other lacks. Equal rows cancel first, because a tolerance needs a search."""

    def tally(rows: Rows) -> Counter[tuple[Row, tuple[bool, ...]]]:
        return Counter((row, tuple(isinstance(cell, bool) for cell in row)) for row in rows)

    a, b = tally(ours), tally(theirs)
    extra, missing = [], [row for row, _ in (b - a).elements()]
    for row, _ in (a - b).elements():
        place = next((place for place, other in enumerate(missing) if same_row(row, other)), None)
        if place is None:
            extra.append(row)
        else:
            del missing[place]
    return extra, missing


def same(ours: Rows, theirs: Rows, is_ordered: bool) -> bool:
    if len(ours) != len(theirs):
        return False
    return all(map(same_row, ours, theirs)) if is_ordered else unmatched(ours, theirs) == ([], [])


def brief(rows: Sequence[Row]) -> str:
    def cell(value: Any) -> str:
        return "NULL" if value is None else repr(value) if isinstance(value, str) else str(value)

    text = " ".join(f"({', '.join(map(cell, row))})" for row in rows[:4])
    return (text[:200] + (" …" if len(rows) > 4 or len(text) > 200 else "")) or "none"


def difference(ours: Rows, theirs: Rows) -> str:
    extra, missing = unmatched(ours, theirs)
    if extra or missing:
        return (
            f"Tessera: {len(ours)} rows, only here: {brief(extra)}\n"
            f"oracles: {len(theirs)} rows, only here: {brief(missing)}"
        )
    start = next(place for place, pair in enumerate(zip(ours, theirs, strict=True)) if not same_row(*pair))
    return f"The order differs from row {start + 1}.\nTessera: {brief(ours[start:])}\noracles: {brief(theirs[start:])}"
