//! Tokens, limits, and what a client cannot do to the server.

use itertools::Itertools;
use serde_json::json;

use crate::support::{Server, tessera};

#[test]
fn each_token_does_only_what_it_may() {
    let server = Server::with(&["--token", "open-sesame", "--read-token", "just-looking"]);
    let [writer, reader, stranger] = ["open-sesame", "just-looking", "guess"]
        .map(|token| server.with_header("authorization", &format!("Bearer {token}")));
    writer.create_sales(10);
    assert_eq!(reader.rows("select count(*) from sales"), json!([[10]]));
    reader.sql("delete from sales").refused(403, &["only read"]);
    reader.load("sales", "id\n1\n").refused(403, &["only read"]);
    reader.call("POST", "admin/reselect", json!({})).refused(403, &["only read"]);
    stranger.sql("select 1").refused(401, &["wrong"]);
    server.send("GET", "/metrics", "").refused(401, &["token"]);
    assert_eq!(server.get("/healthz")["status"], "ok");
    assert!(!server.log().contains("open-sesame"));
}

#[test]
fn without_a_token_only_this_machine_is_served() {
    let server = Server::start();
    server.with_header("host", "shop.example").sql("select 1").refused(403, &["Host"]);
    server.with_header("origin", "http://shop.example").sql("select 1").refused(403, &["Origin"]);
    server.with_header("origin", "null").sql("select 1").refused(403, &["Origin"]);
    server.with_header("origin", &server.url).sql("select 1").ok();
    let refused = tessera()
        .args(["serve", "--listen", "0.0.0.0:0", "--data"])
        .arg(server.folder.path().join("other"))
        .output()
        .unwrap();
    assert_eq!(refused.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&refused.stderr).contains("--token"));
}

#[test]
fn oversized_requests_are_refused_and_the_server_lives() {
    let server = Server::start();
    server.create_sales(100);
    let alternatives = (0..20_000).map(|n| format!("id = {}", n * 2)).join(" or ");
    assert_eq!(server.rows(&format!("select count(*) from sales where {alternatives}")), json!([[50]]));
    server.sql(&format!("select '{}'", "x".repeat(2 << 20))).refused(413, &["limit"]);
    server.sql(&format!("select {}1{}", "(".repeat(5_000), ")".repeat(5_000))).refused(413, &["nested"]);
    server.sql(&format!("select 1{}", "+1".repeat(400_000))).refused(413, &["nested"]);
    server.sql(&format!("select 1{}", " union select 1".repeat(50_000))).refused(413, &["set operations"]);
    server.send("POST", "query", vec![b' '; 17 << 20]).refused(413, &["body"]);
    server.sql("select * from range(2100000)").refused(413, &["rows"]);
    for huge in [
        "repeat('x', 2000000000 * id)",
        "lpad('x', 15000000 + id)",
        "range(1, 99999999999)",
        "array_repeat(id, 99999999999)",
    ] {
        server.sql(&format!("select {huge} from sales")).refused(413, &["limit"]);
    }
    assert_eq!(server.rows("select repeat('ab', 2), range(3)"), json!([["abab", [0, 1, 2]]]));
    let bomb = zstd::encode_all(std::io::Read::take(std::io::repeat(b'a'), 300 << 20), 1).unwrap();
    server.load("bomb", bomb).refused(413, &["unpacks"]);
    assert_eq!(server.rows("select count(*) from sales"), json!([[100]]));
}
