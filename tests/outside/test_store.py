"""`--store`, against moto behind a relay that can be cut."""

import contextlib
import random
import socket
import threading

import pytest
from conftest import BY_REGION, STORE, eventually


class Relay:
    def __init__(self, port):
        self.port, self.listener = port, socket.create_server(("127.0.0.1", 0))
        self.bytes_left, self.requests = float("inf"), bytearray()
        threading.Thread(target=self.accept, daemon=True).start()

    def accept(self):
        with contextlib.suppress(OSError):
            while True:
                client, store = self.listener.accept()[0], socket.create_connection(("127.0.0.1", self.port))
                for arguments in [(client, store, True), (store, client, False)]:
                    threading.Thread(target=self.pass_on, args=arguments, daemon=True).start()

    def pass_on(self, source, target, is_request):
        with source, contextlib.suppress(OSError):
            while (chunk := source.recv(1 << 16)) and self.bytes_left > 0:
                self.bytes_left -= len(chunk)
                self.requests += chunk if is_request else b""
                target.sendall(chunk)
        with contextlib.suppress(OSError):
            target.shutdown(socket.SHUT_RDWR)


@pytest.fixture
def relay(programs, s3):
    relay = Relay(s3.port)
    programs.environment["AWS_ENDPOINT_URL"] = f"http://127.0.0.1:{relay.listener.getsockname()[1]}"
    with relay.listener:
        yield relay


def test_tables_and_views_live_in_the_store_and_are_read_by_range(programs, s3, relay):
    server = programs.serve(*STORE)
    server.create_sales()
    server.pin(BY_REGION)
    # Too few to have the file written again, which the stop could interrupt.
    server.query("delete from sales where id % 300 = 0")
    server.query("insert into sales values (1, 1, date '2024-05-05', 10.25)")
    expected = server.query(BY_REGION, use_views=False)["rows"]
    server.stop()
    assert not list(server.data.rglob("*.parquet"))
    assert all(key.startswith("warehouse/") for key in s3.objects())

    server = programs.serve(*STORE)
    relay.requests.clear()
    reply = server.query(BY_REGION)
    assert (reply["rows"], reply["routes"][0]["view"]) == (expected, "v1")
    assert len(server.query("select id from sales limit 3")["rows"]) == 3
    assert relay.requests.count(b"GET /lake/") == relay.requests.lower().count(b"range: bytes=") > 0

    relay.bytes_left = 0
    assert server.query(BY_REGION)["rows"] == expected, "the fragments are in the cache"
    relay.bytes_left = float("inf")
    server.query("drop table sales")
    eventually(lambda: len(s3.objects()) == 1)


@pytest.mark.parametrize("megabytes", [1, 24])
def test_an_outage_during_a_load_loses_nothing(programs, relay, megabytes):
    file, dice = programs.folder / "notes.csv", random.Random(0)
    file.write_text("note\n" + "".join(f"n{dice.randbytes(1_000).hex()}\n" for _ in range(megabytes * 1_000)))
    server = programs.serve(*STORE)
    server.query("create table notes as select 'first' as note")
    relay.bytes_left = megabytes * 500_000
    with pytest.raises(RuntimeError, match="503: .*the object store failed"):
        server.load(file)

    relay.bytes_left = float("inf")
    assert server.query("select note from notes")["rows"] == [["first"]]
    assert server.load(file)["rows_total"] == megabytes * 1_000 + 1
    server.process.kill()
    server.process.wait()
    assert programs.serve(*STORE).query("select count(distinct note) from notes")["rows"] == [[megabytes * 1_000 + 1]]


def test_an_outage_takes_no_view_out_of_service(programs, relay):
    server = programs.serve(*STORE)
    server.create_sales()
    server.pin(BY_REGION)
    server.stop()
    server = programs.serve(*STORE)
    relay.bytes_left = 0
    with pytest.raises(RuntimeError, match="503: .*the object store failed"):
        server.query(BY_REGION)
    relay.bytes_left = float("inf")
    assert server.query(BY_REGION)["routes"][0]["view"] == "v1"
    assert server.metric("views_built_total") == 0


def test_a_folder_moves_into_a_store_and_comes_back_as_a_backup(programs, s3):
    server = programs.serve()
    server.create_sales()
    server.pin(BY_REGION)
    expected = server.query(BY_REGION)["rows"]
    server.stop()

    refusal = programs.run("serve", "--data", server.data, "--store", "s3://no-such-bucket")
    assert refusal.returncode == 1 and "the object store failed" in refusal.stderr
    server = programs.serve(*STORE)
    assert server.query(BY_REGION)["rows"] == expected and not list(server.data.rglob("*.parquet"))
    assert programs.run("backup", programs.folder / "copy", "--data", server.data).returncode == 0
    server.stop()

    for flags in [[], ["--store", "s3://lake/elsewhere"]]:
        assert "keeps its files in s3://lake/warehouse" in programs.run("serve", "--data", server.data, *flags).stderr
    reply = programs.serve(data="copy").query(BY_REGION)
    assert (reply["rows"], reply["routes"][0]["view"]) == (expected, "v1")

    before = s3.objects()
    programs.serve(*STORE, data="another").query("create table t as select 1 as one")
    assert set(before) < set(s3.objects()), "a second warehouse under the prefix sweeps only its own files"
