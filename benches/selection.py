"""How well view sizes are estimated, and how long choosing takes among thousands of shapes."""

import random
import tempfile
import time
from pathlib import Path

import duckdb

from harness import Server, estimate_errors, serve, timed

ATTRIBUTES, SHAPES = 50, 5_000

# Cubed and higher powers of a uniform number give long tails. A city fixes its region, and mostly its channel.
SKEWED = """
    SELECT city, city // 50 AS region, (city + (random() < 0.1)::INT) % 7 AS channel, product, product // 40 AS brand,
           (random() ^ 2 * 365)::INT AS day, (random() ^ 4 * 100000)::INT AS customer, 1 AS amount
    FROM (SELECT (random() ^ 3 * 1000)::INT AS city, (random() ^ 5 * 4000)::INT AS product FROM range(2000000))
"""
SKEWED_GROUPS = [
    "city", "region, channel", "city, channel", "brand, region", "product", "region, day", "brand, day", "customer",
    "city, day", "product, region", "city, brand", "city, product", "product, day", "customer, channel",
]  # fmt: skip


def load_query(server: Server, table: str, sql: str) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        file, connection = Path(scratch) / f"{table}.parquet", duckdb.connect(config={"threads": 1})
        connection.execute(f"SELECT setseed(0.5); COPY ({sql}) TO '{file}'")
        server.load(file)


def choose_without_building(server: Server) -> None:
    job = server.call("POST", "admin/reselect")
    while not job["stage"].startswith("building"):
        if job["state"] != "running":
            raise SystemExit(f"the job ended before it built a view: {job}")
        time.sleep(0.02)
        job = server.send("GET", f"admin/jobs/{job['id']}")


def main() -> None:
    dice = random.Random(0)
    with serve() as server:
        load_query(server, "skewed", SKEWED)
        server.teach(f"select {groups}, sum(amount) from skewed group by {groups}" for groups in SKEWED_GROUPS)
        print(f"Error in estimated rows on skewed, correlated data: {estimate_errors(server.reselect())}.")

    with serve() as server:
        columns = ", ".join(f"(random() * {2 + number * 2})::INT AS a{number}" for number in range(ATTRIBUTES))
        load_query(server, "wide", f"SELECT {columns}, 1 AS amount FROM range(500000)")
        shapes: set[tuple[int, ...]] = set()
        while len(shapes) < SHAPES:
            shapes.add(tuple(sorted(dice.sample(range(ATTRIBUTES), dice.randint(2, 4)))))
        lists = [(first, ", ".join(f"a{number}" for number in rest)) for first, *rest in sorted(shapes)]
        server.teach(f"select {by}, sum(amount) from wide where a{first} = 1 group by {by}" for first, by in lists)
        _, seconds = timed(choose_without_building, server)
        print(f"Choosing views for {SHAPES:,} shapes over {ATTRIBUTES} attributes took {seconds:.1f} s.")


if __name__ == "__main__":
    main()
