"""The long run of the differential test. Each round has a seed of its own, and a fresh server."""

import argparse
import os
import sys
import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from textwrap import indent

from harness import ROOT, serve

from .cases import ROUND
from .judge import Judge
from .oracles import running_postgres
from .replay import replay
from .report import Report
from .runner import Allowance, judging, play
from .subject import DIALECTS, SERVER_FLAGS


@contextmanager
def fresh_judge(postgres: str, dialect: str) -> Iterator[Judge]:
    with (
        serve(*SERVER_FLAGS, TESSERA_LOG="off", RUST_BACKTRACE="0") as server,
        judging(server.address, postgres, dialect) as judge,
    ):
        yield judge


def play_alone(seed: int, postgres: str, dialect: str, allowance: Allowance, count: int) -> Report:
    with fresh_judge(postgres, dialect) as judge:
        return play(seed, judge, allowance, count)


def allowance_after(report: Report, most: int) -> Allowance:
    shrunk = [finding.group() for finding in report.findings if finding.is_shrunk]
    wrong = sum(kind == "wrong" for kind, _ in shrunk)
    return Allowance(most - wrong, most - (len(shrunk) - wrong), set(shrunk))


def run_rounds(options: argparse.Namespace, postgres: str) -> bool:
    report, started = Report(), time.monotonic()
    running: deque[Future[Report]] = deque()
    try:
        with ProcessPoolExecutor(options.jobs) as pool:
            for number, done in enumerate(range(0, options.queries, ROUND)):
                # Few rounds wait, so that each knows what the earlier ones have shrunk.
                if len(running) > options.jobs:
                    report.add(running.popleft().result())
                    if number % 20 == 0:
                        print(report.headline(), file=sys.stderr)
                allowance, count = allowance_after(report, options.shrink), min(ROUND, options.queries - done)
                seed = options.seed + number
                running.append(pool.submit(play_alone, seed, postgres, options.dialect, allowance, count))
            for last in running:
                report.add(last.result())
    finally:
        report.save(options.save)
        print(f"{report}\nIt took {time.monotonic() - started:.0f} s.")
        if report.findings:
            print(f"The scripts are in {options.save}.")
    return report.holds()


def replay_file(file: Path, postgres: str, dialect: str) -> bool:
    with fresh_judge(postgres, dialect) as judge:
        try:
            verdict = replay(file.read_text(encoding="utf-8"), judge)
        except (RuntimeError, OSError) as error:
            print(f"{file}: it ended early: {error}")
            return False
    if verdict is None:
        print(f"{file}: the oracles give no common answer")
        return False
    print(f"{file}: {verdict.kind}, path {verdict.path}\n{indent(verdict.detail, '    ')}".strip())
    return verdict.kind == "right"


def main() -> None:
    parser = argparse.ArgumentParser(prog="benches/run nested", description=__doc__)
    add = parser.add_argument
    add("queries", nargs="?", type=int, default=100_000, help=f"{ROUND} make a round")
    add("--seed", type=int, default=0, help="of the first round; the next ones count up")
    add("--dialect", choices=DIALECTS, default=DIALECTS[0], help="also of the scripts that are replayed")
    add("--jobs", type=int, default=(os.cpu_count() or 1) + 1, help="rounds at once; some wait for the disk")
    add("--shrink", type=int, default=20, metavar="N", help="shrink about N wrong answers, and N kinds of error")
    add("--save", type=Path, default=ROOT / "target/nested", metavar="FOLDER", help="for the findings' scripts")
    add("--replay", type=Path, nargs="+", metavar="FILE", help="judge these scripts, and generate nothing")
    options = parser.parse_args()

    with running_postgres() as postgres:
        if options.replay:
            holds = all([replay_file(file, postgres, options.dialect) for file in options.replay])
        else:
            holds = run_rounds(options, postgres)
    sys.exit(not holds)


if __name__ == "__main__":
    main()
