"""One SELECT: its list, WHERE, GROUP BY, HAVING, ORDER BY and LIMIT."""

from collections.abc import Sequence
from dataclasses import replace

from . import grammar, windows
from .expressions import aggregate, condition, expand, expression, key, leaf, subquery_value
from .scope import Column, Kinds, Query, Scope
from .sources import NAMES, source
from .tree import Node, Place, listed, optional

LIMITS = ["LIMIT {n}", "LIMIT {n}", "LIMIT {n} OFFSET {m}", "OFFSET {m}", "FETCH FIRST {n} ROWS ONLY"]
LIMITS += ["OFFSET {m} ROWS FETCH NEXT {n} ROWS ONLY"]


class Items:
    """A select list. Only the outermost may have items without a name, or two with one name."""

    def __init__(self, scope: Scope, values: Sequence[Node], shape: str) -> None:
        self.nodes: list[Node] = []
        self.columns: list[Column] = []
        is_loose = shape == "top" and scope.chance(0.15)
        for value in values:
            taken = [] if is_loose else [column.name for column in self.columns]
            name = value.text().rpartition(".")[2]
            if any(name == column.name for column in scope.named) and name not in taken and scope.chance(0.6):
                self.nodes.append(optional(value))
            elif is_loose and scope.chance(0.7):
                name = ""
                self.nodes.append(optional(value))
            else:
                name = scope.dice.choice([free for free in NAMES if free not in taken] or [f"c{len(taken)}"])
                self.nodes.append(optional(value, f" AS {name}"))
            self.columns.append(Column(name, value.kind))


def sort_keys(scope: Scope, nodes: list[Node], columns: list[Column], first: int = 0) -> Node:
    """Every column, so the order is total. The `first` ones stay in front."""
    names, rest = [column.name for column in columns], range(first, len(columns))

    def place(index: int) -> Node:
        by_name = all(names) and names.count(names[index]) == 1 and scope.chance(0.5)
        return Place(nodes, index, names[index] if by_name else "", scope.dice.choice(windows.DIRECTIONS))

    return listed(map(place, [*range(first), *scope.dice.sample(rest, len(rest))]))


def limit(scope: Scope) -> Node:
    count = 0 if scope.chance(0.03) else scope.dice.choice([1, 2, 3, 5])
    return optional(" ", scope.dice.choice(LIMITS).format(n=count, m=scope.dice.choice([0, 1, 1, 2])))


def ordered(scope: Scope, query: Query, nodes: list[Node] | None, shape: str, lead: str | Node = "") -> Query:
    """Perhaps with ORDER BY and a limit. Without `nodes`, the columns are not there to be dropped."""
    is_exact = all(column.kind != "last" for column in query.columns)
    if shape != "one" and not (is_exact and scope.chance(0.4 if shape == "top" else 0.2)):
        return query
    keys = listed([lead, sort_keys(scope, nodes or [Node() for _ in query.columns], query.columns)])
    if shape == "one":
        order = Node(" ORDER BY ", keys, " LIMIT 1", optional(" OFFSET 1" if scope.chance(0.25) else ""))
    else:
        order = optional(" ORDER BY ", keys, limit(scope) if shape != "top" or scope.chance(0.6) else "")
    return Query(Node(query.node, order, kind="query"), query.columns, order)


def any_kinds(scope: Scope, most: int) -> list[str]:
    return [scope.any_kind() if scope.chance(0.85) else "bool" for _ in range(scope.dice.randint(1, most))]


def where(scope: Scope) -> str | Node:
    test = condition(scope) if scope.chance(0.3 if scope.outer else 0.55) else None
    for column in scope.some(scope.columns, 3) if scope.outer else []:
        if outer := scope.correlated(column.kind):
            op = "=" if scope.chance(0.65) else scope.dice.choice(["<", "<=", ">", "<>", "IS NOT DISTINCT FROM"])
            link = Node("(", scope.refer(column), f" {op} ", outer, ")", kind="bool")
            test = Node(link, " AND " if scope.chance(0.8) else " OR ", test, kind="bool") if test else link
            break
    return optional(" WHERE ", test) if test else ""


def plain(scope: Scope, body: Node, kinds: Kinds, shape: str) -> Query:
    dice, listable = scope.dice, [column for column in scope.named if not column.is_hidden]
    if not kinds and scope.chance(0.15):
        table = dice.choice(scope.named).table if scope.chance(0.4) else ""
        columns = [column for column in scope.named if column.table == table] if table else listable
        if shape == "top" or len({column.name for column in columns}) == len(columns):
            node = Node(f"SELECT {table}.*" if table else "SELECT *", body, kind="query")
            return ordered(scope, Query(node, [Column(c.name, c.kind) for c in columns]), None, shape)

    has_windows = scope.chance(0.2 if shape == "top" or not kinds else 0.05)
    scope = replace(scope, columns=scope.some(scope.columns, 4)) if has_windows else scope
    wanted = kinds or any_kinds(scope, 4)
    values = [expression(scope, k, dice.choice([0, 1, 1, 2] if shape == "top" else [0, 0, 1])) for k in wanted]
    if has_windows:
        for count, index in enumerate(dice.sample(range(len(values)), min(len(values), dice.randint(1, 2)))):
            window = windows.by_rows if count == 0 and scope.chance(0.55) else windows.by_peers
            values[index] = window(scope, wanted[index])
    if shape == "top" and scope.chance(0.15):
        forms, kind = (grammar.LAST, "last") if scope.chance(0.75) else (grammar.INTERVALS, "span")
        values.append(Node(expand(scope, forms, kind, 0), kind=kind))

    if not kinds and shape != "one" and values[-1].kind != "last" and scope.chance(0.07):
        column = dice.choice([column for column in scope.named if column.table])
        on = Node(f"{column.table}.{column.name}", kind=column.kind)
        if not has_windows or column in scope.columns:
            items = Items(scope, [on, *values], shape)
            order = Node(" ORDER BY ", sort_keys(scope, items.nodes, items.columns, first=1))
            start, end = Node("SELECT DISTINCT ON (", on, ") "), limit(scope) if scope.chance(0.3) else ""
            return Query(Node(start, listed(items.nodes), body, order, end, kind="query"), items.columns, order)

    items, is_distinct, by = Items(scope, values, shape), scope.chance(0.12), dice.choice(scope.columns)
    node = Node("SELECT ", optional("DISTINCT " if is_distinct else ""), listed(items.nodes), body, kind="query")
    has_lead = by.table and not is_distinct and scope.chance(0.3)
    first = subquery_value(scope) if has_lead and scope.depth > 0 and scope.chance(0.4) else f"{by.table}.{by.name}"
    lead = optional(first, dice.choice(windows.DIRECTIONS)) if has_lead else ""
    return ordered(scope, Query(node, items.columns), items.nodes, shape, lead)


def grouping_sets(scope: Scope, keys: list[Node]) -> Node:
    dice = scope.dice
    if scope.chance(0.3):
        sets = [dice.sample(keys, dice.randint(0, len(keys))) for _ in range(dice.randint(1, 2))] + [keys]
        return Node("GROUPING SETS (", listed(optional("(", listed(one), ")") for one in sets), ")")
    fixed = keys[: dice.randrange(len(keys))] if scope.chance(0.3) else []
    return listed([*fixed, Node(dice.choice(["ROLLUP (", "CUBE ("]), listed(keys[len(fixed) :]), ")")])


def grouped(scope: Scope, measures: Scope, body: Node, kinds: Kinds, shape: str) -> Query:
    """Keys are drawn from `scope`, and the aggregates' arguments from `measures`."""
    dice = scope.dice
    count = 0 if shape == "one" and scope.chance(0.9) else dice.choice([0, 1, 1, 1, 2, 2])
    keys = [key(replace(scope, columns=[column])) for column in (scope.some(scope.columns, count) if count else [])]
    visible = [c for c in scope.columns if any(key.text() in (c.name, f"{c.table}.{c.name}") for key in keys)]
    above = replace(scope, columns=visible, keys=keys, ungrouped=measures)
    has_sets, shown = bool(keys) and scope.chance(0.3), [] if kinds else [key for key in keys if scope.chance(0.9)]
    # Written twice, a subquery would be two expressions, so this key goes by its position.
    nested = [subquery_value(scope)] if shown and not has_sets and scope.depth > 0 and scope.chance(0.08) else []

    def value(kind: str) -> Node:
        if keys and scope.chance(0.08):
            return windows.by_peers(above, kind)
        return expression(above, kind, 1) if scope.chance(0.25) else leaf(above, kind)

    wanted = kinds or [dice.choice(["int", measures.any_kind()]) for _ in range(dice.randint(1, 3))]
    # Without keys, it takes an aggregate to make it one row.
    values = [*shown, *(value(kind) if keys or n else aggregate(measures, kind) for n, kind in enumerate(wanted))]
    values += nested
    nested_places = range(len(values) - len(nested), len(values))
    if has_sets and not kinds and scope.chance(0.5):
        values.append(Node("grouping(", listed(dice.sample(keys, dice.randint(1, len(keys)))), ")", kind="int"))
    if shape == "top" and scope.chance(0.2):
        values.append(aggregate(measures, "last", grammar.LAST_AGGREGATES))
    items = Items(scope, values, shape)

    terms = [Place(items.nodes, shown.index(k)) if k in shown and scope.chance(0.3) else k for k in keys]
    by = listed(map(optional, [*terms, *(Place(items.nodes, place) for place in nested_places)]))
    group = optional(" GROUP BY ", grouping_sets(scope, keys) if has_sets else by) if keys else ""
    having = optional(" HAVING ", condition(above)) if scope.chance(0.2) else ""
    query = Query(Node("SELECT ", listed(items.nodes), body, group, having, kind="query"), items.columns)
    return query if shape == "one" and not keys else ordered(scope, query, items.nodes, shape)


def without_tables(scope: Scope, kinds: Kinds, shape: str) -> Query:
    """Its columns, if any, are an outer query's."""
    values = [scope.correlated(k) or expression(scope, k, 1) for k in kinds or any_kinds(scope, 2)]
    items = Items(scope, values, shape)
    test = optional(" WHERE ", condition(scope)) if scope.chance(0.3) else ""
    return Query(Node("SELECT ", listed(items.nodes), test, kind="query"), items.columns)


def select(scope: Scope, kinds: Kinds, shape: str) -> Query:
    if scope.chance(0.02):
        return without_tables(scope, kinds, shape)
    tables = source(scope, shape == "top")
    scope = scope.over(tables.columns)
    body = Node(" FROM ", tables.node, where(scope))
    if scope.chance(0.65 if shape == "one" else 0.27):
        return grouped(scope, scope, body, kinds, shape)
    return plain(scope, body, kinds, shape)
