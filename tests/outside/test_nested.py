"""Random nested SQL gives the answers on which two oracles agree. `benches/run nested` is the long run."""

import pytest
from nested.replay import replay
from nested.report import PATHS
from nested.runner import Allowance, judging, play
from nested.subject import DIALECTS, SERVER_FLAGS


@pytest.mark.parametrize("dialect", DIALECTS)
def test_nested_queries_are_right_on_every_path(programs, postgres, dialect):
    with judging(programs.serve(*SERVER_FLAGS).address, postgres.info.dsn, dialect) as judge:
        report = play(0, judge, Allowance(wrong=3, errors=2))
    report.save(programs.folder)
    print(report)
    assert report.faults() == 0, f"the scripts are in {programs.folder}"
    # One round is too few to measure the long run's 0.2%.
    assert report.counts["refused"] <= 2
    assert report.share("judged", "queries") > 0.9
    assert report.share("agreed", "sampled") > 0.8
    assert report.share("not empty", "judged") > 0.6
    assert all(report.counts[path] >= 10 for path in PATHS)


def test_a_fault_counts_only_where_the_oracles_agree(programs, postgres):
    with judging(programs.serve().address, postgres.info.dsn) as judge:
        assert replay("SELECT 7 / 2", judge).kind == "right"
        # `^` is XOR in Tessera, and a power in both oracles.
        assert replay("SELECT 2 ^ 3", judge).kind == "wrong"
        assert replay("SELECT count(*) FROM pg_catalog.pg_prepared_statements", judge).kind == "refused"
        assert replay("SELECT version()", judge) is None


def test_postgres_alone_judges_its_dialect(programs, postgres):
    with judging(programs.serve().address, postgres.info.dsn, "postgres") as judge:
        assert replay("SELECT 2 ^ 3", judge).kind == "right"
        # DuckDB drops the fraction.
        assert replay("SELECT extract(second FROM TIME '00:00:01.5')", judge).kind == "right"
        assert replay("SELECT random()", judge) is None
