"""What the benchmarks share: a server to measure, a client, and ways to compare and report."""

import datetime
import http.client
import json
import math
import os
import resource
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path
from statistics import median
from typing import Any, TypeVar

ROOT = Path(__file__).resolve().parent.parent
BINARY = os.environ.get("TESSERA_BINARY", str(ROOT / "target/release/tessera"))

T = TypeVar("T")
Rows = Sequence[Sequence[Any]]


class Client:
    def __init__(self, address: str) -> None:
        self.address = address
        self.connection = http.client.HTTPConnection(address)

    def send(self, method: str, path: str, body: Any = None) -> Any:
        self.connection.request(method, f"/api/v1/{path}", body)
        response = self.connection.getresponse()
        reply = json.loads(response.read())
        if response.status >= 400:
            raise RuntimeError(f"{response.status}: {reply['error']['message']}")
        return reply

    def call(self, method: str, path: str, **body: Any) -> Any:
        return self.send(method, path, json.dumps(body).encode())

    def query(self, sql: str, use_views: bool = True) -> Any:
        return self.call("POST", "query", sql=sql, use_views=use_views)

    def load(self, file: Path, table: str | None = None) -> Any:
        with file.open("rb") as body:
            self.connection.blocksize = 1 << 20
            return self.send("POST", f"tables/{table or file.stem}/rows", body)

    def teach(self, queries: Iterable[str]) -> Any:
        return self.call("PUT", "workload", queries=[{"sql": sql, "frequency": 1} for sql in queries])

    def pin(self, sql: str) -> None:
        job = self.call("POST", "admin/views", sql=sql, wait=True)
        if job["state"] != "done":
            raise RuntimeError(f"the pinning ended as {job}")

    def reselect(self, **options: Any) -> Any:
        job = self.call("POST", "admin/reselect", wait=True, **options)
        if job["state"] != "done":
            raise RuntimeError(f"the re-selection ended as {job}")
        return job["result"]

    def views(self) -> Any:
        return self.send("GET", "views?fragments=false")["views"]

    def drop_views(self) -> None:
        for view in self.views():
            self.send("DELETE", f"admin/views/{view['id']}")


class Server(Client):
    def __init__(self, address: str, pid: int, data: Path, pg_address: str | None = None) -> None:
        super().__init__(address)
        self.pg_address = pg_address
        self.pid = pid
        self.data = data

    def peak_memory(self) -> int:
        status = Path(f"/proc/{self.pid}/status").read_text()
        return int(status.split("VmHWM:")[1].split()[0]) * 1024


@contextmanager
def serve(*flags: str, cores: int | None = None, **variables: str) -> Iterator[Server]:
    """A server on a fresh folder. Tuning is off unless the flags turn it on."""
    with tempfile.TemporaryDirectory() as folder:
        pinning = [] if cores is None else ["taskset", "--cpu-list", f"0-{cores - 1}"]
        command = [*pinning, BINARY, "serve", "--data", folder, "--listen", "127.0.0.1:0", *flags]
        settings = {**os.environ, "TESSERA_AUTO_TUNE": "off", "TESSERA_LOG": "warn", **variables}
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=settings) as process:
            try:
                assert process.stdout is not None
                pg_address = process.stdout.readline().split()[-1] if "--pg" in flags else None
                address = process.stdout.readline().split("http://")[1].strip()
                yield Server(address, process.pid, Path(folder), pg_address)
            finally:
                process.kill()


def plain_environment() -> dict[str, str]:
    """Without the variables that could lead a program to a real store, folder or database."""
    return {name: value for name, value in os.environ.items() if not name.startswith(("AWS_", "TESSERA_", "PG"))}


def allow_many_connections() -> None:
    """For this process, and those that it starts from now on."""
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))


def happens(holds: Callable[[], object], seconds: float, pause: float = 0.05) -> bool:
    deadline = time.monotonic() + seconds
    while not holds():
        if time.monotonic() > deadline:
            return False
        time.sleep(pause)
    return True


def cpu_seconds(pid: int) -> float:
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def seconds_until_idle(pid: int, patience: float) -> float | None:
    """Idle is half a second with no more CPU time than a server's timers take. None if that never comes."""
    started = since = time.monotonic()
    used = cpu_seconds(pid)
    while time.monotonic() - since < 0.5:
        time.sleep(0.02)
        if cpu_seconds(pid) - used > 0.025:
            since, used = time.monotonic(), cpu_seconds(pid)
        if since - started > patience:
            return None
    return since - started


def timed(work: Callable[..., T], *arguments: Any, **options: Any) -> tuple[T, float]:
    started = time.perf_counter()
    result = work(*arguments, **options)
    return result, time.perf_counter() - started


def is_on_views(reply: Any) -> bool:
    return bool(reply["routes"]) and all(route["view"] for route in reply["routes"])


def comparable(cell: Any) -> tuple[int, Any]:
    """One form for a value, whichever engine gave it, that also sorts."""
    if cell is None:
        return (0, 0)
    if isinstance(cell, bool):
        return (2, "t" if cell else "f")
    if isinstance(cell, datetime.date):
        cell = cell.isoformat()
    try:
        number = Decimal(str(cell))
        return (1, number) if number.is_finite() else (2, str(cell))
    except ArithmeticError:
        return (2, str(cell).replace("T00:00:00", "").replace(" 00:00:00.0", "").replace(" 00:00:00", ""))


def same_rows(ours: Rows, theirs: Rows, tolerance: float = 1e-9) -> bool:
    """In any order. Numbers must be equal, but for the last digits where one of them is a float."""

    def same_cell(a: Any, b: Any) -> bool:
        (kind, x), (other_kind, y) = comparable(a), comparable(b)
        is_inexact = kind == other_kind == 1 and (isinstance(a, float) or isinstance(b, float))
        return math.isclose(x, y, rel_tol=tolerance, abs_tol=tolerance) if is_inexact else (kind, x) == (other_kind, y)

    def in_order(rows: Rows) -> Rows:
        return sorted(rows, key=lambda row: [comparable(f"{c:.9g}" if isinstance(c, float) else c) for c in row])

    pairs = zip(in_order(ours), in_order(theirs), strict=False)
    return len(ours) == len(theirs) and all(len(a) == len(b) and all(map(same_cell, a, b)) for a, b in pairs)


def estimate_errors(decision: Any) -> str:
    errors = [abs(view["estimated_rows"] / view["rows"] - 1) for view in decision["views"]]
    return f"median {median(errors):.1%}, largest {max(errors):.1%}, over {len(errors)} views"


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """As Markdown, ready for docs/performance.md."""
    for row in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)


def megabytes(count: float) -> str:
    return f"{count / 1e6:,.1f} MB"
