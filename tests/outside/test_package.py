"""The Debian package and the wheel, made of the binary under test and unpacked outside the checkout."""

import gzip
import os
import re
import subprocess
import sys
import urllib.request
import venv

from conftest import BINARY, Server

from harness import ROOT


def test_the_package_runs_the_demo_and_has_its_other_files(programs):
    settings = {**os.environ, "TESSERA_BINARY": BINARY, "GZIP_LEVEL": "1"}
    subprocess.run([ROOT / "packaging/deb", programs.folder], check=True, env=settings)
    (package,), tree = programs.folder.glob("tessera_*.deb"), programs.folder / "tree"
    subprocess.run(["dpkg-deb", "--extract", package, tree], check=True)

    assert package.name.split("_")[1] == programs.run("--version").stdout.split()[1]
    assert "ExecStart=/usr/bin/tessera serve" in (tree / "lib/systemd/system/tessera.service").read_text()
    assert r"\-\-auto\-tune" in gzip.decompress((tree / "usr/share/man/man1/tessera.1.gz").read_bytes()).decode()
    assert "--cores" in subprocess.check_output([tree / "usr/bin/tessera", "executor", "--help"], text=True)
    complete = 'source "$0"; COMP_WORDS=(tessera res); COMP_CWORD=1; _tessera tessera res tessera; echo $COMPREPLY'
    script = tree / "usr/share/bash-completion/completions/tessera"
    assert subprocess.check_output(["bash", "-c", complete, script], text=True) == "reselect\n"

    flags = ["--scale", "0.002", "--listen", "127.0.0.1:0", "--data", programs.folder / "data"]
    demo = Server(programs.start(tree / "usr/bin/tessera", "demo", *flags), None)
    with urllib.request.urlopen(demo.printed["listening"]) as page:
        assert b"/assets/" in page.read()


def test_pip_installs_the_wheel_and_its_command_serves(programs):
    # Compressing a debug binary would take most of the time.
    settings = {**os.environ, "TESSERA_BINARY": BINARY, "ZIP_LEVEL": "0"}
    wheels, fresh = programs.folder / "wheels", programs.folder / "venv"
    subprocess.run([ROOT / "packaging/wheel", wheels], check=True, env=settings)
    (wheel,) = wheels.iterdir()

    symbols = subprocess.check_output(["readelf", "--version-info", BINARY], text=True)
    needed = max(map(int, re.findall(r"Name: GLIBC_2\.(\d+)", symbols)))
    assert min(map(int, re.findall(r"manylinux_2_(\d+)_", wheel.name))) >= needed

    venv.create(fresh)
    pip = [sys.executable, "-m", "pip", "--isolated", "--disable-pip-version-check", "--python", fresh / "bin/python"]
    subprocess.run([*pip, "install", "--no-index", "--find-links", wheels, "tessera-olap"], check=True)
    programs.environment["PATH"] = str(fresh / "bin")
    flags = ["--listen", "127.0.0.1:0", "--data", programs.folder / "data"]
    server = Server(programs.start("tessera", "serve", *flags), None)
    server.create_sales(rows=100)
    assert server.query("select count(*) from sales")["rows"] == [[100]]
    server.stop()

    subprocess.run([*pip, "uninstall", "--yes", "tessera-olap"], check=True)
    assert not (fresh / "bin/tessera").exists()
