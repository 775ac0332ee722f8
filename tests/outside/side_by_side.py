"""Sends the same messages to Tessera and to a real PostgreSQL, and lists where the replies differ.

A script has a statement a line, and a line that is indented further goes on with the one above:

    insert into t values (1)            PostgreSQL must succeed, and Tessera must reply alike.
    select 1 / 0  -- 22012              Both must fail with this SQLSTATE.
    b: select * from t                  On a second connection.
"""

import math
import re
import sys
import tempfile
from contextlib import contextmanager
from decimal import Decimal
from itertools import count
from pathlib import Path
from textwrap import dedent
from urllib.parse import urlsplit

import pytest
from conftest import Programs
from nested.oracles import running_postgres
from psycopg.postgres import types as known_types
from wire import Connection, query

# Tessera has one type of text.
ALIKE = {"varchar": "text", "bpchar": "text", "name": "text"}
# It computes these as doubles, where PostgreSQL has as many digits as it likes.
INEXACT = re.compile(r"/|\^|\b(avg|stddev\w*|var\w*|sqrt|exp|ln|log\w*|pow\w*)\(")
# The known differences of docs/dialects.md: a part of the statement, what differs, and a part of Tessera's reply.
KNOWN = [
    (r"extract\((epoch|second|milliseconds) |ratio::numeric from|sum\(single\)", "types", "float8"),
    (r"union all select '3'|pg_advisory_unlock_all", "types", "text"),
    (r"^create materialized view", "tag", "CREATE MATERIALIZED VIEW"),
    (r"^execute typed|^select \$1[,:]|@ | overlaps ", "names", ""),
    (r"; selec 1", "tags", "DELETE 1"),
    (r"^insert into spent", "error", "42809"),
    (r"-02-(29|30)", "error", "22007"),
    (r"^analyze nothing|^select \$2::int|^select nothing from pg_class", "error", "None"),
]


def statements(script):
    return [
        " ".join(part.strip() for part in line.split("\n")) for line in re.split(r"\n+(?=\S)", dedent(script).strip())
    ]


def each(scripts):
    return pytest.mark.parametrize("script", scripts.values(), ids=scripts.keys())


def type_name(oid, alike):
    known = known_types.get(oid)
    name = known.name if known else str(oid)
    return alike.get(name, name) + ("[]" if known and known.array_oid == oid else "")


def same_cell(ours, theirs, kind, is_inexact):
    """A NUMERIC counts by its value, since all the values of one of Tessera's columns have one scale."""
    if ours == theirs or None in (ours, theirs) or kind not in ("numeric", "float4", "float8"):
        return ours == theirs
    try:
        a, b = Decimal(ours), Decimal(theirs)
    except ArithmeticError:
        return False
    if a == b:
        return kind == "numeric"
    return (is_inexact or kind != "numeric") and math.isclose(a, b, rel_tol=1e-6 if kind == "float4" else 1e-12)


def result_differences(sql, ours, theirs, alike):
    def types(oids):
        return [type_name(oid, alike) for oid in oids]

    is_inexact, kinds = bool(INEXACT.search(sql)), types(theirs.types)
    is_unordered = sql.startswith(("select", "with", "table")) and "order by" not in sql
    our_rows, their_rows = (sorted(own.rows, key=str) if is_unordered else own.rows for own in (ours, theirs))

    def same_row(a, b):
        column_kinds = kinds or ["text"] * len(b)
        return len(a) == len(b) and all(map(same_cell, a, b, column_kinds, [is_inexact] * len(b)))

    if len(our_rows) != len(their_rows):
        yield f"{len(our_rows)} rows", our_rows[:12], their_rows[:12]
    elif unlike := [pair for pair in zip(our_rows, their_rows, strict=True) if not same_row(*pair)]:
        yield "rows", *zip(*unlike[:6], strict=True)
    our_kinds = types(ours.types)
    if is_inexact and len(our_kinds) == len(kinds):
        our_kinds = [b if (a, b) == ("float8", "numeric") else a for a, b in zip(our_kinds, kinds, strict=True)]
    parts = [
        ("copied", ours.copied, theirs.copied),
        ("types", our_kinds, kinds),
        ("parameters", types(ours.parameters), types(theirs.parameters)),
        ("names", ours.names, theirs.names),
        ("tag", ours.tag, theirs.tag),
    ]
    yield from (part for part in parts if part[1] != part[2])


def differences(sql, ours, theirs, alike):
    """Each is what differs, Tessera's, and PostgreSQL's."""
    if ours.sqlstate != theirs.sqlstate:
        yield "error", *(f"{own.sqlstate} {own.complaint}".strip() or None for own in (ours, theirs))
        return
    if len(ours.results) != len(theirs.results):
        yield "tags", *([result.tag for result in own.results] for own in (ours, theirs))
    else:
        for pair in zip(ours.results, theirs.results, strict=True):
            yield from result_differences(sql, *pair, alike)
    if ours.status != theirs.status:
        yield "status", ours.status, theirs.status


def is_known(sql, what, ours, _theirs):
    return any(re.search(pattern, sql) and what == part and reply in str(ours) for pattern, part, reply in KNOWN)


class Comparison:
    def __init__(self, servers, parameters, alike):
        self.servers, self.parameters, self.alike = servers, parameters, ALIKE | alike
        self.sessions, self.found = {}, []

    def session(self, name="a", **parameters):
        """Tessera's connection and PostgreSQL's. The start-up parameters count when the name is new."""
        if name not in self.sessions:
            parameters = self.parameters | parameters
            self.sessions[name] = [Connection(address, **parameters) for address in self.servers.addresses]
        return self.sessions[name]

    def lose(self, name):
        for connection in self.sessions.pop(name):
            connection.close()

    def expect(self, label, ours, wanted):
        if ours != wanted:
            self.found.append(f"{label}\n    {ours!r}, not {wanted!r}")

    def exchange(self, label, sent, fails="", on="a", **how):
        """Returns both replies."""
        ours, theirs = (connection.exchange(sent, **how) for connection in self.session(on))
        if theirs.sqlstate != fails:
            self.found.append(f"{label}\n    the test is wrong: PostgreSQL says {theirs.sqlstate} {theirs.complaint}")
        elif found := [own for own in differences(label, ours, theirs, self.alike) if not is_known(label, *own)]:
            lines = [f"    {what}: {str(a)[:600]}, not {str(b)[:600]}" for what, a, b in found]
            self.found.append("\n".join([label, *lines]))
        return ours, theirs

    def ask(self, sql, fails="", on="a", **how):
        return self.exchange(sql, query(sql), fails, on, **how)

    def run(self, script):
        for line in statements(script):
            on, sql, fails = re.fullmatch(r"(?:([a-z]): )?(.*?)(?:  -- (\w{5}))?", line).groups()
            self.ask(sql, fails or "", on or "a")


class Servers:
    def __init__(self, tessera, postgres):
        self.tessera = tessera
        self.addresses = [tessera.printed["postgres"], urlsplit(postgres).netloc.partition("@")[2]]
        self.numbers = count()

    @contextmanager
    def compared(self, setup="", schema=None, alike=None, **parameters):
        """In a new schema, unless one is named. At its end it fails with every difference."""
        path = schema or f"case{next(self.numbers)}"
        # That is PostgreSQL's name for snapshot isolation.
        parameters |= {"search_path": path, "default_transaction_isolation": "repeatable read"}
        both = Comparison(self, parameters, alike or {})
        try:
            for sql in ([] if schema else [f"create schema {path}"]) + (statements(setup) if setup else []):
                for connection in both.session():
                    connection.rows(sql)
            yield both
        finally:
            for name in list(both.sessions):
                both.lose(name)
            if both.found:
                lines = ["Tessera's reply is first, then the right one.", *dict.fromkeys(both.found)]
                pytest.fail("\n".join(lines), pytrace=False)


@contextmanager
def running_servers():
    with tempfile.TemporaryDirectory() as folder, running_postgres() as postgres:
        programs = Programs(Path(folder))
        try:
            yield Servers(programs.serve("--pg", "127.0.0.1:0"), postgres)
        finally:
            for process in programs.running:
                process.kill()
                process.communicate()
            for log in programs.logs:
                print(log.read_text(), end="", file=sys.stderr)
