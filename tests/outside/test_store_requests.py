"""Where requests to a store go, and what follows when it refuses them."""

import threading
import time
from contextlib import closing
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from conftest import STORE, eventually

from s3 import free_port


class Gate(BaseHTTPRequestHandler):
    """Passes a request on to moto, unless its server's `refusal` has a status for it."""

    def answer(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if status := self.server.refusal(self):
            self.server.refused += 1
            return self.send_error(status)
        with closing(HTTPConnection("127.0.0.1", self.server.store_port)) as store:
            store.request(self.command, self.path, body, self.headers)
            reply = store.getresponse()
            self.send_response_only(reply.status)
            for name, value in reply.getheaders():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(reply.read())

    def log_message(self, *_):
        pass

    do_DELETE = do_GET = do_HEAD = do_POST = do_PUT = answer


@pytest.fixture
def gate(programs, s3):
    with ThreadingHTTPServer(("127.0.0.1", 0), Gate) as gate:
        gate.store_port, gate.refusal, gate.refused = s3.port, lambda _: None, 0
        programs.environment["AWS_ENDPOINT_URL"] = f"http://127.0.0.1:{gate.server_port}"
        threading.Thread(target=gate.serve_forever, args=[0.05]).start()
        yield gate
        gate.shutdown()


def test_a_write_outlasts_three_seconds_of_503(programs, s3, gate):
    server = programs.serve(*STORE)
    end = time.monotonic() + 3
    gate.refusal = lambda _: time.monotonic() < end and 503
    server.query("create table t as select 1 as one")
    assert gate.refused > 1 and len(s3.objects()) == 1
    assert server.query("select one from t")["rows"] == [[1]]


def test_a_refused_delete_is_logged_and_made_up_for_at_a_later_start(programs, s3, gate):
    gate.refusal = lambda request: (request.command == "DELETE" or "?delete" in request.path) and 403
    server = programs.serve(*STORE)
    server.query("create table kept as select 1 as one")
    kept = s3.objects()
    server.query("create table dropped as select 2 as two")
    server.query("drop table dropped")
    eventually(lambda: "was not removed" in server.log.read_text(), 30)
    server.stop()
    programs.serve(*STORE).stop()
    assert len(s3.objects()) == 2

    gate.refusal = lambda _: None
    server = programs.serve(*STORE)
    eventually(lambda: s3.objects() == kept, 30)
    assert server.query("select one from kept")["rows"] == [[1]]


@pytest.mark.parametrize("allowance", [{}, {"AWS_ALLOW_HTTP": "true"}], ids=["alone", "with AWS_ALLOW_HTTP"])
def test_the_endpoint_for_s3_alone_may_be_plain_http(programs, s3, allowance):
    programs.environment["AWS_ENDPOINT_URL_S3"] = programs.environment.pop("AWS_ENDPOINT_URL")
    # A server that passed over the variable would turn to Amazon. This proxy, which is not there, would stop it.
    fence = {"AWS_PROXY_URL": f"http://127.0.0.1:{free_port()}", "AWS_PROXY_EXCLUDES": "127.0.0.1"}
    programs.environment |= fence | allowance
    programs.serve(*STORE).query("create table t as select 1 as one")
    assert len(s3.objects()) == 1
