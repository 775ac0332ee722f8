"""Reads one JSON string of SQL per line, and writes its rows as Tessera would, or its error."""

import datetime
import json
import math
import sys

import duckdb


def as_tessera_writes(value: object) -> object:
    if isinstance(value, float) and not math.isfinite(value):
        return "NaN" if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    if isinstance(value, datetime.date):
        return value.isoformat()
    return value if isinstance(value, bool | int | float | None) else str(value)


def main() -> None:
    # Tessera divides integers as PostgreSQL does.
    connection = duckdb.connect(config={"threads": 1, "integer_division": True})
    for line in sys.stdin:
        try:
            rows = connection.execute(json.loads(line)).fetchall()
            print(json.dumps([[as_tessera_writes(cell) for cell in row] for row in rows]), flush=True)
        except duckdb.Error as error:
            print(json.dumps(str(error)), flush=True)


if __name__ == "__main__":
    main()
