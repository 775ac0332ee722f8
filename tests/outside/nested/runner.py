"""Plays one round against the three engines."""

import re
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field, replace

from .cases import ROUND, Case, draw_round
from .comparison import Rows
from .judge import ON_VIEWS, Judge, Verdict
from .oracles import DuckDB, Postgres
from .question import Question
from .replay import asking, building_views
from .report import Finding, Report, gist
from .schema import UNDER_VIEWS, is_worth_asking
from .shrinking import shrink
from .subject import Tessera


@dataclass
class Allowance:
    """What is still worth shrinking. One finding can cost as much as a hundred queries."""

    wrong: int = 5
    errors: int = 5
    known: set[tuple[str, str]] = field(default_factory=set)

    def take(self, finding: Finding) -> bool:
        if finding.verdict.kind == "wrong":
            self.wrong -= 1
            return self.wrong >= 0
        if finding.group() in self.known:
            return False
        self.known.add(finding.group())
        self.errors -= 1
        return self.errors >= 0


class Round:
    """The seed alone decides the tables and what becomes of them, so a round can be repeated on any binary."""

    def __init__(self, seed: int, judge: Judge, allowance: Allowance) -> None:
        self.seed, self.judge, self.allowance = seed, judge, allowance
        self.tables, self.cases = draw_round(seed, judge.tessera.dialect)
        self.report, self.number = Report(), 0
        # All that has shaped the views so far, as lines of a script.
        self.history: list[str] = []

    def play(self, count: int) -> None:
        try:
            self.set_up()
            for case in self.cases[:count]:
                self.number += 1
                self.check(case)
        except (RuntimeError, OSError) as error:
            verdict = Verdict("failed", "any", f"the round ended: {error}")
            self.note(Finding(self.seed, self.number + 1, verdict, self.history[-1][:200], self.history))

    def send(self, sql: str) -> None:
        self.history.append(f"{sql};")
        self.judge.tessera.run(sql)

    def set_up(self) -> None:
        for table in self.tables.values():
            for sql in table.setup():
                self.send(sql)
                self.judge.postgres.run(sql)
            # The oracles should not agree on an answer that depends on the order of rows.
            for sql in replace(table, rows=table.rows[::-1]).setup(files=1):
                self.judge.second.run(sql)
        workload = [case.node.text() for case in self.cases if case.path == "view"]
        self.history += building_views(workload)
        try:
            self.judge.tessera.build_views(workload)
        except RuntimeError as error:
            verdict = Verdict("failed", "view", str(error))
            self.note(Finding(self.seed, 0, verdict, "The re-selection", list(self.history)))

    def restore(self, table: str) -> None:
        """Puts Tessera's table back as the oracles have it. It is not dropped, so that its views stay."""
        for sql in [f"TRUNCATE {table}", *self.tables[table].inserts(1 if table in UNDER_VIEWS else 3)]:
            self.send(sql)

    def check(self, case: Case) -> None:
        counts, question = self.report.counts, case.question()
        counts.update(queries=1, sampled=case.is_sampled)
        if (expected := self.judge.expect(question)) is None:
            return
        # Undoing it would rebuild every view twice.
        if case.table in UNDER_VIEWS and not is_worth_asking(case.table, expected):
            return
        is_confirmed = case.is_sampled or bool(case.table)
        if is_confirmed and not self.judge.confirms(question, expected):
            return
        verdict = self.judge.hear(question, expected)
        is_right = verdict.kind == "right"
        if not (is_right or is_confirmed or self.judge.confirms(question, expected)):
            return
        counts.update({"judged": 1, "agreed": case.is_sampled, "not empty": bool(expected)})
        counts[verdict.path] += verdict.kind not in ("failed", "refused")
        if not is_right:
            self.investigate(case, verdict)
        if case.table:
            self.settle(question, expected, is_right)

    def settle(self, write: Question, rows: Rows, is_right: bool) -> None:
        """A write lasts, unless it would spoil its table for the later queries."""
        does_last = is_worth_asking(write.table, rows)
        if is_right:
            self.history.append(f"{write.sql};")
        if does_last:
            self.judge.postgres.run(write.sql)
            self.judge.second.run(write.sql)
            self.tables[write.table].rows = rows
        if not (does_last and is_right):
            self.restore(write.table)

    def finding(self, case: Case, verdict: Verdict) -> Finding:
        question = case.question()
        if verdict.path in ON_VIEWS:
            lines = self.history + [line for earlier in self.primers(case, verdict) for line in asking(earlier)]
        else:
            # Many aliases are tables' names too. A table too many does no harm.
            used = set(re.findall(r"(?:FROM|JOIN|UPDATE|INTO|,) \(*(\w+)\b(?!\.)", question.sql))
            lines = [f"{sql};" for name, table in self.tables.items() if name in used for sql in table.setup()]
        shown = f"{question.sent}\nparams: {question.params}" if question.params else question.sql
        return Finding(self.seed, self.number, verdict, shown, lines + asking(question))

    def primers(self, case: Case, verdict: Verdict) -> list[Question]:
        """A plan is kept only for a shape that has come before."""
        return [*case.earlier, case.question()] if verdict.path == "kept" else []

    def investigate(self, case: Case, verdict: Verdict) -> None:
        best = first = self.finding(case, verdict)

        def still_shows() -> bool:
            nonlocal best
            question = case.question()
            if (expected := self.judge.expect(question)) is None:
                return False
            if case.table:
                self.restore(case.table)
            if verdict.path == "kept":
                self.judge.tessera.ask(question)
            new = self.judge.hear(question, expected)
            is_alike = new.kind == verdict.kind and (new.kind == "wrong" or gist(new.detail) == gist(verdict.detail))
            # A fault of the views must not give way to a commoner one of the base tables.
            is_alike &= new.path in ON_VIEWS or verdict.path not in ON_VIEWS
            if not (is_alike and self.judge.confirms(question, expected)):
                return False
            best = self.finding(case, new)
            return True

        if case.table not in UNDER_VIEWS and self.allowance.take(first):
            # If the server is gone, the next query ends the round.
            with suppress(ConnectionError):
                shrink(case.node, still_shows)
            best.is_shrunk = True
        self.note(best)

    def note(self, finding: Finding) -> None:
        self.report.counts[finding.verdict.kind] += 1
        self.report.findings.append(finding)


@contextmanager
def judging(tessera: str, postgres: str, dialect: str = "tessera") -> Iterator[Judge]:
    """Takes the addresses of a fresh Tessera and of a PostgreSQL."""
    # DuckDB would veto the very cases in which the dialects differ.
    confirming = Postgres(postgres) if dialect == "postgres" else DuckDB()
    with closing(Postgres(postgres)) as first, closing(confirming) as second:
        subject = Tessera(tessera, dialect)
        with closing(subject.client.connection):
            yield Judge(subject, first, second)


def play(seed: int, judge: Judge, allowance: Allowance, count: int = ROUND) -> Report:
    game = Round(seed, judge, allowance)
    game.play(count)
    return game.report
