"""Moto's S3 server on loopback, with one bucket."""

import http.client
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from xml.etree import ElementTree

from harness import happens, plain_environment

BUCKET = "lake"


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


class Moto:
    def __init__(self, port: int) -> None:
        self.port = port
        self.variables = {
            "AWS_ACCESS_KEY_ID": "test",
            "AWS_SECRET_ACCESS_KEY": "test",
            "AWS_REGION": "us-east-1",
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        }

    def is_listening(self) -> bool:
        with socket.socket() as client:
            return client.connect_ex(("127.0.0.1", self.port)) == 0

    def ask(self, method: str, path: str) -> bytes:
        with closing(http.client.HTTPConnection("127.0.0.1", self.port)) as connection:
            connection.request(method, path)
            response = connection.getresponse()
            assert response.status == 200, response.read()
            return response.read()

    def begin_anew(self) -> None:
        self.ask("POST", "/moto-api/reset")
        self.ask("PUT", f"/{BUCKET}")

    def objects(self, prefix: str = "") -> dict[str, int]:
        """The size of each object, by its key."""
        listing = ElementTree.fromstring(self.ask("GET", f"/{BUCKET}?list-type=2&prefix={prefix}"))
        entries = listing.findall("{*}Contents")
        return {entry.findtext("{*}Key", ""): int(entry.findtext("{*}Size", "")) for entry in entries}

    def folders(self, prefix: str) -> set[str]:
        return {key.removeprefix(f"{prefix}/").split("/")[0] for key in self.objects(f"{prefix}/")}


@contextmanager
def running_moto() -> Iterator[Moto]:
    moto = Moto(free_port())
    command = [sys.executable, "-m", "moto.server", "--host", "127.0.0.1", "--port", str(moto.port)]
    quiet = subprocess.DEVNULL
    with subprocess.Popen(command, stdout=quiet, stderr=quiet, env=plain_environment()) as process:
        try:
            if not happens(moto.is_listening, 120):
                raise RuntimeError("moto did not start")
            moto.begin_anew()
            yield moto
        finally:
            process.kill()
