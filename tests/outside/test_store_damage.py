"""Damage on the way to a store, and in it, never becomes a wrong answer."""

import random

import boto3
import pytest
from conftest import STORE, eventually

from harness import is_on_views, same_rows

DICE = random.Random(0)
# These do not compress, so a flipped byte still decodes, and only a checksum can tell.
NOISE = [DICE.randrange(-(2**63), 2**63) for _ in range(2_000)]
SUM, EXPECTED = "select sum(n / 4096) from {table}", [[sum(abs(n) // 4096 * (1 if n > 0 else -1) for n in NOISE)]]
BY_PAIR = "select pair, max(n) from noise group by pair"
MAXIMA = [[pair, max(NOISE[pair * 2 : pair * 2 + 2])] for pair in range(len(NOISE) // 2)]


def load_noise(server, table="noise"):
    lines = "".join(f"{place // 2},{n}\n" for place, n in enumerate(NOISE))
    server.send("POST", f"tables/{table}/rows?format=csv", f"pair,n\n{lines}".encode())


def flipped(content):
    """The middle of a file is in its column of noise."""
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 0x55]) + content[middle + 1 :]


@pytest.fixture
def rewrite(s3):
    keys = {name.lower(): s3.variables[name] for name in ["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"]}
    client = boto3.client("s3", endpoint_url=s3.variables["AWS_ENDPOINT_URL"], region_name="us-east-1", **keys)

    def rewrite(key, change, keeps_metadata=True):
        """Without a change, the object is deleted."""
        old = client.get_object(Bucket="lake", Key=key)
        client.delete_object(Bucket="lake", Key=key)
        if change:
            metadata = old["Metadata"] if keeps_metadata else {}
            client.put_object(Bucket="lake", Key=key, Body=change(old["Body"].read()), Metadata=metadata)

    return rewrite


def assert_the_view_is_rebuilt(server):
    def is_served():
        reply = server.query(BY_PAIR)
        assert same_rows(reply["rows"], MAXIMA)
        return is_on_views(reply) and server.metric("views_built_total") == 1

    eventually(is_served, 60)


def test_a_damaged_table_file_stops_the_move_to_a_store(programs, s3):
    server = programs.serve()
    load_noise(server)
    (file,) = server.data.glob("files/*")
    load_noise(server, "whole")
    server.stop()
    file.write_bytes(flipped(file.read_bytes()))
    before = {path: path.read_bytes() for path in server.data.glob("files/*")}

    refusal = programs.run("serve", "--data", server.data, "--listen", "127.0.0.1:0", *STORE)
    assert refusal.returncode == 1 and "damaged" in refusal.stderr and file.name in refusal.stderr
    assert {path: path.read_bytes() for path in server.data.glob("files/*")} == before
    assert programs.serve().query(SUM.format(table="whole"))["rows"] == EXPECTED


def test_a_damaged_view_file_does_not_stop_the_move(programs, s3):
    server = programs.serve()
    load_noise(server)
    of_tables = set(server.data.glob("files/*"))
    server.pin(BY_PAIR)
    server.stop()
    (file,) = set(server.data.glob("files/*")) - of_tables
    file.write_bytes(flipped(file.read_bytes()))
    assert_the_view_is_rebuilt(programs.serve(*STORE))


@pytest.mark.parametrize("is_running", [False, True], ids=["before a start", "while it runs"])
@pytest.mark.parametrize("keeps_metadata", [True, False], ids=["with metadata", "without"])
def test_a_damaged_object_of_a_table_fails_its_queries(programs, s3, rewrite, keeps_metadata, is_running):
    # Each reader has a table of its own, so that none learns of the damage from the other.
    queries = {"summed": SUM, "listed": "select * from {table} limit 10"}
    server = programs.serve(*STORE)
    for table in queries:
        load_noise(server, table)
    server.stop()
    if is_running:
        server = programs.serve(*STORE)
        for table in queries:
            server.query(f"select sum(pair) from {table}")
    for key in s3.objects():
        rewrite(key, flipped, keeps_metadata)
    server = server if is_running else programs.serve(*STORE)
    for table, sql in [*queries.items()] * 2:
        with pytest.raises(RuntimeError, match="500: .*damaged"):
            server.query(sql.format(table=table))


@pytest.mark.parametrize("is_running", [False, True], ids=["before a start", "while it runs"])
@pytest.mark.parametrize("change", [flipped, None], ids=["damaged", "deleted"])
def test_a_view_whose_object_is_lost_is_rebuilt(programs, s3, rewrite, change, is_running):
    server = programs.serve(*STORE)
    load_noise(server)
    of_tables = s3.objects()
    server.pin(BY_PAIR)
    server.stop()
    if is_running:
        server = programs.serve(*STORE)
        assert is_on_views(server.query("select count(*) from noise")), "the object is in use, but not its noise"
    (key,) = s3.objects().keys() - of_tables
    rewrite(key, change)
    assert_the_view_is_rebuilt(server if is_running else programs.serve(*STORE))


def test_objects_without_metadata_are_read_as_earlier_releases_wrote_them(programs, s3, rewrite):
    server = programs.serve(*STORE)
    load_noise(server)
    server.pin(BY_PAIR)
    server.stop()
    for key in s3.objects():
        rewrite(key, bytes, keeps_metadata=False)

    server = programs.serve(*STORE)
    assert server.query("select * from noise limit 1")["rows"] == [[0, NOISE[0]]]
    assert server.query(SUM.format(table="noise"))["rows"] == EXPECTED
    reply = server.query(BY_PAIR)
    assert is_on_views(reply) and same_rows(reply["rows"], MAXIMA) and server.metric("views_built_total") == 0
