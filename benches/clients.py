"""Throughput and latency of the Star Schema Benchmark's queries with many clients, and beside long work."""

import argparse
import asyncio
import itertools
import json
import select
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from http.client import HTTPConnection
from statistics import quantiles

import endless
from harness import Server, allow_many_connections, is_on_views, print_table, same_rows, seconds_until_idle, serve
from star_schema import StarSchema

SHORT = "select s_nation, count(*) from supplier where s_region = 'ASIA' group by s_nation"
ENDLESS = 8
# Whatever takes more seconds than this has failed.
PATIENCE = 60

# A request, and the rows as they stand in its reply.
Exchange = tuple[bytes, bytes]


def exchange(server: Server, sql: str, use_views: bool = True) -> Exchange:
    if use_views and not is_on_views(server.query(sql)):
        raise SystemExit(f"no view serves: {sql}")
    body = json.dumps({"sql": sql, "use_views": use_views}).encode()
    head = f"POST /api/v1/query HTTP/1.1\r\nHost: {server.address}\r\nContent-Length: {len(body)}\r\n\r\n"
    rows = json.dumps(server.query(sql, use_views=False)["rows"], separators=(",", ":"))
    return head.encode() + body, b'"rows":' + rows.encode()


def has_rows(body: bytes, rows: bytes) -> bool:
    return same_rows(json.loads(body)["rows"], json.loads(b"{" + rows + b"}")["rows"])


async def client(address: str, exchanges: Iterator[Exchange], goes_on: Callable[[], bool]) -> list[float]:
    """Speaks HTTP by itself, because a library would take more of the cores than the server does."""
    host, port = address.split(":")
    reader, writer = await asyncio.open_connection(host, int(port))
    seconds = []
    while goes_on():
        (request, rows), started = next(exchanges), time.perf_counter()
        writer.write(request)
        head = await reader.readuntil(b"\r\n\r\n")
        body = await reader.readexactly(int(head.lower().split(b"content-length:")[1].split()[0]))
        seconds.append(time.perf_counter() - started)
        # Rows that tie under ORDER BY may come in any order.
        if not head.startswith(b"HTTP/1.1 200") or not (rows in body or has_rows(body, rows)):
            raise RuntimeError(f"a wrong reply to {request!r}: {body[:500]!r}")
    writer.close()
    return seconds


async def load(server: Server, exchanges: list[Exchange], clients: int, until: Callable[[], object]) -> list[str]:
    """Each client asks again as soon as it has its answer, for as long as `until` runs."""
    started, turns = time.perf_counter(), itertools.cycle(exchanges)
    end = asyncio.create_task(asyncio.to_thread(until))
    asking = asyncio.gather(*(client(server.address, turns, lambda: not end.done()) for _ in range(clients)))
    await end
    each = await asyncio.wait_for(asking, PATIENCE)
    seconds, elapsed = list(itertools.chain(*each)), time.perf_counter() - started
    percentiles = quantiles(seconds, n=100)
    return [
        f"{elapsed:.0f} s",
        f"{len(seconds) / elapsed:,.0f}",
        *(f"{percentiles[p - 1] * 1e3:.1f} ms" for p in (50, 99)),
    ]


def slowest_health_check(server: Server, seconds: float) -> float:
    """Each on a new connection, as a load balancer would ask."""
    slowest, end = 0.0, time.perf_counter() + seconds
    while (started := time.perf_counter()) < end:
        with closing(HTTPConnection(server.address, timeout=PATIENCE)) as connection:
            connection.request("GET", "/healthz")
            if (status := connection.getresponse().status) != 200:
                raise RuntimeError(f"/healthz answered {status}")
        slowest = max(slowest, time.perf_counter() - started)
        time.sleep(0.05)
    return slowest


def beside_endless_queries(server: Server, exchanges: list[Exchange], seconds: float) -> tuple[list[str], str]:
    """The figures of two clients, and a sentence about the rest."""
    endless.create_numbers(server, 1_000_000)
    running = [(HTTPConnection(server.address), sql) for sql in (endless.QUERIES * ENDLESS)[:ENDLESS]]
    for connection, sql in running:
        connection.request("POST", "/api/v1/query", json.dumps({"sql": sql, "use_views": False}))
    health: list[float] = []
    figures = asyncio.run(load(server, exchanges, 2, lambda: health.append(slowest_health_check(server, seconds))))
    for connection, sql in running:
        if select.select([connection.sock], [], [], 0)[0]:
            raise SystemExit(f"this ended with {connection.getresponse().read()[:500]!r}: {sql}")
    for connection, _ in running:
        connection.close()
    if (busy := seconds_until_idle(server.pid, PATIENCE)) is None:
        raise SystemExit(f"the endless queries still ran {PATIENCE} s after their connections were closed")
    return figures, (
        f"Beside the endless queries, /healthz took at most {health[0] * 1e3:.1f} ms. "
        f"The server's CPU time stopped growing {busy:.2f} s after their connections were closed."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1)
    parser.add_argument("--seconds", type=float, default=10)
    arguments = parser.parse_args()
    schema = StarSchema(arguments.scale)
    allow_many_connections()
    with serve("--query-timeout", "60m") as server:
        schema.load(server)
        schema.teach(server)
        server.reselect()
        routed = [exchange(server, query.sql) for query in schema.asked(10)]
        short = [exchange(server, SHORT, use_views=False)]

        def run(clients: int, exchanges: list[Exchange], until: Callable[[], object] | None = None) -> list[str]:
            return asyncio.run(load(server, exchanges, clients, until or (lambda: time.sleep(arguments.seconds))))

        rows = [[f"{clients:,}", *run(clients, routed)] for clients in (2, 64, 1_000)]
        rows.append(["1,000, on a short query that no view serves", *run(1_000, short)])
        figures, remark = beside_endless_queries(server, routed, arguments.seconds)
        rows.append([f"2, beside {ENDLESS} endless queries", *figures])
        # Another strategy has every view written again.
        rows.append(["64, during a re-selection", *run(64, routed, lambda: server.reselect(strategy="minterm"))])
    print_table(["clients", "for", "queries a second", "median", "p99"], rows)
    print(remark)


if __name__ == "__main__":
    main()
