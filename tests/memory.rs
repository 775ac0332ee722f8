//! Work that is larger than `--memory` spills or fails alone, and the process keeps to the limit.

use std::thread::scope;

use serde_json::json;

use crate::support::Server;

const ROWS: u64 = 300_000;

/// About 35 MB in memory, where operators may hold 16.
fn with_little_memory() -> Server {
    let server = Server::with(&["--memory", "32MB", "--query-timeout", "10m"]);
    let text = "repeat('x', 60) || lpad((value * 7919 % 300000)::text, 6, '0')";
    server.sql(&format!("create table t as select value as i, value % 3 as g, {text} as s from range({ROWS})")).ok();
    server
}

#[test]
fn sorts_windows_joins_and_aggregates_spill() {
    let server = with_little_memory();
    for (sql, expected) in [
        ("select right(s, 6) from t order by s offset 299998", json!([["299998"], ["299999"]])),
        (
            "select max(s) > '', max(total) from (select s, sum(i) over () as total from t)",
            json!([[true, ROWS * (ROWS - 1) / 2]]),
        ),
        (
            "select count(*) from (select s, rank() over (order by s) as r from t) where right(s, 6)::int = r - 1",
            json!([[ROWS]]),
        ),
        (
            "select count(distinct s), count(distinct i / 2) from t where g < 9 group by g limit 1",
            json!([[100_000, 100_000]]),
        ),
        ("select count(*), sum(x.i - y.i) from t x join t y on x.s = y.s", json!([[ROWS, 0]])),
        ("select count(*), max(n) from (select s, count(*) as n from t group by 1)", json!([[ROWS, 1]])),
        ("create table joined as select x.i, y.g from t x join t y on x.s = y.s", json!([[ROWS]])),
    ] {
        assert_eq!(server.rows(sql), expected, "{sql}");
    }
    assert!(!server.send("GET", "/metrics", "").text().contains("tessera_spilling_statements_total 0"));
}

#[test]
fn a_key_that_is_larger_than_memory_is_checked_on_disk() {
    let server = with_little_memory();
    server.sql("create table f as select s, i as amount from t where i < 10").ok();
    let reason = || {
        let explained = server.call(
            "POST",
            "explain",
            json!({ "sql": "select g, sum(amount) from f join t using (s) group by g" }),
        );
        explained.ok()["routes"][0]["reason"].to_string()
    };
    // That makes the key of `f` repeat, so that only the key of `t` can serve.
    server.sql("insert into f select * from f").ok();
    assert!(!reason().contains("key"), "{}", reason());
    server.sql("insert into t select * from t where i = 299999").ok();
    assert!(reason().contains("not unique"), "{}", reason());
}

#[test]
fn what_cannot_fit_fails_alone_and_within_the_limit() {
    let server = Server::with(&["--memory", "256MB", "--query-timeout", "10m"]);
    server.sql("select max(value) from range(100000)").ok();
    let idle = server.peak_memory();
    for hog in [
        "select cardinality(array_agg(value)) from range(200000000)",
        "select max(length(repeat('x', 60000 + value % 9000))) from range(10000)",
        // No operator counts this: each row's result is longer than the last.
        "select max(length(s)) from (select string_agg(repeat('x', 99), '') over (order by value) as s from range(99999))",
    ] {
        scope(|threads| {
            let hog = threads.spawn(|| server.sql(hog));
            while !hog.is_finished() {
                assert_eq!(server.rows("select value from range(1000) order by 1 desc offset 999"), json!([[0]]));
            }
            hog.join().unwrap().refused(422, &["memory"]);
        });
        let used = server.peak_memory() - idle;
        assert!(used < 320_000_000, "{hog} took {used} bytes");
    }
}

#[test]
fn a_window_lets_go_of_the_text_that_it_has_passed() {
    let server = Server::with(&["--memory", "200MB", "--query-timeout", "10m"]);
    // 300 MB of text.
    server.sql("create table t as select value as i, repeat('x', 1000) || value as s from range(300000)").ok();
    let sql = "select max(right(before, 6)) from (select lag(s) over (order by i) as before from t) where before like '%29999_'";
    assert_eq!(server.rows(sql), json!([["299998"]]));
}

#[test]
fn a_long_json_reply_comes_whole_from_disk() {
    let reply = Server::start().sql("select value, 'row ' || value from range(200000) order by 1").ok();
    let rows = reply["rows"].as_array().unwrap();
    assert!(rows.len() == 200_000 && rows.iter().enumerate().all(|(n, row)| *row == json!([n, format!("row {n}")])));
}
