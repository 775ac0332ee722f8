"""Window functions whose result does not depend on how ties are broken."""

from .expressions import aggregate, leaf, literal, subquery_value
from .grammar import AGGREGATES, EXTREMES
from .scope import Scope
from .tree import Literal, Node, listed, optional

DIRECTIONS = ["", "", "", " DESC", " DESC", " ASC NULLS FIRST", " DESC NULLS LAST"]
STARTS = ["UNBOUNDED PRECEDING", "2 PRECEDING", "1 PRECEDING", "CURRENT ROW"]
ENDS = ["CURRENT ROW", "1 FOLLOWING", "2 FOLLOWING", "UNBOUNDED FOLLOWING"]
ODD_FRAMES = ["2 PRECEDING AND 1 PRECEDING", "1 FOLLOWING AND 2 FOLLOWING", "1 FOLLOWING AND UNBOUNDED FOLLOWING"]
TIME_FRAMES = ["INTERVAL '1 day' PRECEDING AND CURRENT ROW", "CURRENT ROW AND INTERVAL '1 month' FOLLOWING"]


def frame(scope: Scope, unit: str) -> Node:
    dice = scope.dice
    bounds = dice.choice(ODD_FRAMES) if scope.chance(0.2) else f"{dice.choice(STARTS)} AND {dice.choice(ENDS)}"
    return optional(f" {unit} BETWEEN {bounds}" if scope.chance(0.65) else "")


def total(scope: Scope, kind: str) -> Node:
    forms = [form.replace("DISTINCT ", "") for form in AGGREGATES.get(kind, EXTREMES) if "ORDER BY" not in form]
    if scope.ungrouped:
        function = {"int": "sum", "dec": "sum", "bool": "bool_or"}.get(kind, "max")
        return Node(f"{function}(", leaf(scope, kind), ")")
    return Node(*aggregate(scope, kind, forms).parts)


def over(scope: Scope, call: Node, kind: str, *order: str | Node) -> Node:
    by = leaf(scope, scope.any_kind())
    partition = optional("PARTITION BY ", by, " ") if scope.chance(0.5) and not isinstance(by, Literal) else ""
    return Node(call, " OVER (", partition, *order, ")", kind=kind)


def by_peers(scope: Scope, kind: str) -> Node:
    """Rows that tie get the same value."""
    by = subquery_value(scope) if scope.depth > 0 and scope.chance(0.08) else leaf(scope.flat(), scope.any_kind())
    dice, scope = scope.dice, scope.flat()
    order = Node("ORDER BY ", by, dice.choice(DIRECTIONS))
    if isinstance(by, Literal) or scope.chance(0.2):
        return over(scope, total(scope, kind), kind)
    if kind == "int" and scope.chance(0.4):
        return over(scope, Node(dice.choice(["rank()", "dense_rank()"])), kind, order)
    if by.kind in ("date", "ts", "tz") and scope.chance(0.4):
        return over(scope, total(scope, kind), kind, order, optional(" RANGE BETWEEN ", dice.choice(TIME_FRAMES)))
    unit = "RANGE" if by.kind in ("int", "dec") and scope.chance(0.7) else "GROUPS"
    return over(scope, total(scope, kind), kind, order, frame(scope, unit))


def by_rows(scope: Scope, kind: str) -> Node:
    """It orders by all of the scope, so rows that tie are alike. Two in one select could still pair up at will."""
    dice, scope = scope.dice, scope.flat()
    order = Node("ORDER BY ", listed(Node(scope.refer(c), dice.choice(DIRECTIONS)) for c in scope.columns))
    value, roll = leaf(scope, kind), dice.random()
    if kind == "int" and roll < 0.3:
        return over(scope, Node(dice.choice(["row_number()", "row_number()", "ntile(3)"])), kind, order)
    if roll < 0.5:
        rest = dice.choice(["", ", 2", f", 1, {literal(dice, kind).text()}" if kind != "dec" else ", 1, 0"])
        return over(scope, Node(dice.choice(["lag(", "lead("]), value, rest, ")"), kind, order)
    start, end = dice.choice([("first_value(", ")"), ("last_value(", ")"), ("nth_value(", ", 2)")])
    call = Node(start, value, end) if roll < 0.7 else total(scope, kind)
    return over(scope, call, kind, order, frame(scope, "ROWS"))
