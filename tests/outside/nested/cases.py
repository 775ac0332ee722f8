"""A round: its tables, the workload that views are chosen for, and what is asked on which path."""

from dataclasses import dataclass, field, replace
from random import Random

from .queries import query
from .question import Question
from .schema import COLUMNS, FACT, Table, table
from .scope import Scope
from .stars import star, with_other_literals
from .statements import statement
from .tree import Node, with_params

ROUND = 500


@dataclass
class Case:
    node: Node
    path: str
    order: Node | None = None
    table: str = ""
    # The same query with other literals, as it was asked just before.
    earlier: list[Question] = field(default_factory=list)
    # Both oracles answer a sample in any case, which shows how often they agree.
    is_sampled: bool = False
    is_asked_twice: bool = False

    def question(self) -> Question:
        """As the tree stands now. The shrinker may have dropped its ORDER BY."""
        sent, params = with_params(self.node)
        sql = self.node.text() if params else sent
        is_ordered = self.order is not None and self.order in self.node.walk()
        return Question(sql, sent, params, self.path, self.table, is_ordered, self.is_asked_twice)


def draw_cases(dice: Random, dialect: str) -> list[Case]:
    def scope(star_odds: float = 0) -> Scope:
        return Scope(dice, query, depth=dice.choice([1, 1, 2]), star_odds=star_odds, dialect=dialect)

    # Building a view costs as much as ten queries, and a write under the views as a hundred, so both are rare.
    roll = dice.random()
    if roll < 0.04:
        name = dice.choice([FACT, FACT, "shop"] if roll < 0.001 else "abc")
        return [Case(statement(scope(), name), "write", table=name)]
    if roll < 0.09:
        is_star = roll < 0.065
        first = (
            star(replace(scope(), depth=0), None, "top", is_filtered=True) if is_star else query(scope(), None, "top")
        )
        cases = [Case(first.node, "view" if is_star else "cache", first.order)]
        for again in [with_other_literals(dice, first) for _ in range(3)]:
            cases.append(Case(again.node, "kept", again.order, earlier=[case.question() for case in cases]))
        return cases
    path = "view" if roll < 0.14 else "spill" if roll < 0.29 else "cache"
    while True:
        top = scope({"view": 0.5, "spill": 0.15, "cache": 0.02}[path])
        made = query(top, None, "top")
        if path != "view" or FACT in top.aliases:
            return [Case(made.node, path, made.order)]


def draw_round(seed: int, dialect: str) -> tuple[dict[str, Table], list[Case]]:
    dice = Random(seed)
    tables = {name: table(dice, name) for name in COLUMNS}
    cases: list[Case] = []
    while len(cases) < ROUND:
        cases += draw_cases(dice, dialect)
    for case in cases:
        case.is_sampled, case.is_asked_twice = dice.random() < 0.05, dice.random() < 0.2
    return tables, cases[:ROUND]
