"""The OpenAPI document, by two outside tools."""

import json
import subprocess
import sys
from pathlib import Path

from conftest import BY_REGION
from openapi_spec_validator import validate

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"


def test_the_document_is_valid_and_every_reply_keeps_to_it(programs):
    server = programs.serve()
    server.create_sales(2_000)
    server.query(BY_REGION)
    server.reselect()
    server.connection.request("GET", "/openapi.json")
    validate(json.load(server.connection.getresponse()))

    command = [Path(sys.executable).with_name("schemathesis"), "run", f"http://{server.address}/openapi.json"]
    flags = ["--checks", CHECKS, "--max-examples", "25", "--generation-deterministic", "--no-color"]
    done = subprocess.run([*command, *flags], capture_output=True, text=True, cwd=programs.folder)
    assert done.returncode == 0, done.stdout
