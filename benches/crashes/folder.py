"""A data folder, and the server that is started on it again and again."""

import signal
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path

from harness import BINARY, Server, plain_environment
from s3 import BUCKET, Moto


class Violation(Exception):
    pass


class Folder:
    process: subprocess.Popen[str]

    def __init__(self, root: Path) -> None:
        root.mkdir()
        self.root, self.data = root, root / "data"
        self.store: Moto | None = None

    def launch(self) -> None:
        command = [BINARY, "serve", "--data", str(self.data), "--listen", "127.0.0.1:0", "--auto-tune", "off"]
        command += ["--pg", "127.0.0.1:0"]
        variables = plain_environment()
        if self.store:
            command += ["--store", f"s3://{BUCKET}/{self.root.name}"]
            variables |= self.store.variables
        with (self.root / "log").open("a") as log:
            self.process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log, text=True, env=variables)

    def start(self) -> Server:
        self.launch()
        assert self.process.stdout is not None
        postgres, http = (self.process.stdout.readline().rpartition(" ")[2].strip() for _ in range(2))
        if not http:
            raise Violation("the server did not start")
        return Server(http.removeprefix("http://"), self.process.pid, self.data, postgres)

    def kill(self) -> str:
        """Returns what the server printed and nobody has read."""
        self.process.kill()
        printed, _ = self.process.communicate()
        if self.process.returncode != -signal.SIGKILL:
            raise Violation(f"the server ended by itself, with status {self.process.returncode}")
        return printed

    def objects(self) -> dict[str, int]:
        return self.store.objects(f"{self.root.name}/") if self.store else {}

    def stored_bytes(self) -> int:
        sizes = {str(file): file.stat().st_size for file in self.data.glob("files/*")} | self.objects()
        with closing(sqlite3.connect(f"file:{self.data}/catalog.sqlite?mode=ro", uri=True)) as catalog:
            (logged,) = catalog.execute("SELECT total(length(bytes)) FROM log").fetchone()
        return int(logged) + sum(size for name, size in sizes.items() if name.endswith(".parquet"))
