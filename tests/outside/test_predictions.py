"""`predict_sql` gives the same answers in Tessera, DuckDB and PostgreSQL."""

import datetime
import random
from decimal import Decimal

import duckdb

TEXTS = ["it's", 'a "b"', "back\\slash", "\\'", "''", "", "100%s", "$1 -- é\n", None]
START = datetime.datetime(2024, 1, 1)
# Each column's type, and some values for it.
COLUMNS = {
    '"Odd ""name"""': ("TEXT", TEXTS),
    '"order"': ("BIGINT", [-(2**62), -3, 0, 2**53 + 1, 2**53 + 2, None]),
    "x": ("DOUBLE PRECISION", [float("-inf"), -1e300, 0.1, 0.1 + 2**-56, 1e-9, float("inf"), float("nan"), None]),
    "single": ("REAL", [0.1, 0.10000001, 7.5, 1e20, None]),
    "price": ("DECIMAL(9,2)", [Decimal("-0.01"), Decimal("0.00"), Decimal("19.99"), None]),
    "flag": ("BOOLEAN", [True, False, None]),
    "day": ("DATE", [datetime.date(1969, 12, 31), datetime.date(1970, 1, 1), START.date(), None]),
    "moment": ("TIMESTAMP", [START, START + datetime.timedelta(microseconds=1), START.replace(year=1999), None]),
}


def test_three_engines_agree_whatever_the_values(programs, postgres):
    dice, server = random.Random(0), programs.serve()
    rows = [[number, *(dice.choice(values) for _, values in COLUMNS.values())] for number in range(150)]
    create = f"CREATE TABLE t (id INT, {', '.join(f'{name} {kind}' for name, (kind, _) in COLUMNS.items())})"
    duck, file = duckdb.connect(), programs.folder / "t.parquet"
    for engine, place in [(duck, "?"), (postgres.cursor(), "%s")]:
        engine.execute(create)
        for row in rows:
            # As a parameter, DuckDB takes NaN for NULL.
            engine.execute(
                f"INSERT INTO t VALUES ({', '.join([place] * len(row))})", [c if c == c else "NaN" for c in row]
            )
    duck.execute(f"COPY t TO '{file}'")
    server.load(file)

    for target in COLUMNS:
        others = ", ".join(name for name in COLUMNS if name != target)
        request = {"source": f"SELECT {others}, {target} AS target FROM t", "target": "target", "wait": True}
        models = [server.call("POST", "mining/trees", **request, prune=False, max_depth=32)]
        models += [server.call("POST", "mining/rules", **request)] if target == '"Odd ""name"""' else []
        for model in models:
            test = f"{model['result']['predict_sql']} = CAST({target} AS {COLUMNS[target][0]})"
            sql = f"SELECT id FROM t WHERE {test} ORDER BY id"
            right = [tuple(row) for row in server.query(sql)["rows"]]
            assert right == duck.execute(sql).fetchall() == postgres.execute(sql).fetchall(), sql
            if model["kind"] == "tree":
                assert len(right) >= 0.98 * model["result"]["rows"], target
