"""Whole queries: selects, set operations and CTEs."""

from dataclasses import replace

from .expressions import expression
from .scope import Column, Kinds, Query, Scope
from .selects import ordered, select
from .sources import relation
from .stars import star
from .tree import Node, bracketed, listed, optional

OPERATORS = ["UNION", "UNION ALL", "UNION ALL", "INTERSECT", "INTERSECT ALL", "EXCEPT", "EXCEPT ALL"]
NARROWER = {"dec": "int", "float": "int", "ts": "date"}


def query(scope: Scope, kinds: Kinds, shape: str) -> Query:
    if scope.depth > 0 and scope.chance(0.15 if shape == "top" else 0.06):
        return recursive(scope, kinds, shape) if scope.chance(0.2) else with_ctes(scope, kinds, shape)
    if scope.depth >= 0 and scope.chance(0.13 if shape == "top" else 0.06):
        return set_operation(scope, kinds, shape)
    return branch(scope, kinds, shape)


def branch(scope: Scope, kinds: Kinds, shape: str) -> Query:
    return (star if scope.chance(scope.star_odds) else select)(scope, kinds, shape)


def set_operation(scope: Scope, kinds: Kinds, shape: str) -> Query:
    dice, inner = scope.dice, replace(scope, depth=min(scope.depth, 1))
    kinds = kinds or [dice.choice(["int", "int", "dec", "dec", "text", "date", "ts", "float"]) for _ in "12"]
    kinds = kinds[:1] if shape == "top" and scope.chance(0.5) else kinds
    count = dice.choice([2, 2, 2, 3])
    narrow = dice.randrange(count) if scope.chance(0.3) else None
    sides = [branch(inner, [NARROWER.get(k, k) if n == narrow else k for k in kinds], "rows") for n in range(count)]
    first, *others = (bracketed(s.node) if s.order or scope.chance(0.2) else s.node for s in sides)
    node = first
    for other in others:
        node = Node(node, f" {dice.choice(OPERATORS)} ", other, kind="query", simpler=[node, other])
    columns = [Column(column.name, kind) for column, kind in zip(sides[0].columns, kinds, strict=True)]
    return ordered(scope, Query(node, columns), None, shape)


def defining(scope: Scope, name: str, columns: list[Column]) -> Scope:
    tables = scope.tables | {name: {column.name: column.kind for column in columns}}
    return replace(scope, tables=tables, ctes=(*scope.ctes, name))


def under(scope: Scope, clause: Node, kinds: Kinds, shape: str) -> Query:
    main = (set_operation if scope.chance(0.15) else select)(scope, kinds, shape)
    return Query(Node(clause, " ", main.node, kind="query", simpler=[main.node]), main.columns, main.order)


def with_ctes(scope: Scope, kinds: Kinds, shape: str) -> Query:
    definitions = []
    # So few names that nested ones shadow each other. The last shadows a table.
    for name in scope.dice.sample(["w", "z", "b"], scope.dice.choice([1, 1, 2])):
        body = scope.subquery(None, "rows", None)
        definitions.append(optional(f"{name} AS (", body.node, ")"))
        scope = defining(scope, name, body.columns)
    return under(scope, Node("WITH ", listed(definitions)), kinds, shape)


def recursive(scope: Scope, kinds: Kinds, shape: str) -> Query:
    """The counter `n` ends it, and the shrinker cannot touch the counter."""
    dice, name, kind = scope.dice, scope.alias(), scope.dice.choice(["int", "text"])
    cast = " AS BIGINT)" if kind == "int" else " AS VARCHAR)"
    seed = relation(scope.flat())
    start = Node("CAST(", expression(scope.flat().over(seed.columns), kind, 1), cast, " FROM ", seed.node)
    columns = [Column("n", "int", name), Column("k", kind, name)]
    step = Node("CAST(", expression(scope.flat().over(columns), kind, 1), cast, f" FROM {name}")
    joined = optional(f" JOIN area ON area.area = {name}.n" if scope.chance(0.3) else "")
    if joined.text():
        step = Node("CAST(", f"{name}.k" if kind == "int" else "area.t", cast, f" FROM {name}", joined)
    clause = Node(
        f"WITH RECURSIVE {name}(n, k) AS (SELECT CAST(1 AS BIGINT), ",
        start,
        f" {dice.choice(['UNION', 'UNION ALL'])} SELECT {name}.n + 1, ",
        step,
        f" WHERE {name}.n < {dice.randint(2, 3)})",
    )
    return under(defining(scope, name, columns), clause, kinds, shape)
