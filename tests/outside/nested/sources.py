"""FROM: tables, derived tables, VALUES and joins."""

from dataclasses import replace

from .expressions import both, condition, literal
from .schema import EMPTY, TYPES
from .scope import Column, Query, Scope
from .tree import Node, listed

# The tables' own column names, so that aliases shadow them and USING finds pairs.
NAMES = ["id", "k", "n", "price", "s", "t", "d", "u", "v"]
JOINS = ["JOIN", "INNER JOIN", "LEFT JOIN", "LEFT JOIN", "LEFT OUTER JOIN", "RIGHT JOIN", "FULL JOIN", "FULL JOIN"]


def stored(scope: Scope, name: str) -> Query:
    alias = scope.alias(name if scope.chance(0.5) else "")
    columns = [Column(column, kind, alias) for column, kind in scope.tables[name].items()]
    return Query(Node(name if alias == name else f"{name} AS {alias}"), columns)


def stored_instead(alias: str) -> list[Node]:
    """Column names are so few that a plain table can often stand in for a derived one."""
    return [Node(f"{name} AS {alias}") for name in "abc"]


def values(scope: Scope) -> Query:
    dice, alias = scope.dice, scope.alias()
    columns = [Column(name, dice.choice(["int", "int", "dec", *TYPES]), alias) for name in dice.sample(NAMES, 2)]

    def cell(kind: str, is_first: bool) -> str | Node:
        if not is_first and scope.chance(0.2):
            return "NULL"
        return literal(dice, "int" if kind == "dec" and scope.chance(0.25) else kind)

    count = dice.randint(1, 4)
    rows = [Node("(", listed(cell(c.kind, not n) for c in columns), ")", optional=n > 0) for n in range(count)]
    names = ", ".join(column.name for column in columns)
    return Query(Node("(VALUES ", listed(rows), f") AS {alias}({names})", simpler=stored_instead(alias)), columns)


def derived(scope: Scope, outer: Scope | None) -> Query:
    query, alias = scope.subquery(None, "rows", outer), scope.alias()
    names, renaming = [column.name for column in query.columns], ""
    if len(names) <= len(NAMES) and scope.chance(0.15):
        names = scope.dice.sample(NAMES, len(names))
        renaming = f"({', '.join(names)})"
    columns = [Column(name, column.kind, alias) for name, column in zip(names, query.columns, strict=True)]
    return Query(Node("(", query.node, f") AS {alias}{renaming}", simpler=stored_instead(alias)), columns)


def relation(scope: Scope) -> Query:
    if scope.ctes and scope.chance(0.6):
        return stored(scope, scope.dice.choice(scope.ctes))
    if scope.depth > 0 and scope.chance(0.25):
        return derived(scope, scope.outer if scope.chance(0.3) else None)
    if scope.chance(0.06):
        return values(scope)
    return stored(scope, EMPTY if scope.chance(0.04) else scope.dice.choice([*"aaabbbccc", "shop", "area"]))


def merged(scope: Scope, left: Query, right: Query, how: str) -> Query | None:
    """A join by USING or NATURAL, if the names allow one."""
    ours, theirs = ([c for c in side.columns if not c.is_hidden] for side in (left, right))
    pairs = [(a, b) for a in ours for b in theirs if a.name == b.name]
    usable = [a for a, b in pairs if a.kind == b.kind and scope.is_unique(a, ours) and scope.is_unique(b, theirs)]
    if not usable:
        return None
    if len(usable) == len(pairs) and scope.chance(0.4 if len(pairs) < 3 else 0.1):
        keys, node = usable, Node(left.node, f" NATURAL {how} ", right.node)
    else:
        keys = scope.some(usable, scope.dice.choice([1, 1, 2]))
        node = Node(left.node, f" {how} ", right.node, f" USING ({', '.join(key.name for key in keys)})")
    names = {key.name for key in keys}
    rest = [replace(c, is_hidden=True) if c.name in names else c for c in left.columns + right.columns]
    return Query(node, [Column(key.name, key.kind) for key in keys] + [c for c in rest if c.table or not c.is_hidden])


def matched(scope: Scope, left: Query, right: Query, how: str) -> Query:
    columns = left.columns + right.columns
    inside = replace(scope.over(columns), outer=scope.outer if scope.chance(0.1) else None)
    pairs = [(a, b) for a in left.columns for b in right.columns if a.kind == b.kind and a.table and b.table]
    # PostgreSQL runs a FULL JOIN only with an equality.
    is_full = how == "FULL JOIN"
    if pairs and (is_full or scope.chance(0.85)):
        a, b = scope.dice.choice([pair for pair in pairs if pair[0].kind == "int" and scope.chance(0.5)] or pairs)
        op = "=" if is_full or scope.chance(0.8) else scope.dice.choice(["<", ">=", "<>", "IS NOT DISTINCT FROM"])
        on = Node("(", inside.refer(a), f" {op} ", inside.refer(b), ")", kind="bool")
        on = both(on, condition(inside if scope.chance(0.3) else inside.flat())) if scope.chance(0.3) else on
    else:
        on = Node("true") if is_full else condition(inside)
    return Query(Node(left.node, f" {how} ", right.node, " ON ", on), columns)


def join(scope: Scope, left: Query, is_last: bool) -> Query:
    how = scope.dice.choice(JOINS)
    if scope.depth > 0 and scope.chance(0.12):
        right = derived(scope, scope.over(left.columns))
        start, end = scope.dice.choice([("CROSS JOIN", ""), ("LEFT JOIN", " ON true"), ("JOIN", " ON true")])
        columns = left.columns + right.columns
        on = Node(" ON ", condition(scope.flat().over(columns))) if end and scope.chance(0.3) else end
        joined = Query(Node(left.node, f" {start} LATERAL ", right.node, on), columns)
    else:
        right = relation(scope)
        if scope.chance(0.05):
            first, second = right, relation(scope)
            right = matched(scope, first, second, scope.dice.choice(JOINS))
            right.node = Node("(", right.node, ")", simpler=[first.node, second.node])
        if scope.chance(0.1):
            # A comma binds looser than JOIN, so no join may follow it.
            glue = ", " if is_last and scope.chance(0.6) else " CROSS JOIN "
            joined = Query(Node(left.node, glue, right.node), left.columns + right.columns)
        else:
            by_name = merged(scope, left, right, how) if scope.chance(0.35) else None
            joined = by_name or matched(scope, left, right, how)
    joined.node.simpler = [left.node, right.node]
    return joined


def source(scope: Scope, is_top: bool) -> Query:
    made = relation(scope)
    for left in reversed(range(scope.dice.choice([0, 0, 1, 1, 1, 2] if is_top else [0, 0, 0, 0, 1]))):
        made = join(scope, made, is_last=not left)
    return made
