"""Aggregates over the fact table and its dimensions, which views can serve."""

from copy import deepcopy
from dataclasses import replace
from random import Random

from . import grammar
from .expressions import both, expand, expression, literal
from .schema import COLUMNS, FACT
from .scope import Column, Kinds, Query, Scope
from .selects import grouped
from .tree import Literal, Node, optional


def star(scope: Scope, kinds: Kinds, shape: str, is_filtered: bool = False) -> Query:
    dice = scope.dice
    fact, shop, area = (scope.alias(name) for name in (FACT, "shop", "area"))
    hops = [("shop", shop, f"{fact}.k = {shop}.id"), ("area", area, f"{shop}.area = {area}.area")]
    tables, columns = Node(f"{FACT} AS {fact}"), [Column(name, kind, fact) for name, kind in COLUMNS[FACT].items()]
    measures = list(columns)
    for table, alias, on in hops[: dice.choice([0, 0, 1, 1, 2])]:
        tables = Node(tables, f" {dice.choice(['JOIN', 'LEFT JOIN'])} {table} AS {alias} ON {on}", simpler=[tables])
        columns += [Column(name, kind, alias) for name, kind in COLUMNS[table].items()]

    rows = replace(scope, outer=None, star_odds=0).over(columns)
    # With more attributes, a view would be no smaller than the table.
    attributes = replace(rows, columns=rows.some(columns, 3))

    def test() -> Node:
        if scope.chance(0.75):
            return expand(attributes, grammar.FILTERS, "bool", 0)
        return expression(attributes.flat(), "bool", 2)

    where = optional(" WHERE ", both(test(), test()) if scope.chance(0.25) else test())
    where.kind = "filter"
    body = Node(" FROM ", tables, where if is_filtered or scope.chance(0.7) else "")
    return grouped(attributes, replace(rows, columns=measures), body, kinds, shape)


def with_other_literals(dice: Random, query: Query) -> Query:
    query = deepcopy(query)

    def outline(node: Node) -> tuple[bool, bool]:
        """A sign or a type's name is part of a query's shape."""
        return node.text().startswith("-"), node.text()[0].isalpha()

    for old in [node for node in query.node.walk() if isinstance(node, Literal) and node.kind != "bool"]:
        others = (literal(dice, old.kind, old.is_bare) for _ in range(10))
        old.stand_in = next((new for new in others if outline(new) == outline(old)), None)
    return query
