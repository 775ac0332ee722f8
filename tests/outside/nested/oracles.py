"""PostgreSQL and DuckDB, set up to mean the same by the same SQL."""

import glob
import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import duckdb
import psycopg

from .comparison import Rows, plain

MOST_ROWS = 2_000
# Text sorts by its bytes, and letters beyond ASCII have a case, as in the other two.
TEXT_RULES = ["--encoding=UTF8", "--locale=C", "--lc-ctype=C.UTF-8"]
POSTGRES_SETTINGS = ["fsync=off", "jit=off", "timezone=UTC", "log_min_messages=fatal", "log_min_error_statement=fatal"]
DUCKDB_SETTINGS = ["integer_division=true", "TimeZone='UTC'", "default_null_order='nulls_last_on_asc_first_on_desc'"]


@contextmanager
def running_postgres() -> Iterator[str]:
    """A real server on loopback, and its address. It refuses to run as root."""
    initdb = max(glob.glob("/usr/lib/postgresql/*/bin/initdb"), default=shutil.which("initdb"))
    assert initdb, "PostgreSQL is not installed"
    tools, user = os.path.dirname(initdb), "nobody" if os.geteuid() == 0 else None
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = listener.getsockname()[1]
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)
        how: dict[str, Any] = {"user": user, "cwd": folder, "stdout": subprocess.DEVNULL}
        subprocess.run([initdb, "-U", "test", "-A", "trust", "--no-sync", *TEXT_RULES, folder], check=True, **how)
        address = ["-h", "127.0.0.1", "-p", str(port)]
        flags = ["-D", folder, "-k", folder, *address, *(f"--{setting}" for setting in POSTGRES_SETTINGS)]
        with subprocess.Popen([f"{tools}/postgres", *flags], **how) as process:
            try:
                deadline = time.monotonic() + 120
                while subprocess.run(
                    [f"{tools}/pg_isready", "-q", "-U", "test", "-d", "postgres", *address]
                ).returncode:
                    assert process.poll() is None and time.monotonic() < deadline, "PostgreSQL did not start"
                    time.sleep(0.05)
                yield f"postgresql://test@127.0.0.1:{port}/postgres"
            finally:
                # SIGTERM would wait for the clients.
                process.send_signal(signal.SIGINT)


class Oracle:
    connection: Any

    def run(self, sql: str) -> None:
        self.connection.execute(sql)

    def read(self, sql: str) -> Rows:
        return [tuple(map(plain, row)) for row in self.connection.execute(sql).fetchmany(MOST_ROWS + 1)]

    def answer(self, sql: str, table: str = "") -> Rows | None:
        """The rows, or what the statement would leave in `table`. None if it fails, or there are too many."""
        try:
            rows = self.rehearse(sql, table) if table else self.read(sql)
        except (psycopg.Error, duckdb.Error, OverflowError, ValueError):
            return None
        return rows if len(rows) <= MOST_ROWS else None

    def rehearse(self, sql: str, table: str) -> Rows:
        self.connection.execute("BEGIN")
        try:
            self.connection.execute(sql)
            return self.read(f"SELECT * FROM {table}")
        finally:
            self.connection.execute("ROLLBACK")

    def close(self) -> None:
        self.connection.close()


class Postgres(Oracle):
    def __init__(self, address: str) -> None:
        self.connection = psycopg.connect(address, autocommit=True, prepare_threshold=None)
        # Temporary tables are private, so rounds can share a server.
        self.run("SET search_path = pg_temp; SET statement_timeout = '2s'")


class DuckDB(Oracle):
    def __init__(self) -> None:
        self.history: list[str] = [f"SET {setting}" for setting in DUCKDB_SETTINGS]
        self.connect()

    def connect(self) -> None:
        self.connection = duckdb.connect(config={"threads": 1, "autoinstall_known_extensions": False})
        for sql in self.history:
            self.connection.execute(sql)

    def run(self, sql: str) -> None:
        super().run(sql)
        self.history.append(sql)

    def answer(self, sql: str, table: str = "") -> Rows | None:
        rows = super().answer(sql, table)
        # An internal error leaves the database unusable.
        if rows is None and super().answer("SELECT 1") is None:
            self.connect()
        return rows
