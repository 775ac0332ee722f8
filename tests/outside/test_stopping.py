"""Statements on the PostgreSQL port stop when they are told to, and one that says so has changed nothing."""

import contextlib
import os
import random
import select
import socket
import time
from collections import Counter

import psycopg
import pytest
from conftest import address, eventually

from endless import HASH_JOIN, create_numbers
from harness import allow_many_connections, cpu_seconds, is_on_views, seconds_until_idle, timed

CANCELLED = b"57014"
TOTALS = "select parity, count(*), sum(i) from numbers group by parity order by parity"
ROWS = 5_000
# For the nth try: the statement, and what it makes of the rows.
WRITES = {
    "update": lambda n, rows: ("update numbers set i = i + 1", [(i + 1, parity) for i, parity in rows]),
    "delete": lambda n, rows: (f"delete from numbers where i % 97 = {n}", [row for row in rows if row[0] % 97 != n]),
    "insert": lambda n, rows: (
        f"insert into numbers select value, 1 from range({ROWS})",
        rows + [(i, 1) for i in range(ROWS)],
    ),
}


@pytest.fixture
def server(programs):
    allow_many_connections()
    return programs.serve("--pg", "127.0.0.1:0")


def connect(server):
    return contextlib.closing(psycopg.connect(address(server), autocommit=True))


def send(connection, sql):
    connection.pgconn.send_query(sql.encode())


def result(connection):
    replies = select.poll()
    replies.register(connection, select.POLLIN)
    assert replies.poll(30_000), "no reply came"
    return connection.pgconn.get_result()


def sqlstate(connection):
    return result(connection).error_field(psycopg.pq.DiagnosticField.SQLSTATE)


def statements(server):
    return server.send("GET", "admin/statements")["statements"]


@pytest.mark.parametrize("way", ["cancel", "statement_timeout", "goodbye", "closed socket", "API"])
def test_an_endless_join_is_stopped(server, way):
    create_numbers(server, 200_000)
    with connect(server) as connection:
        connection.execute(f"set statement_timeout = {1_000 if way == 'statement_timeout' else 0}")
        before = cpu_seconds(server.process.pid)
        send(connection, HASH_JOIN)
        if way != "statement_timeout":
            eventually(lambda: cpu_seconds(server.process.pid) > before + 0.5)

        if way == "cancel":
            connection.cancel_safe()
        elif way == "goodbye":
            connection.close()
        elif way == "closed socket":
            with socket.socket(fileno=os.dup(connection.fileno())) as its_socket:
                its_socket.shutdown(socket.SHUT_RDWR)
        elif way == "API":
            (listed,) = statements(server)
            assert (listed["sql"], listed["protocol"]) == (HASH_JOIN, "postgres")
            assert listed["state"] and listed["elapsed_ms"] > 0 and listed["memory_bytes"] > 0
            server.send("DELETE", f"admin/statements/{listed['id']}")

        if way not in ("goodbye", "closed socket"):
            assert sqlstate(connection) == CANCELLED
        assert seconds_until_idle(server.process.pid, 10) is not None, "the join runs on"
        assert statements(server) == []


def assert_holds(server, rows):
    groups = [[i for i, its_parity in rows if its_parity == parity] for parity in (0, 1)]
    expected = [[parity, len(group), sum(group)] for parity, group in enumerate(groups)]
    routed = server.query(TOTALS)
    assert server.query(TOTALS, use_views=False)["rows"] == expected
    assert routed["rows"] == expected and is_on_views(routed)


def interrupt(server, sql, way, seconds):
    """Returns the statement's SQLSTATE. It has a new connection, which no late cancel can reach."""
    with connect(server) as connection:
        if way == "statement_timeout":
            connection.execute(f"set statement_timeout = {int(seconds * 1_000) + 1}")
        send(connection, sql)
        if way == "cancel":
            time.sleep(seconds)
            connection.cancel_safe()
        return sqlstate(connection)


@pytest.mark.parametrize("way", ["cancel", "statement_timeout"])
@pytest.mark.parametrize("write", WRITES)
def test_an_interrupted_write_commits_and_says_so_or_changes_nothing(server, write, way):
    create_numbers(server, ROWS)
    server.pin(TOTALS)
    sql, rows = WRITES[write](0, [(i, i % 2) for i in range(ROWS)])
    _, usual = timed(server.query, sql)

    dice, outcomes, seconds = random.Random(0), Counter(), usual / 4
    for attempt in range(1, 97):
        sql, changed = WRITES[write](attempt, rows)
        outcome = interrupt(server, sql, way, seconds)
        outcomes[outcome] += 1
        assert outcome in (None, CANCELLED)
        rows = rows if outcome else changed
        assert_holds(server, rows)
        if outcome:
            time.sleep(usual / 2)
            assert_holds(server, rows)
        if min(outcomes[None], outcomes[CANCELLED]) == 6:
            return
        # Later after a failure and sooner after a success, so that the moments gather around the commit.
        seconds *= dice.uniform(1, 1.5) ** (1 if outcome else -1)
    pytest.fail(f"one outcome hardly occurred: {outcomes}")


def test_600_connections_query_at_once(server):
    create_numbers(server, 600)
    with contextlib.ExitStack() as stack:
        connections = [stack.enter_context(connect(server)) for _ in range(600)]
        for number, connection in enumerate(connections):
            send(connection, f"select count(*) from numbers where i < {number}")
        for number, connection in enumerate(connections):
            reply = result(connection)
            assert not reply.error_message and int(reply.get_value(0, 0)) == number
