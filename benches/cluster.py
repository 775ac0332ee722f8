"""A view's build and a query on the base tables: on one executor, on two, each held to one core, and on no cluster."""

import argparse
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from statistics import median

import peers
from harness import BINARY, Rows, Server, plain_environment, print_table, same_rows, serve, timed
from star_schema import Query, StarSchema


@contextmanager
def running(*command: str) -> Iterator[str]:
    """Yields the last word of the program's first line, which is its address."""
    settings = {**plain_environment(), "TESSERA_LOG": "warn"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=settings) as process:
        try:
            assert process.stdout is not None
            yield process.stdout.readline().split()[-1]
        finally:
            process.kill()


def plans_on_cluster(server: Server) -> int:
    server.connection.request("GET", "/metrics")
    return int(server.connection.getresponse().read().decode().split("\ntessera_cluster_plans_total ")[1].split()[0])


def measure(schema: StarSchema, query: Query, expected: Rows, executors: int, runs: int) -> list[float]:
    with ExitStack() as stack:
        flags = []
        if executors:
            flags = ["--cluster", stack.enter_context(running(BINARY, "scheduler", "--listen", "127.0.0.1:0"))]
            for core in range(executors):
                scratch = stack.enter_context(tempfile.TemporaryDirectory())
                executor = [BINARY, "executor", *flags, "--cores", "1", "--scratch", scratch]
                stack.enter_context(running("taskset", "--cpu-list", str(core), *executor))
            flags += ["--cluster-rows", "1000000"]
        server = stack.enter_context(serve(*flags))
        schema.load(server)
        builds, queries = [], []
        for _ in range(runs):
            server.drop_views()
            builds.append(timed(server.pin, query.sql)[1])
            reply, seconds = timed(server.query, query.sql, use_views=False)
            queries.append(seconds)
            if not same_rows(reply["rows"], expected) or not same_rows(server.query(query.sql)["rows"], expected):
                raise SystemExit(f"with {executors} executors, an answer differs from DuckDB's")
        if executors and plans_on_cluster(server) < 2 * runs:
            raise SystemExit(f"with {executors} executors, some of the work did not run on the cluster")
    return [median(builds), median(queries)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1)
    parser.add_argument("--query", default="Q3.1")
    parser.add_argument("--runs", type=int, default=5)
    arguments = parser.parse_args()
    schema = StarSchema(arguments.scale)
    query = next(query for query in schema.taught if query.name == arguments.query)
    expected = peers.duckdb_with(schema).execute(query.sql).fetchall()
    names = {1: "One executor", 2: "Two executors", 0: "No cluster, two cores"}
    seconds = {count: measure(schema, query, expected, count, arguments.runs) for count in names}
    rows = [
        [name, *(f"{own:.2f} s ({one / own:.2f})" for own, one in zip(seconds[count], seconds[1], strict=True))]
        for count, name in names.items()
    ]
    print_table(["seconds (speed beside one executor)", "building its view", "the query on the base tables"], rows)


if __name__ == "__main__":
    main()
