"""Each folder in a store has one owner, whatever is done to the data folder."""

import shutil

import pytest
from conftest import BY_REGION, STORE, eventually

MORE = "insert into sales values (1, 1, date '2024-05-05', 10.25)"


def answer(server):
    """Reads both tables and the view."""
    reply = server.query(BY_REGION)
    assert reply["routes"][0]["view"] == "v1" and reply["rows"] == server.query(BY_REGION, use_views=False)["rows"]
    return reply["rows"]


def drop_all(server, s3, leaving):
    server.query("drop table sales")
    server.query("drop table shops")
    eventually(lambda: s3.objects() == leaving, 30)


@pytest.fixture
def original(programs, s3):
    """It has stopped, so the next server's cache is empty."""
    server = programs.serve(*STORE)
    server.create_sales(2_000)
    server.pin(BY_REGION)
    server.expected = answer(server)
    server.stop()
    return server


@pytest.mark.parametrize("is_running", [False, True], ids=["stopped", "running"])
def test_a_copy_forks_and_leaves_the_original_whole(programs, s3, original, is_running):
    shutil.copytree(original.data, programs.folder / "copy")
    server = programs.serve(*STORE)
    server.query(MORE)
    if not is_running:
        server.stop()
    its_objects = s3.objects()

    copy = programs.serve(*STORE, data="copy")
    assert answer(copy) == original.expected
    assert len(s3.folders("warehouse")) == 2 and "is a copy" in copy.log.read_text()
    drop_all(copy, s3, leaving=its_objects)

    server = server if is_running else programs.serve(*STORE)
    assert answer(server) != original.expected and "is a copy" not in server.log.read_text()


def test_a_copy_forks_once_and_outlives_the_original(programs, s3, original):
    shutil.copytree(original.data, programs.folder / "copy")
    before = s3.objects()
    programs.serve(*STORE, data="copy").stop()
    copied = {key: size for key, size in s3.objects().items() if key not in before}
    drop_all(programs.serve(*STORE), s3, leaving=copied)

    copy = programs.serve(*STORE, data="copy")
    assert answer(copy) == original.expected
    assert s3.objects() == copied and "is a copy" not in copy.log.read_text()


def test_a_renamed_folder_keeps_its_objects(programs, s3, original):
    before = s3.objects()
    original.data.rename(programs.folder / "renamed")
    assert answer(programs.serve(*STORE, data="renamed")) == original.expected
    assert s3.objects() == before


def move_as_to_another_disk(folder):
    shutil.copytree(folder, folder.with_name("moved"))
    shutil.rmtree(folder)


def test_a_folder_from_another_disk_opens_as_a_fork(programs, s3, original):
    before = s3.objects()
    move_as_to_another_disk(original.data)
    server = programs.serve(*STORE, data="moved")
    assert answer(server) == original.expected
    drop_all(server, s3, leaving=before)


def test_a_folder_that_is_said_to_have_moved_takes_its_objects_over(programs, s3, original):
    before = s3.objects()
    move_as_to_another_disk(original.data)
    programs.serve(*STORE, "--moved", data="moved").stop()
    server = programs.serve(*STORE, data="moved")
    assert answer(server) == original.expected and s3.objects() == before
    drop_all(server, s3, leaving={})


@pytest.mark.parametrize("write", [MORE, "insert into sales select sales.* from sales, range(3)"], ids=["log", "file"])
def test_an_older_catalog_forks_and_the_newer_one_still_opens(programs, s3, original, write):
    catalog = original.data / "catalog.sqlite"
    older = catalog.read_bytes()
    server = programs.serve(*STORE)
    server.query(write)
    newer_rows = answer(server)
    server.stop()
    newer, before = catalog.read_bytes(), s3.objects()

    catalog.write_bytes(older)
    server = programs.serve(*STORE)
    # The view's file has been replaced since, so the view is built again.
    assert server.query(BY_REGION)["rows"] == original.expected != newer_rows
    eventually(lambda: server.query(BY_REGION)["routes"][0]["view"] == "v1")
    assert answer(server) == original.expected
    assert len(s3.folders("warehouse")) == 2
    drop_all(server, s3, leaving=before)
    server.stop()

    catalog.write_bytes(newer)
    assert answer(programs.serve(*STORE)) == newer_rows
