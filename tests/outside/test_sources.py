"""`tessera load` of folders, patterns, buckets and URLs, and `--follow`."""

import functools
import http.server
import random
import ssl
import threading
import time

import boto3
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from conftest import BINARY, eventually

from s3 import BUCKET, free_port


@pytest.fixture
def server(programs):
    """It has one port for good, which the commands are told."""
    port = free_port()
    programs.environment["TESSERA_URL"] = f"http://127.0.0.1:{port}"
    return programs.serve(port=port)


def write(file, text):
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(text)


def rows(server, sql):
    try:
        return server.query(sql)["rows"]
    except RuntimeError as error:
        return str(error)


def test_a_folder_is_one_table_with_its_partitions_as_columns(programs, server):
    folder = programs.folder / "sales"
    sales = pa.table({"year": [2023, 2024, 2024], "city": ["São Paulo/SP", None, "Oslo"], "n": [1, 2, 4]})
    pq.write_to_dataset(sales, folder, partition_cols=["year", "city"])
    for stray in ["_SUCCESS", ".part-0.crc", "_temporary/0/part-9.csv"]:
        write(folder / stray, "n\n100\n")
    assert programs.run("load", folder).stdout == "sales: 3 rows added from 3 files, 3 in all\n"
    expected = [[1, 2023, "São Paulo/SP"], [2, 2024, None], [4, 2024, "Oslo"]]
    assert rows(server, "select n, year, city from sales order by n") == expected


def test_parts_share_their_types_and_load_together_or_not_at_all(programs, server):
    for name, text in {"visits_1": "zip,d\n94105,01/02/2024\n", "visits_2": "d,zip\n13/02/2024,02134\n"}.items():
        write(programs.folder / f"{name}.csv", text)
    write(programs.folder / "other.csv", "x\n1\n")
    pattern = programs.folder / "visits_*.csv"
    assert programs.run("load", pattern).returncode == 0
    expected = [["02134", "2024-02-13"], ["94105", "2024-02-01"]]
    assert rows(server, "select * from visits order by 1") == expected

    write(programs.folder / "visits_3.csv", "zip,d\n1,2,3\n")
    refused = programs.run("load", pattern)
    assert (refused.returncode, "visits_3.csv" in refused.stderr) == (1, True)
    assert rows(server, "select * from visits order by 1") == expected
    assert "no file to load" in programs.run("load", programs.folder / "none_*.csv").stderr


def test_a_bucket_is_loaded_and_followed(programs, s3, server):
    keys = {"aws_access_key_id": "test", "aws_secret_access_key": "test", "region_name": "us-east-1"}
    client = boto3.client("s3", endpoint_url=s3.variables["AWS_ENDPOINT_URL"], **keys)
    for key, number in {
        "events/day=2024-05-01/a b.csv": 1,
        "events/day=2024-05-02/a.csv": 2,
        "events2/a.csv": 4,
    }.items():
        client.put_object(Bucket=BUCKET, Key=key, Body=f"n\n{number}\n")
    assert programs.run("load", f"s3://{BUCKET}/events").returncode == 0
    assert rows(server, "select sum(n), max(day) from events") == [[3, "2024-05-02"]]
    assert programs.run("load", f"s3://{BUCKET}/events2/a.csv").stdout.startswith("a: 1 row")

    programs.start(BINARY, "load", f"s3://{BUCKET}/events", "--follow", "--every", "50ms")
    client.put_object(Bucket=BUCKET, Key="events/day=2024-05-03/a.csv", Body="n\n8\n")
    eventually(lambda: rows(server, "select sum(n), max(day) from events") == [[11, "2024-05-03"]])


def test_a_file_is_fetched_over_https(programs, server):
    certificate, key = programs.certificate()
    write(programs.folder / "site/prices.csv", "n\n1\n")
    files = functools.partial(http.server.SimpleHTTPRequestHandler, directory=programs.folder / "site")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    with http.server.HTTPServer(("127.0.0.1", 0), files) as site:
        site.socket = context.wrap_socket(site.socket, server_side=True)
        threading.Thread(target=site.serve_forever).start()
        url = f"https://127.0.0.1:{site.server_port}"
        untrusted = programs.run("load", f"{url}/prices.csv")
        loaded, missing = (
            programs.run("load", f"{url}/{name}", "--ca", certificate) for name in ["prices.csv?s=1", "x"]
        )
        site.shutdown()
    assert (loaded.returncode, "certificate" in untrusted.stderr, "404" in missing.stderr) == (0, True, True)
    assert rows(server, "select * from prices") == [[1]]


def test_a_half_written_file_waits_and_a_bad_one_stops_no_other(programs, server):
    folder = programs.folder / "inbox"
    folder.mkdir()
    programs.start(BINARY, "load", folder, "--follow", "--every", "50ms")
    with (folder / "a.csv").open("w") as slow:
        print("n\n1", file=slow, flush=True)
        write(folder / "b.csv", "n\n10\n")
        write(folder / "c.csv", "n\n1,2\n")
        write(folder / "d.csv", "n\n100\n")
        eventually(lambda: rows(server, "select sum(n) from inbox") == [[110]])
        print("2", file=slow)
    eventually(lambda: rows(server, "select sum(n) from inbox") == [[113]])
    assert programs.logs[-1].read_text().count("c.csv") == 1
    write(folder / "c.csv", "n\n1000\n")
    eventually(lambda: rows(server, "select sum(n) from inbox") == [[1113]])


def test_each_file_is_loaded_once_across_kills_of_either_side(programs, server):
    folder, dice, port = programs.folder / "inbox", random.Random(0), int(server.address.split(":")[1])
    folder.mkdir()

    def follow():
        return programs.start(BINARY, "load", folder, "--follow", "--every", "10ms")

    followers = [follow(), follow()]
    for number in range(80):
        write(folder / f"{number}.csv", "n\n" + f"{number}\n" * 2_000)
        time.sleep(dice.uniform(0, 0.2))
        if number % 17 == 16:
            followers.pop(0).kill()
            followers.append(follow())
        if number % 13 == 12:
            server.process.kill()
            server.process.wait()
            server = programs.serve(port=port)
    eventually(lambda: rows(server, "select count(distinct n) from inbox") == [[80]])
    assert rows(server, "select count(*) from inbox") == [[160_000]]
