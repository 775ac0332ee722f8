"""COPY FROM STDIN into Tessera and into PostgreSQL, of the same bytes and with durable commits."""

import argparse
import os
from contextlib import nullcontext
from itertools import product, zip_longest
from statistics import median
from typing import Any

import psycopg
from nested import oracles

from harness import megabytes, print_table, seconds_until_idle, serve, timed

Connection = psycopg.Connection[Any]

FORMATS = ["text", "csv", "binary"]
# Under the minimal level, PostgreSQL logs no rows of a table that their own transaction made.
FOR_LOADING = [
    "fsync=on",
    "synchronous_commit=on",
    "wal_level=minimal",
    "max_wal_senders=0",
    "shared_buffers=2GB",
    "wal_buffers=64MB",
    "max_wal_size=16GB",
    "checkpoint_timeout=1h",
    "autovacuum=off",
]
CREATE = """CREATE TABLE orders (
    id bigint, customer integer, quantity smallint, price numeric(12, 2), discount numeric(4, 3), ordered_at timestamp,
    shipped_on date, is_gift boolean, status text, email text, note text)"""
# Some notes have what text and CSV must escape.
FILL = r"""INSERT INTO orders
    SELECT id, 200000 * random() ^ 2, 1 + 20 * random() ^ 3, exp(random() * 8),
        CASE WHEN random() < 0.3 THEN random() / 2 END,
        at, CASE WHEN random() < 0.9 THEN at::date + (random() * 9)::int END, random() < 0.05,
        (ARRAY['delivered', 'shipped', 'paid', 'returned', 'cancelled'])[1 + floor(5 * random() ^ 3)],
        left(md5(random()::text), 6 + (random() * 8)::int) || '@example.com',
        CASE WHEN random() < 0.25 THEN (ARRAY[
            'Leave it with the neighbour at number ', 'Call before delivery, extension ', 'Für Zoë Müller, Straße ',
            'Purchase order ', E'Ring twice.\nThe sign says "closed", door '])[1 + floor(5 * random())]
            || (random() * 999)::int END
    FROM (SELECT id, timestamp '2024-01-01' + (id + random()) * interval '30 seconds' AS at
          FROM generate_series(1, %s::bigint) AS id) AS arrivals"""
MESSAGE_BYTES = 1 << 16


def exported(connection: Connection, form: str) -> bytes:
    with connection.cursor().copy(f"COPY (SELECT * FROM orders ORDER BY id) TO STDOUT (FORMAT {form})") as copy:
        return b"".join(copy)


def encoded_rows(postgres: Connection, rows: int) -> dict[str, bytes]:
    postgres.execute(CREATE)
    postgres.execute("SELECT setseed(0)")
    postgres.execute(FILL, [rows])
    encoded = {form: exported(postgres, form) for form in FORMATS}
    postgres.execute("DROP TABLE orders")
    return encoded


def load(connection: Connection, form: str, data: bytes, is_new: bool) -> int:
    """Returns after the commit, with the count that the server gave."""
    with connection.transaction() if is_new else nullcontext(), connection.cursor() as cursor:
        if is_new:
            cursor.execute(CREATE)
        with cursor.copy(f"COPY orders FROM STDIN (FORMAT {form}{', FREEZE' if is_new else ''})") as copy:
            for start in range(0, len(data), MESSAGE_BYTES):
                copy.write(memoryview(data)[start : start + MESSAGE_BYTES])
        return cursor.rowcount


def check(name: str, connection: Connection, text: bytes) -> None:
    for held, sent in zip_longest(exported(connection, "text").splitlines(), text.splitlines()):
        if held != sent:
            raise SystemExit(f"{name} holds {held!r} in place of {sent!r}")


def spread(seconds: list[float]) -> str:
    return f"{median(seconds):.2f} s ({min(seconds):.2f} to {max(seconds):.2f})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--rounds", type=int, default=5)
    arguments = parser.parse_args()
    # Of two values for a setting, the later counts.
    oracles.POSTGRES_SETTINGS += FOR_LOADING
    with (
        serve("--pg", "127.0.0.1:0", "--query-timeout", "60m") as server,
        oracles.running_postgres() as address,
        psycopg.connect(f"postgresql://bench@{server.pg_address}/warehouse", autocommit=True) as tessera,
        psycopg.connect(address, autocommit=True) as postgres,
    ):
        if postgres.execute("SHOW fsync").fetchone() != ("on",):
            raise SystemExit("PostgreSQL's commits are not durable")
        version = postgres.info.parameter_status("server_version")
        encoded = encoded_rows(postgres, arguments.rows)
        connections = {"Tessera": tessera, "PostgreSQL": postgres}

        def turn(name: str, form: str, is_new: bool, is_checked: bool) -> float:
            connection = connections[name]
            if not is_new:
                connection.execute(CREATE)
            # Neither pays for what the turn before has left to do.
            postgres.execute("CHECKPOINT")
            if seconds_until_idle(server.pid, 60) is None:
                raise SystemExit("Tessera is still busy a minute after its turn")
            os.sync()
            count, seconds = timed(load, connection, form, encoded[form], is_new)
            if count != arguments.rows:
                raise SystemExit(f"{name} took {count:,} rows as {form}")
            if is_checked:
                check(name, connection, encoded["text"])
            connection.execute("DROP TABLE orders")
            return seconds

        figures = []
        for form, is_new in product(FORMATS, [False, True]):
            times: dict[str, list[float]] = {name: [] for name in connections}
            for number in range(arguments.rounds):
                for name in sorted(connections, reverse=number % 2 == 1):
                    times[name].append(turn(name, form, is_new, is_checked=number == 0))
            ours, theirs = times.values()
            table = "made in the same transaction" if is_new else "made before"
            ratio = f"{median(theirs) / median(ours):.2f}"
            figures.append([form, megabytes(len(encoded[form])), table, spread(ours), spread(theirs), ratio])

    print_table(["format", "sent", "into a table", "Tessera", "PostgreSQL", "times as fast"], figures)
    print(f"{arguments.rows:,} rows, the median and range of {arguments.rounds} rounds, PostgreSQL {version}.")
    print("Both held exactly the rows that were sent.")


if __name__ == "__main__":
    main()
