"""A few kills, on disk and with a store. `benches/run crashes` is the long run."""

import subprocess
import sys

from conftest import BINARY

from harness import ROOT


def crashes(programs, binary, kills):
    settings = programs.environment | {"TESSERA_BINARY": str(binary), "TMPDIR": str(programs.folder)}
    settings["PYTHONPATH"] = str(ROOT / "benches")
    command = [sys.executable, "-m", "crashes", "--kills", str(kills)]
    return subprocess.run(command, capture_output=True, text=True, env=settings)


def test_kills_lose_nothing_and_leave_no_view_stale(programs):
    done = crashes(programs, BINARY, 12)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "| in all | 12 |" in done.stdout


def test_the_run_notices_a_server_that_forgets(programs):
    forgetful = programs.folder / "forgetful"
    forgetful.write_text(f'#!/bin/sh\nrm -rf "{programs.folder}"/tessera-crashes-*/*/data\nexec "{BINARY}" "$@"\n')
    forgetful.chmod(0o755)
    done = crashes(programs, forgetful, 2)
    assert done.returncode == 1 and "the server has no tables" in done.stderr
