"""The basic suite that dbt gives to the authors of adapters, run with stock dbt-postgres.

`test_get_catalog_for_single_relation` is left out, because dbt-postgres does not have that method.
"""

import pytest
from conftest import Programs
from dbt.tests.adapter.basic import (
    test_adapter_methods,
    test_base,
    test_docs_generate,
    test_empty,
    test_ephemeral,
    test_generic_tests,
    test_incremental,
    test_singular_tests,
    test_singular_tests_ephemeral,
    test_snapshot_check_cols,
    test_snapshot_timestamp,
    test_table_materialization,
    test_validate_connection,
)

# As a plugin, these fixtures would reach every other file too.
from dbt.tests.fixtures.project import *  # noqa: F403

# Pytest would take this for a class of tests.
del TestProcessingException  # noqa: F821
pytestmark = pytest.mark.filterwarnings("ignore:Class-scoped fixtures defined as instance methods")


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """One for all, since each class has a schema of its own."""
    programs = Programs(tmp_path_factory.mktemp("server"))
    try:
        yield programs.serve("--pg", "127.0.0.1:0")
    finally:
        for process in programs.running:
            process.kill()
            process.communicate()


@pytest.fixture(scope="module", autouse=True)
def no_telemetry():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("DO_NOT_TRACK", "1")
        yield


@pytest.fixture(scope="class")
def dbt_profile_target(server):
    host, port = server.printed["postgres"].split(":")
    login = {"user": "ana", "pass": "", "dbname": "warehouse"}
    return {"type": "postgres", "threads": 4, "host": host, "port": int(port), **login}


@pytest.fixture(scope="class")
def logs_dir(tmp_path_factory):
    """The suite's own would be in the repository."""
    folder = str(tmp_path_factory.mktemp("logs"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("DBT_LOG_PATH", folder)
        yield folder


class TestAdapterMethods(test_adapter_methods.BaseAdapterMethod):
    pass


class TestMaterializations(test_base.BaseSimpleMaterializations):
    pass


class TestDocs(test_docs_generate.BaseDocsGenerate):
    pass


class TestDocsWithReferences(test_docs_generate.BaseDocsGenReferences):
    pass


class TestEmpty(test_empty.BaseEmpty):
    pass


class TestEphemeral(test_ephemeral.BaseEphemeral):
    pass


class TestGenericTests(test_generic_tests.BaseGenericTests):
    pass


class TestIncremental(test_incremental.BaseIncremental):
    pass


class TestIncrementalWithoutSchemaChange(test_incremental.BaseIncrementalNotSchemaChange):
    pass


class TestIncrementalWithBadStrategy(test_incremental.BaseIncrementalBadStrategy):
    pass


class TestSingularTests(test_singular_tests.BaseSingularTests):
    pass


class TestSingularTestsOnEphemeral(test_singular_tests_ephemeral.BaseSingularTestsEphemeral):
    pass


class TestSnapshotByColumns(test_snapshot_check_cols.BaseSnapshotCheckCols):
    pass


class TestSnapshotByTimestamp(test_snapshot_timestamp.BaseSnapshotTimestamp):
    pass


class TestTableMaterialization(test_table_materialization.BaseTableMaterialization):
    pass


class TestConnection(test_validate_connection.BaseValidateConnection):
    pass
