"""Kills the server at random moments, and checks after each start that nothing was lost and no view is stale."""

import argparse
import math
import shutil
import socket
import sys
import tempfile
import time
from http.client import HTTPException
from pathlib import Path
from random import Random

from s3 import Moto, running_moto

from .folder import Folder, Violation
from .killer import START, Killer, Pace
from .report import Report

# Then a fresh folder begins, so that the tables stay small.
KILLS_PER_FOLDER = 25
SHARE_WITH_A_STORE = 0.1


def run(kills: int, seed: int, store: Moto | None, scratch: Path, report: Report) -> None:
    pace = Pace()
    for done in range(0, kills, KILLS_PER_FOLDER):
        name = f"{'store' if store else 'disk'}-{seed}-{done}"
        killer = Killer(folder := Folder(scratch / name), Random(name), pace, report)
        try:
            killer.run(min(KILLS_PER_FOLDER, kills - done), store)
        except (Violation, RuntimeError, OSError, HTTPException) as error:
            report.counts[killer.kills[-1] if killer.kills else START]["violations"] += 1
            print(f"{folder.root}, after kills during {killer.kills[-3:]}: {error!r}", file=sys.stderr)
            continue
        finally:
            folder.process.kill()
            folder.process.wait()
        shutil.rmtree(folder.root)


def main() -> None:
    parser = argparse.ArgumentParser(prog="benches/run crashes", description=__doc__)
    parser.add_argument("--kills", type=int, default=2_000)
    parser.add_argument("--seed", type=int, default=0, help="of the writes and the moments; the server's pace varies")
    arguments = parser.parse_args()
    # A server that hangs is a violation too.
    socket.setdefaulttimeout(120)

    report, started, scratch = Report(), time.monotonic(), Path(tempfile.mkdtemp(prefix="tessera-crashes-"))
    with_a_store = math.ceil(arguments.kills * SHARE_WITH_A_STORE)
    run(arguments.kills - with_a_store, arguments.seed, None, scratch, report)
    with running_moto() as moto:
        run(with_a_store, arguments.seed, moto, scratch, report)
    report.show()
    print(f"It took {time.monotonic() - started:.0f} s.")
    if report.total()["violations"]:
        print(f"The folders with a violation, and their logs, are in {scratch}.")
    else:
        scratch.rmdir()
    sys.exit(not report.holds())


if __name__ == "__main__":
    main()
