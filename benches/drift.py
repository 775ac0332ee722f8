"""A default server and no administrator: how soon is a stream of queries on views, and again when it changes?"""

import time

from harness import is_on_views, print_table, same_rows, serve
from peers import duckdb_with
from star_schema import StarSchema

QUERIES_PER_SECOND = 30
PATIENCE_SECONDS = 120
SETTLED_AFTER = 100


def main() -> None:
    schema, figures = StarSchema(0.1), []
    connection = duckdb_with(schema)
    with serve("--auto-tune", "on") as server:
        schema.load(server)
        for flight in ["Q2", "Q3"]:
            stream = [query for query in schema.asked(2_000) if query.name.startswith(flight)]
            started, last_miss, hits, replies = time.perf_counter(), 0.0, 0, []
            for number, query in enumerate(stream):
                time.sleep(max(0.0, started + number / QUERIES_PER_SECOND - time.perf_counter()))
                replies.append(server.query(query.sql))
                elapsed = time.perf_counter() - started
                hits, last_miss = (hits + 1, last_miss) if is_on_views(replies[-1]) else (0, elapsed)
                if hits == SETTLED_AFTER or elapsed > PATIENCE_SECONDS:
                    break
            for query, reply in zip(stream, replies, strict=False):
                if not same_rows(reply["rows"], connection.execute(query.sql).fetchall()):
                    raise SystemExit(f"the answer differs from DuckDB's on: {query.sql}")
            figures.append([f"flight {flight[1]}", f"{last_miss:.1f} s" if hits else "never", len(replies)])
    print_table(["stream", "on views after", "answers equal to DuckDB's"], figures)


if __name__ == "__main__":
    main()
