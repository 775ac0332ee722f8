"""Typed expressions, expanded from the grammar."""

import json
import re
from dataclasses import replace
from functools import cache
from random import Random

from . import grammar
from .schema import TYPES, draw, spell
from .scope import Scope
from .tree import Literal, Node, optional

# Finer than any column, or between two of its values.
NEAR_MISSES = ["8.125", "8.1", "8.120", "0.1", "0.3", "1.1", "2.5", "19.989", "2", "0.005", "8.12001"]
NUMBERS = ("int", "dec", "float")


def literal(dice: Random, kind: str, is_bare: bool = False) -> Literal:
    """A bare one takes its type from what it is compared with, and may be sent as a parameter."""
    value = dice.choice(NEAR_MISSES) if kind == "dec" and dice.random() < 0.3 else draw(dice, kind)
    sql, is_param = spell(value, kind), is_bare and dice.random() < 0.2
    if is_param:
        return Literal(sql, kind, json.loads(value) if kind in (*NUMBERS, "bool") else value, is_bare)
    if kind in ("date", "ts", "tz") and not (is_bare and dice.random() < 0.4):
        sql = f"{TYPES[kind]} {sql}"
    elif kind == "float" and not is_bare:
        sql = f"CAST({sql} AS DOUBLE PRECISION)"
    return Literal(sql, kind, is_bare=is_bare)


def leaf(scope: Scope, kind: str) -> Node:
    if scope.ungrouped:
        keys = [key for key in scope.keys if key.kind == kind]
        return scope.dice.choice(keys) if keys and scope.chance(0.5) else aggregate(scope.ungrouped, kind)
    outer = scope.correlated(kind) if scope.chance(0.1) else None
    return outer or scope.own(kind) or literal(scope.dice, kind)


def aggregate(rows: Scope, kind: str, forms: list[str] | None = None) -> Node:
    """An aggregate of outer columns alone would belong to the outer query, so it sees none."""
    rows = replace(rows, outer=None) if rows.chance(0.1) else rows.flat()
    size = 1 if rows.depth > 0 else rows.dice.choice([0, 0, 1])
    call = expand(rows, forms or grammar.AGGREGATES.get(kind, grammar.EXTREMES), kind, size)
    where = optional(" FILTER (WHERE ", expression(rows, "bool", 1), ")") if rows.chance(0.15) else ""
    return Node(*call.parts, where, kind=kind)


def expression(scope: Scope, kind: str, size: int) -> Node:
    if kind == "span":
        return expand(scope, grammar.FORMS[kind], kind, 0)
    if size > 0 and scope.depth > 0 and scope.chance(0.25 if kind == "bool" else 0.1):
        return subquery_test(scope) if kind == "bool" else expand(scope, ["({one:T})"], kind, 0)
    if kind == "bool" and size <= 0 and scope.chance(0.8):
        return expand(scope, grammar.FILTERS, kind, 0)
    if size <= 0 or (kind != "bool" and scope.chance(0.3)):
        return literal(scope.dice, kind) if scope.chance(0.1) else leaf(scope, kind)
    is_generic = scope.chance(0.05 if kind == "bool" else 0.25)
    forms = grammar.FORMS[kind] + (grammar.POSTGRES_FORMS.get(kind, []) if scope.dialect == "postgres" else [])
    return expand(scope, grammar.ANY_KIND if is_generic else forms, kind, size - 1, is_generic)


def subquery_test(scope: Scope) -> Node:
    return expand(scope, grammar.AROUND_TESTS if scope.chance(0.3) else grammar.SUBQUERY_TESTS, "bool", 0)


def condition(scope: Scope) -> Node:
    if scope.depth > 0 and scope.chance(0.35):
        return subquery_test(scope)
    return expression(scope, "bool", scope.dice.choice([1, 1, 2]))


def subquery_value(scope: Scope) -> Node:
    kind = scope.any_kind()
    return subquery_test(scope) if kind == "bool" or scope.chance(0.4) else expand(scope, ["({one:T})"], kind, 0)


def both(left: Node, right: Node) -> Node:
    return Node(left, " AND ", right, kind="bool")


@cache
def needs(form: str) -> list[str]:
    return re.findall(r"\b(dec|float|text|date|ts|tz)}", form)


@cache
def pieces(form: str) -> list[str]:
    """Text and slots, in turn."""
    return re.split(r"\{(.*?)}", form)


def expand(scope: Scope, forms: list[str], kind: str, size: int, is_generic: bool = False) -> Node:
    """One of `forms`. `T` is the result's kind, but for a test, where it is the operands'."""
    dice = scope.dice
    kinds = {"T": scope.any_kind() if kind == "bool" and not is_generic else kind, "U": scope.any_kind()}
    repeated: dict[str, Node] = {}

    def fill(slot: str) -> str | Node:
        if "|" in slot:
            return dice.choice(slot.split("|"))
        role, _, names = slot.rpartition(":")
        wanted = [kinds.get(name, name) for name in names.split(",") if name]
        match role:
            case "rows" | "one":
                return scope.subquery(wanted or None, role, scope if scope.chance(0.65) else None).node
            case "free":
                return scope.subquery(wanted, "rows", None).node
            case "same":
                return repeated.setdefault(slot, leaf(scope, wanted[0]))
            case "col":
                return leaf(scope, wanted[0])
            case "null" if scope.chance(0.25):
                return "NULL"
            case "lit" | "null" | "num":
                return literal(dice, wanted[0], is_bare=kind == "bool" or role == "num")
        if slot == "test":
            return expand(scope, grammar.SUBQUERY_TESTS, "bool", size)
        return expression(scope, wanted[0], size)

    # A form whose columns are missing would test little but constants.
    present = {column.kind for column in (scope.ungrouped or scope).columns} | {"int", "bool"}
    form = dice.choice(forms)
    if not present.issuperset(needs(form)):
        form = dice.choice(forms)
    return Node(*[fill(piece) if place % 2 else piece for place, piece in enumerate(pieces(form))], kind=kind)


def key(scope: Scope) -> Node:
    """Something to group by. It always reads a column, since a constant would be taken for a position."""
    column = scope.dice.choice(scope.columns)
    alone = replace(scope.flat(), columns=[column])
    made = expression(alone, scope.dice.choice([column.kind] * 3 + ["int", "bool"]), 1)
    is_usable = re.search(rf"\b{column.name}\b", made.text()) and not isinstance(made, Literal)
    return made if is_usable and scope.chance(0.45) else scope.refer(column)
