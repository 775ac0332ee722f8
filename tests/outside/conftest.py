"""Starts the real binary and the other programs that it works with, all on loopback."""

import os
import socket
import subprocess
import sys
import time

import boto3
import psycopg
import pytest
from nested.oracles import running_postgres

from harness import ROOT, Client

BINARY = os.environ.get("TESSERA_BINARY", str(ROOT / "target/debug/tessera"))
SALES = [
    "create table Shops as select value as id, 'r' || (value % 4) as Region from generate_series(0, 39)",
    """create table sales as select value as id, value % 40 as shop, date '2024-01-01' + (value % 97)::int as day,
       (value % 1000 / 4.0)::decimal(10, 2) as amount from range({rows})""",
]
BY_REGION = "select region, sum(amount) as total from sales join shops on shop = shops.id group by region order by 1"


def eventually(holds, seconds=120):
    deadline = time.monotonic() + seconds
    while not holds():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def is_listening(port):
    with socket.socket() as client:
        return client.connect_ex(("127.0.0.1", port)) == 0


class Server(Client):
    def __init__(self, process, data):
        self.process, self.data = process, data
        self.printed = {}
        while "listening" not in self.printed:
            line = process.stdout.readline()
            assert line, "the server ended"
            what, _, address = line.partition(" on ")
            self.printed[what] = address.strip()
        super().__init__(self.printed["listening"].removeprefix("http://"))

    def create_sales(self, rows=20_000):
        for sql in SALES:
            self.query(sql.format(rows=rows))

    def pin(self, sql):
        job = self.call("POST", "admin/views", sql=sql, wait=True)
        assert job["state"] == "done", job

    def metric(self, name):
        self.connection.request("GET", "/metrics")
        return int(self.connection.getresponse().read().decode().split(f"\ntessera_{name} ")[1].split()[0])

    def stop(self):
        self.process.terminate()
        assert self.process.wait() == 0


class Programs:
    def __init__(self, folder):
        self.folder, self.running = folder, []
        foreign = ("AWS_", "TESSERA_", "PG")
        self.environment = {name: value for name, value in os.environ.items() if not name.startswith(foreign)}

    def start(self, *command):
        self.running.append(subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=self.environment))
        return self.running[-1]

    def run(self, *arguments):
        return subprocess.run([BINARY, *arguments], capture_output=True, text=True, env=self.environment, timeout=120)

    def serve(self, *flags, data="data"):
        data = self.folder / data
        flags = ["--data", data, "--listen", "127.0.0.1:0", "--auto-tune", "off", *flags]
        return Server(self.start(BINARY, "serve", *flags), data)


@pytest.fixture
def programs(tmp_path):
    programs = Programs(tmp_path)
    yield programs
    for process in programs.running:
        process.kill()
        process.communicate()


@pytest.fixture
def postgres():
    with running_postgres() as address, psycopg.connect(address, autocommit=True) as connection:
        yield connection


@pytest.fixture
def s3_port(programs):
    """Moto's S3 server, with a bucket named `lake`. Every program is given its address and its keys."""
    port = free_port()
    programs.start(sys.executable, "-m", "moto.server", "--host", "127.0.0.1", "--port", str(port))
    eventually(lambda: is_listening(port))
    keys = {"aws_access_key_id": "test", "aws_secret_access_key": "test"}
    programs.environment |= {name.upper(): value for name, value in keys.items()}
    programs.environment |= {"AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}", "AWS_REGION": "us-east-1"}
    programs.s3 = boto3.client("s3", endpoint_url=f"http://127.0.0.1:{port}", region_name="us-east-1", **keys)
    programs.s3.create_bucket(Bucket="lake")
    return port
