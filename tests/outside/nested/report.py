"""What the rounds found, in few lines."""

import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from textwrap import indent

from .judge import Verdict
from .replay import script
from .schema import COLUMNS
from .sources import NAMES

PATHS = ["cache", "spill", "view", "kept", "write"]
KINDS = ["wrong", "failed", "columns", "refused"]
MOST_SHOWN = 40
COLUMN_NAMES = set(NAMES).union(*COLUMNS.values())


def gist(message: str) -> str:
    """A message without the names and values that differ from query to query."""
    cause = message.rpartition("caused by")[2].strip()
    start = re.split(r"[(\[{\n]", re.sub(r"'[^']*'|\"[^\"]*\"|\w+\.\w+|\d+", "_", cause))[0]
    return " ".join("_" if word.strip(".,:") in COLUMN_NAMES else word for word in start.split()[:14])


@dataclass
class Finding:
    seed: int
    number: int
    verdict: Verdict
    sql: str
    # The lines that replay it.
    lines: list[str]
    is_shrunk: bool = False

    def name(self) -> str:
        return f"{self.verdict.kind}-{self.seed}-{self.number}.sql"

    def group(self) -> tuple[str, str]:
        """One cause often fails many queries alike, but each wrong answer may have its own."""
        kind = self.verdict.kind
        return kind, self.sql if kind == "wrong" else gist(self.verdict.detail)

    def __str__(self) -> str:
        body = f"{self.sql}\n{self.verdict.detail[:500].strip()}"
        return f"{self.name()}, path {self.verdict.path}\n{indent(body, '    ')}"


@dataclass
class Report:
    counts: Counter[str] = field(default_factory=Counter)
    findings: list[Finding] = field(default_factory=list)

    def add(self, other: "Report") -> None:
        self.counts.update(other.counts)
        self.findings += other.findings

    def share(self, part: str, whole: str) -> float:
        return self.counts[part] / max(1, self.counts[whole])

    def faults(self) -> int:
        return len(self.findings) - self.counts["refused"]

    def holds(self) -> bool:
        return not self.faults() and self.share("refused", "judged") < 0.002

    def groups(self, kind: str) -> list[list[Finding]]:
        """The largest first, each led by its shortest query."""
        groups: dict[tuple[str, str], list[Finding]] = {}
        for one in sorted(self.findings, key=lambda one: len(one.sql)):
            if one.verdict.kind == kind:
                groups.setdefault(one.group(), []).append(one)
        return sorted(groups.values(), key=len, reverse=True)

    def save(self, folder: Path) -> None:
        for group in (group for kind in KINDS for group in self.groups(kind)):
            folder.mkdir(parents=True, exist_ok=True)
            (folder / group[0].name()).write_text(script(str(group[0]), group[0].lines), encoding="utf-8")

    def headline(self) -> str:
        counts = self.counts
        return (
            f"{counts['queries']:,} queries, {counts['judged']:,} judged: {counts['wrong']:,} wrong, "
            f"{counts['failed']:,} failed, {counts['columns']:,} with other columns on a view, "
            f"{counts['refused']:,} refused ({self.share('refused', 'judged'):.2%})."
        )

    def __str__(self) -> str:
        lines = []
        for kind in KINDS:
            groups = self.groups(kind)
            lines += [f"{len(group)} × {group[0]}" for group in groups[:MOST_SHOWN]]
            if rest := groups[MOST_SHOWN:]:
                lines.append(f"… and {sum(map(len, rest)):,} more {kind}")
        paths = ", ".join(f"{path} {self.counts[path]:,}" for path in PATHS)
        health = (
            f"The oracles agreed on {self.share('agreed', 'sampled'):.1%} of {self.counts['sampled']:,} sampled. "
            f"{self.share('not empty', 'judged'):.0%} of the answers had rows."
        )
        return "\n".join([*lines, self.headline(), f"Answered by path: {paths}.", health])
