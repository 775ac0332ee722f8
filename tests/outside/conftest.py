"""Starts the real binary and the other programs that it works with, all on loopback."""

import os
import subprocess
import sys

import psycopg
import pytest
from nested.oracles import running_postgres

from harness import ROOT, Client, happens, plain_environment
from s3 import running_moto

BINARY = os.environ.get("TESSERA_BINARY", str(ROOT / "target/debug/tessera"))
SALES = [
    "create table Shops as select value as id, 'r' || (value % 4) as Region from generate_series(0, 39)",
    """create table sales as select value as id, value % 40 as shop, date '2024-01-01' + (value % 97)::int as day,
       (value % 1000 / 4.0)::decimal(10, 2) as amount from range({rows})""",
]
BY_REGION = "select region, sum(amount) as total from sales join shops on shop = shops.id group by region order by 1"
STORE = ["--store", "s3://lake/warehouse"]


def eventually(holds, seconds=120):
    assert happens(holds, seconds), "it never happened"


def address(server, login="ana"):
    return f"postgresql://{login}@{server.printed['postgres']}/warehouse"


class Server(Client):
    def __init__(self, process, data, log=None):
        self.process, self.data, self.log = process, data, log
        self.printed = {}
        while "listening" not in self.printed:
            line = process.stdout.readline()
            assert line, "the server ended"
            what, _, address = line.partition(" on ")
            self.printed[what] = address.strip()
        super().__init__(self.printed["listening"].partition("://")[2])

    def create_sales(self, rows=20_000):
        for sql in SALES:
            self.query(sql.format(rows=rows))

    def metric(self, name):
        self.connection.request("GET", "/metrics")
        return int(self.connection.getresponse().read().decode().split(f"\ntessera_{name} ")[1].split()[0])

    def stop(self):
        self.process.terminate()
        assert self.process.wait() == 0


class Programs:
    def __init__(self, folder):
        self.folder, self.running, self.logs = folder, [], []
        self.environment = plain_environment()

    def start(self, *command):
        self.logs.append(self.folder / f"{len(self.logs)}.log")
        with self.logs[-1].open("w") as log:
            process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log, text=True, env=self.environment)
        self.running.append(process)
        return process

    def run(self, *arguments):
        return subprocess.run([BINARY, *arguments], capture_output=True, text=True, env=self.environment, timeout=120)

    def certificate(self):
        """A self-signed one for 127.0.0.1, and its key."""
        certificate, key = self.folder / "certificate.pem", self.folder / "key.pem"
        request = ["req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=127.0.0.1"]
        extensions = ["-addext", "subjectAltName=IP:127.0.0.1", "-addext", "basicConstraints=critical,CA:FALSE"]
        command = ["openssl", *request, *extensions, "-keyout", key, "-out", certificate]
        subprocess.run(command, check=True, capture_output=True)
        return certificate, key

    def serve(self, *flags, data="data", port=0):
        data = self.folder / data
        flags = ["--data", data, "--listen", f"127.0.0.1:{port}", "--auto-tune", "off", *flags]
        return Server(self.start(BINARY, "serve", *flags), data, self.logs[-1])


@pytest.fixture
def programs(tmp_path):
    programs = Programs(tmp_path)
    yield programs
    for process in programs.running:
        process.kill()
        process.communicate()
    # Pytest shows this if the test has failed.
    for log in programs.logs:
        print(log.read_text(), end="", file=sys.stderr)


@pytest.fixture
def postgres():
    with running_postgres() as address, psycopg.connect(address, autocommit=True) as connection:
        yield connection


@pytest.fixture(scope="session")
def moto():
    with running_moto() as moto:
        yield moto


@pytest.fixture
def s3(moto, programs):
    """Moto's S3 server, with an empty bucket named `lake`. Every program is given its address and its keys."""
    moto.begin_anew()
    programs.environment |= moto.variables
    return moto
