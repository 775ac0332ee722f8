"""Named tokens on the PostgreSQL port, and HTTPS."""

import json
import ssl
import urllib.request

import psycopg
import pytest
from conftest import address


def test_a_named_token_is_a_password_until_it_is_revoked(programs):
    server = programs.serve("--pg", "127.0.0.1:0", "--token", "root")
    programs.environment |= {"TESSERA_URL": f"http://{server.address}", "TESSERA_TOKEN": "root"}
    (programs.folder / "b.json").write_text('{"source": "select 1 as one"}')
    assert programs.run("boards", "import", programs.folder / "b.json").returncode == 0
    writer, reader, link = (
        address(server, "ana:" + programs.run("tokens", "add", *flags).stdout.strip())
        for flags in [["w", "--role", "writer"], ["r"], ["l", "--board", "b"]]
    )
    pytest.raises(psycopg.OperationalError, psycopg.connect, link)
    with psycopg.connect(writer) as writing, psycopg.connect(reader, autocommit=True) as reading:
        writing.execute("create table t as select 1 as one")
        writing.commit()
        pytest.raises(psycopg.errors.InsufficientPrivilege, reading.execute, "drop table t")
        writing.execute("delete from t where one < 424242")
        assert "424242" not in str(reading.execute("select query from pg_stat_activity").fetchall())
        assert programs.run("tokens", "revoke", "w").returncode == 0
        pytest.raises(psycopg.OperationalError, writing.commit)
        assert reading.execute("select one from t").fetchall() == [(1,)]
    pytest.raises(psycopg.OperationalError, psycopg.connect, writer).match("authentication failed")


def test_https_with_a_given_certificate(programs):
    certificate, key = programs.certificate()
    url = programs.serve("--cert", certificate, "--key", key).printed["listening"]
    trusting = urllib.request.HTTPSHandler(context=ssl.create_default_context(cafile=certificate))
    with urllib.request.build_opener(trusting, urllib.request.ProxyHandler({})).open(f"{url}/api/v1/tables") as reply:
        assert json.load(reply)["tables"] == []
    assert (
        programs.run("query", "select 7 as n", "--format", "csv", "--url", url, "--ca", certificate).stdout == "n\n7\n"
    )
    assert "--ca" in programs.run("tables", "--url", url).stderr
