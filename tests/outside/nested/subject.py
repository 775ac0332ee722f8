"""Tessera over HTTP, and which path it took."""

import http.client
from dataclasses import dataclass, field
from typing import Any

from harness import Client

from .comparison import Rows, from_json
from .question import Question

# The server's own timeout cannot stop a planner that loops.
PATIENCE = 60
DIALECTS = ["tessera", "postgres"]
SERVER_FLAGS = ["--query-timeout", "30s"]


@dataclass
class Reply:
    path: str
    rows: Rows = field(default_factory=list)
    columns: list[tuple[str, str]] = field(default_factory=list)
    refusal: str = ""
    # A 5xx, a panic, a lost connection, or a view that failed.
    failure: str = ""


class Tessera:
    def __init__(self, address: str, dialect: str) -> None:
        self.client, self.dialect = Client(address), dialect
        self.client.connection.timeout = PATIENCE

    def run(self, sql: str, **options: Any) -> Any:
        return self.client.call("POST", "query", sql=sql, dialect=self.dialect, **options)

    def count_kept(self) -> int:
        self.client.connection.request("GET", "/metrics")
        metrics = self.client.connection.getresponse().read().decode()
        return int(metrics.split("\ntessera_prepared_queries_total ")[1].split()[0])

    def build_views(self, workload: list[str]) -> None:
        self.client.call("PUT", "workload", queries=[{"sql": sql, "dialect": self.dialect} for sql in workload])
        self.client.reselect()

    def ask(self, question: Question) -> Reply:
        path, sql, table = question.path, question.sent, question.table
        options = {"params": question.params, "use_views": path != "base", "spill": path == "spill"}
        try:
            kept = self.count_kept()
            first = self.run(sql, **options)
            last = self.run(f"SELECT * FROM {table}") if table else first
        except RuntimeError as error:
            message, path = str(error), "cache" if path in ("view", "kept") else path
            is_failure = message.startswith("5") or "panic" in message
            return Reply(path, failure=message) if is_failure else Reply(path, refusal=message)
        except (http.client.HTTPException, ConnectionResetError, BrokenPipeError, TimeoutError) as error:
            self.client.connection.close()
            return Reply(path, failure=f"the connection broke: {error!r}")
        columns = [(column["name"], column["type"]) for column in last["columns"]]
        types = [column_type for _, column_type in columns]
        rows = [tuple(map(from_json, row, types)) for row in last["rows"]]
        # The server hides a view's error by asking the base tables.
        for reason in (route["reason"] or "" for route in first["routes"]):
            if "failed on" in reason or "planned on" in reason:
                return Reply("view", failure=reason)
        return Reply(path if table or path in ("base", "spill") else self.path_of(first, kept), rows, columns)

    def path_of(self, reply: Any, kept_before: int) -> str:
        if self.count_kept() > kept_before:
            return "kept"
        return "view" if any(route["view"] for route in reply["routes"]) else "cache"
