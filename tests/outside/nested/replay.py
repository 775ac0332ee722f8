"""A finding as a SQL script, one statement a line. `tessera query` runs it, and `replay` judges its last statement.

What SQL cannot say is in comments: the workload that views are built for, and a statement's parameters and path.
"""

import json
from dataclasses import asdict
from textwrap import indent

from .judge import Judge, Verdict
from .question import Question

WORKLOAD, RESELECT, ASKED = "-- workload: ", "-- reselect", "-- asked: "


def building_views(workload: list[str]) -> list[str]:
    return [*(WORKLOAD + sql for sql in workload), RESELECT]


def asking(question: Question) -> list[str]:
    how = {name: value for name, value in asdict(question).items() if value and value != question.sql}
    lines = [ASKED + json.dumps(how, ensure_ascii=False)]
    return [*lines, f"{question.sql};", *([f"SELECT * FROM {question.table};"] if question.table else [])]


def script(heading: str, lines: list[str]) -> str:
    return "\n".join([indent(heading, "-- ", lambda _: True), *lines, ""])


def replay(text: str, judge: Judge) -> Verdict | None:
    """None if the oracles fail or disagree. Without an `asked` comment, the last statement is an ordinary query."""
    lines = [line for line in text.splitlines() if line.strip()]
    if not any(line.startswith(ASKED) for line in lines):
        lines.insert(-1, ASKED + "{}")
    workload: list[str] = []
    verdict = None
    rest = iter(lines)
    for line in rest:
        if line.startswith(WORKLOAD):
            workload.append(line.removeprefix(WORKLOAD))
        elif line == RESELECT:
            judge.tessera.build_views(workload)
        elif line.startswith(ASKED):
            sql = next(rest).removesuffix(";")
            question = Question(**{"sql": sql, "sent": sql} | json.loads(line.removeprefix(ASKED)))
            expected = judge.expect(question)
            is_agreed = expected is not None and judge.confirms(question, expected)
            heard = judge.hear(question, expected or [])
            verdict = heard if is_agreed else None
            if question.table:
                next(rest)
        elif not line.startswith("--"):
            for run in (judge.postgres.run, judge.second.run, judge.tessera.run):
                run(line)
    return verdict
