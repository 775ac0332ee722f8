"""What counts as a fault: Tessera departs from an answer on which both oracles agree."""

from dataclasses import dataclass, replace

from .comparison import Rows, difference, same
from .oracles import Oracle, Postgres
from .question import Question
from .subject import Reply, Tessera

ON_VIEWS = ("view", "kept")


@dataclass
class Verdict:
    # "right", "wrong", "failed", "columns" or "refused".
    kind: str
    # The path that the question took.
    path: str
    detail: str = ""


def verdict_on(reply: Reply, expected: Rows, is_ordered: bool) -> Verdict:
    if reply.failure:
        return Verdict("failed", reply.path, reply.failure)
    if reply.refusal:
        return Verdict("refused", reply.path, reply.refusal)
    if not same(reply.rows, expected, is_ordered):
        return Verdict("wrong", reply.path, difference(reply.rows, expected))
    return Verdict("right", reply.path)


@dataclass
class Judge:
    """DuckDB takes longer than the other two together, so the second oracle only confirms PostgreSQL's answer."""

    tessera: Tessera
    postgres: Postgres
    second: Oracle

    def expect(self, question: Question) -> Rows | None:
        return self.postgres.answer(question.sql, question.table)

    def confirms(self, question: Question, expected: Rows) -> bool:
        second = self.second.answer(question.sql, question.table)
        return second is not None and same(second, expected, question.is_ordered)

    def hear(self, question: Question, expected: Rows) -> Verdict:
        """A view is blamed only for what the base tables get right."""
        reply = self.tessera.ask(question)
        verdict = verdict_on(reply, expected, question.is_ordered)
        if reply.path not in ON_VIEWS or (verdict.kind == "right" and not question.is_asked_twice):
            return verdict
        base = self.tessera.ask(replace(question, path="base"))
        if (on_base := verdict_on(base, expected, question.is_ordered)).kind != "right":
            return on_base
        if verdict.kind == "right" and base.columns != reply.columns:
            return Verdict("columns", reply.path, f"{reply.path}: {reply.columns}\nbase tables: {base.columns}")
        return verdict
