//! What becomes of an HTTP connection whose request is answered before its body has come.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;

use crate::support::Server;

struct Connection(BufReader<TcpStream>);

impl Connection {
    fn to(server: &Server) -> Self {
        Self(BufReader::new(TcpStream::connect(server.url.trim_start_matches("http://")).unwrap()))
    }

    fn send(&mut self, bytes: impl AsRef<[u8]>) {
        self.0.get_mut().write_all(bytes.as_ref()).unwrap();
    }

    fn begin(&mut self, request: &str, token: &str, more_headers: &str) {
        self.send(format!(
            "{request} HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {token}\r\n{more_headers}\r\n"
        ));
    }

    /// Reads a whole reply, and returns its status and whether it announces the connection's end.
    fn reply(&mut self) -> (u16, bool) {
        let head: Vec<String> = (&mut self.0).lines().map(Result::unwrap).take_while(|line| !line.is_empty()).collect();
        assert!(!head.is_empty(), "the connection was closed");
        let length = head.iter().find_map(|line| line.strip_prefix("content-length: "));
        self.0.read_exact(&mut vec![0; length.map_or(0, |length| length.parse().unwrap())]).unwrap();
        (head[0][9..12].parse().unwrap(), head.iter().any(|line| line == "connection: close"))
    }
}

const FLAGS: [&str; 4] = ["--token", "root", "--read-token", "guest"];

#[test]
fn a_connection_outlasts_replies_that_did_not_wait_for_the_body() {
    let server = Server::with(&FLAGS);
    let mut connection = Connection::to(&server);
    for (request, token, status) in [
        ("POST /api/v1/query", "wrong", 401),
        ("POST /api/v1/tables/t/rows", "guest", 403),
        ("POST /api/v1/nowhere", "root", 404),
        ("PUT /api/v1/query", "root", 405),
        ("GET /api/v1/tables", "root", 200),
    ] {
        for (framing, body) in
            [("Content-Length: 2\r\n", "{}"), ("Transfer-Encoding: chunked\r\n", "2\r\n{}\r\n0\r\n\r\n")]
        {
            connection.begin(request, token, framing);
            assert_eq!(connection.reply(), (status, false), "{request}");
            connection.send(body);
        }
    }
    connection.begin("GET /healthz", "root", "");
    assert_eq!(connection.reply(), (200, false));
}

#[test]
fn a_client_hears_why_its_large_upload_is_refused() {
    let server = Server::with(&FLAGS);
    let guest = server.with_header("authorization", "Bearer guest");
    guest.load("t", "1,2\n".repeat(8 << 20)).refused(403, &["may only read"]);
}

#[test]
fn a_client_that_asks_first_sends_only_a_body_that_is_wanted() {
    let server = Server::with(&FLAGS);
    let mut connection = Connection::to(&server);
    let body = r#"{"sql": "select 1"}"#;
    let asking = format!("Content-Length: {}\r\nExpect: 100-continue\r\n", body.len());
    connection.begin("POST /api/v1/query", "root", &asking);
    assert_eq!(connection.reply(), (100, false));
    connection.send(body);
    assert_eq!(connection.reply(), (200, false));
    connection.begin("POST /api/v1/query", "wrong", &asking);
    assert_eq!(connection.reply(), (401, true));
}
