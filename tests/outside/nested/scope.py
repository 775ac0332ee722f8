"""What a name can refer to at one place in a statement."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from random import Random

from .schema import COLUMNS, FACT
from .tree import Node

Kinds = Sequence[str] | None


@dataclass(frozen=True)
class Column:
    name: str
    kind: str
    # The merged key of USING belongs to no table, and hides the two keys from `*` and from bare names.
    table: str = ""
    is_hidden: bool = False


@dataclass
class Query:
    node: Node
    columns: list[Column]
    # Its ORDER BY, which is always total.
    order: Node | None = None


@dataclass(frozen=True)
class Scope:
    dice: Random
    # Makes a subquery of a shape: "rows", "one" (at most one row) or "top". Expressions and queries hold each other.
    make_query: Callable[["Scope", Kinds, str], Query]
    # How many more levels of subqueries may follow.
    depth: int
    star_odds: float = 0
    dialect: str = "tessera"
    tables: dict[str, dict[str, str]] = field(default_factory=lambda: {t: c for t, c in COLUMNS.items() if t != FACT})
    ctes: tuple[str, ...] = ()
    # Shared by the whole statement.
    aliases: set[str] = field(default_factory=set)
    outer: "Scope | None" = None
    # All that FROM brings, and the part of it that expressions may use.
    named: Sequence[Column] = ()
    columns: Sequence[Column] = ()
    # Above GROUP BY: its keys, and the scope of the aggregates' arguments.
    keys: Sequence[Node] = ()
    ungrouped: "Scope | None" = None

    def chance(self, odds: float) -> bool:
        return self.dice.random() < odds

    def some(self, columns: Sequence[Column], most: int) -> list[Column]:
        return self.dice.sample(columns, min(len(columns), self.dice.randint(1, most)))

    def over(self, columns: Sequence[Column]) -> "Scope":
        return replace(self, named=columns, columns=[c for c in columns if c.table or self.is_unique(c, columns)])

    def flat(self) -> "Scope":
        """Without subqueries or outer columns."""
        return replace(self, depth=0, outer=None)

    def subquery(self, kinds: Kinds, shape: str, outer: "Scope | None") -> Query:
        inner = replace(self, depth=self.depth - 1, outer=outer, named=(), columns=(), keys=(), ungrouped=None)
        return self.make_query(inner, kinds, shape)

    def alias(self, wish: str = "") -> str:
        name = wish if wish and wish not in self.aliases else f"t{len(self.aliases)}"
        self.aliases.add(name)
        return name

    @staticmethod
    def is_unique(column: Column, among: Sequence[Column]) -> bool:
        return [c for c in among if c.name == column.name and not c.is_hidden] == [column]

    def refer(self, column: Column, inner: Sequence[Column] = ()) -> Node:
        """`inner` holds the columns of the levels in between, which would capture a bare name."""
        is_bare = not column.table or (self.is_unique(column, [*self.named, *inner]) and self.chance(0.35))
        return Node(column.name if is_bare else f"{column.table}.{column.name}", kind=column.kind)

    def own(self, kind: str) -> Node | None:
        fitting = [column for column in self.columns if column.kind == kind]
        return self.refer(self.dice.choice(fitting)) if fitting else None

    def correlated(self, kind: str) -> Node | None:
        level, inner = self.outer, list(self.named)
        if level and level.outer and self.chance(0.3):
            level, inner = level.outer, [*inner, *level.named]
        fitting = [column for column in level.columns if column.kind == kind and column.table] if level else []
        return level.refer(self.dice.choice(fitting), inner) if level and fitting else None

    def any_kind(self) -> str:
        kinds = [column.kind for column in self.columns] + (["int", "dec"] if self.ungrouped else [])
        return self.dice.choice(kinds or ["int"])
