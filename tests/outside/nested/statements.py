"""DELETE, UPDATE and INSERT … SELECT."""

from .expressions import condition, expression
from .schema import COLUMNS
from .scope import Column, Scope
from .tree import Node, listed, optional


def statement(scope: Scope, table: str) -> Node:
    alias = scope.alias(table)
    columns = [Column(name, kind, alias) for name, kind in COLUMNS[table].items()]
    rows, targets, roll = scope.over(columns), scope.some(columns, 3), scope.dice.random()
    if roll < 0.3:
        return Node(f"DELETE FROM {table} WHERE ", condition(rows))
    if roll < 0.7:
        changes = listed(optional(f"{column.name} = ", expression(rows, column.kind, 1)) for column in targets)
        return Node(f"UPDATE {table} SET ", changes, optional(" WHERE ", condition(rows)) if scope.chance(0.85) else "")
    query = scope.make_query(scope, [column.kind for column in targets], "rows")
    return Node(f"INSERT INTO {table} ({', '.join(column.name for column in targets)}) ", query.node)
