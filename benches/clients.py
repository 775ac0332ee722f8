"""Throughput and latency of the Star Schema Benchmark's queries with many clients, and during a re-selection."""

import argparse
import asyncio
import itertools
import json
import time
from collections.abc import Callable, Iterator
from statistics import quantiles

from harness import Server, print_table, same_rows, serve
from star_schema import StarSchema

# A request, and the rows as they stand in its reply.
Exchange = tuple[bytes, bytes]


def exchange(server: Server, sql: str) -> Exchange:
    body = json.dumps({"sql": sql}).encode()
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
            raise SystemExit(f"a wrong reply to {request!r}: {body[:500]!r}")
    writer.close()
    return seconds


async def load(server: Server, exchanges: list[Exchange], clients: int, until: Callable[[], object]) -> list[str]:
    """Each client asks again as soon as it has its answer, for as long as `until` runs."""
    started, turns = time.perf_counter(), itertools.cycle(exchanges)
    end = asyncio.create_task(asyncio.to_thread(until))
    each = await asyncio.gather(*(client(server.address, turns, lambda: not end.done()) for _ in range(clients)))
    await end
    seconds, elapsed = list(itertools.chain(*each)), time.perf_counter() - started
    percentiles = quantiles(seconds, n=100)
    return [
        f"{elapsed:.0f} s",
        f"{len(seconds) / elapsed:,.0f}",
        *(f"{percentiles[p - 1] * 1e3:.1f} ms" for p in (50, 99)),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1)
    parser.add_argument("--seconds", type=float, default=10)
    arguments = parser.parse_args()
    schema = StarSchema(arguments.scale)
    with serve() as server:
        schema.load(server)
        schema.teach(server)
        server.reselect()
        exchanges = [exchange(server, query.sql) for query in schema.asked(10)]

        def run(clients: int, until: Callable[[], object]) -> list[str]:
            return asyncio.run(load(server, exchanges, clients, until))

        rows = [[clients, *run(clients, lambda: time.sleep(arguments.seconds))] for clients in (2, 64)]
        # Another strategy has every view written again.
        rows.append(["64, during a re-selection", *run(64, lambda: server.reselect(strategy="minterm"))])
    print_table(["clients", "for", "queries a second", "median", "p99"], rows)


if __name__ == "__main__":
    main()
