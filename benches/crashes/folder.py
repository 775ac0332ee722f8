"""A data folder, and the server that is started on it again and again."""

import os
import signal
import subprocess
from pathlib import Path

from harness import BINARY, Client, plain_environment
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
        variables = plain_environment()
        if self.store:
            command += ["--store", f"s3://{BUCKET}/{self.root.name}"]
            variables |= self.store.variables
        with (self.root / "log").open("a") as log:
            self.process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log, text=True, env=variables)

    def start(self) -> Client:
        self.launch()
        assert self.process.stdout is not None
        if not (line := self.process.stdout.readline()):
            raise Violation("the server did not start")
        return Client(line.split("http://")[1].strip())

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
        return sum(size for name, size in sizes.items() if name.endswith(".parquet"))

    def names(self) -> set[str]:
        """A file that is being written shows here, also one that is bound for a store."""
        return set(os.listdir(self.data / ("tessera-scratch" if self.store else "files")))
