//! Timeouts, cancels and closed connections stop the work, and no statement holds up another.

use std::io::Write;
use std::net::TcpStream;
use std::thread::scope;

use itertools::Itertools;
use serde_json::{Value, json};

use crate::support::{Server, eventually};

const JOIN: &str = "select sum(x.i + y.i) from t x join t y on x.g = y.g";

/// Each would take minutes or more, and passes through some loop that never yields.
fn endless() -> Vec<String> {
    let frame = "over (order by i rows between 90000 preceding and 90000 following)";
    let mut queries = Vec::from_iter(
        [
            JOIN,
            "select count(*) from t x join t y on x.g = y.g and x.i + y.i < 0",
            "select count(*) from t x where not exists (select 1 from t y where x.g = y.g and x.i + y.i < 0)",
            "select count(*) from t x left join t y on x.i + y.i < 0",
            "select sum(x.i * y.g) from t x, t y",
            "with recursive r (n) as (select 1 union all select n from r) select count(*) from r",
            "select levenshtein(repeat('a', 900000), repeat('b', 900000))",
        ]
        .map(str::to_owned),
    );
    queries.push(format!("select max(m) from (select median(i) {frame} as m from t)"));
    queries
        .push(format!("select max(m) from (select nth_value(nullif(g, 1), 40000 ignore nulls) {frame} as m from t)"));
    queries
}

fn with_two_keys(flags: &[&str]) -> Server {
    let server = Server::start();
    server.sql("create table t as select value as i, value % 2 as g from range(200000)").ok();
    server.restart_with("TERM", flags)
}

fn statements(server: &Server) -> Vec<Value> {
    server.get("admin/statements")["statements"].as_array().unwrap().clone()
}

/// Sends a request without reading its reply.
fn begin(server: &Server, path: &str, body: Value) -> TcpStream {
    let (mut connection, body) =
        (TcpStream::connect(server.url.trim_start_matches("http://")).unwrap(), body.to_string());
    write!(
        connection,
        "POST /api/v1/{path} HTTP/1.1\r\nhost: localhost\r\ncontent-length: {}\r\n\r\n{body}",
        body.len()
    )
    .unwrap();
    connection
}

fn running(server: &Server, count: usize) -> Vec<Value> {
    eventually("the statements run", || {
        statements(server).iter().filter(|statement| statement["state"] == "running").count() == count
    });
    statements(server)
}

#[test]
fn a_timeout_stops_the_work_whatever_its_kind() {
    let server = with_two_keys(&["--query-timeout", "1s"]);
    for sql in endless() {
        server.sql(&sql).refused(422, &["timeout of 1s"]);
        assert_eq!(statements(&server), [] as [Value; 0]);
        server.comes_to_rest(&sql);
    }
    assert!(!server.log().contains("panicked"));
}

#[test]
fn endless_statements_hold_up_no_other_and_end_with_their_connections() {
    let server = with_two_keys(&["--query-timeout", "1h"]);
    let mut queries = endless();
    queries.push(format!("create table sums as {JOIN}"));
    let connections = queries.iter().map(|sql| begin(&server, "query", json!({ "sql": sql }))).collect_vec();
    running(&server, queries.len());

    assert_eq!(server.get("/healthz")["status"], "ok");
    assert_eq!(server.rows("select count(*) from t where i < 5"), json!([[5]]));
    server.sql("create table other as select 1 as one").ok();
    assert_eq!(statements(&server).len(), queries.len(), "they still run");

    drop(connections);
    eventually("they end", || statements(&server).is_empty());
    server.comes_to_rest("all");
    server.send("GET", "tables/sums", "").refused(404, &["sums"]);
}

#[test]
fn a_statement_is_listed_and_cancelled() {
    let server = with_two_keys(&["--query-timeout", "1h"]);
    scope(|threads| {
        let client = threads.spawn(|| server.sql(&format!("insert into t (i) {JOIN}")));
        let listed = running(&server, 1).remove(0);
        assert_eq!(
            (&listed["sql"], &listed["protocol"]),
            (&json!(format!("insert into t (i) {JOIN}")), &json!("http"))
        );
        let id = listed["id"].to_string();
        assert!(String::from_utf8_lossy(&server.cli(&["statements"]).stdout).contains("insert into t (i) select sum"));

        assert!(server.cli(&["cancel", &id]).status.success());
        let reply = client.join().unwrap();
        reply.refused(422, &["was cancelled"]);
        assert_eq!(reply.json()["error"]["code"], "cancelled");
        server.send("DELETE", &format!("admin/statements/{id}"), "").refused(404, &["no statement"]);
    });
    server.comes_to_rest("the insert");
    assert_eq!(server.rows("select count(*) from t"), json!([[200_000]]));
}

#[test]
fn a_job_and_a_result_that_is_not_read_can_be_cancelled() {
    let server = with_two_keys(&["--query-timeout", "1h"]);
    let source = "select x.i, y.g from t x join t y on x.g = y.g and x.i + y.i < 0";
    let job = server.call("POST", "mining/trees", json!({ "source": source, "target": "g" })).json();
    let path = format!("admin/jobs/{}", job["id"]);
    eventually("the job runs", || server.get(&path)["stage"] == "reading the source");
    assert_eq!(server.send("DELETE", &path, "").ok()["state"], "cancelled");
    server.comes_to_rest("the job");

    let _stalled = begin(&server, "query", json!({ "sql": "select * from t x, t y", "format": "csv" }));
    let id = running(&server, 1)[0]["id"].clone();
    server.comes_to_rest("the result that waits for its reader");
    assert_eq!(server.send("DELETE", &format!("admin/statements/{id}"), "").ok(), json!({ "cancelled": true }));
    eventually("it ends", || statements(&server).is_empty());
}

#[test]
fn more_clients_than_lanes_wait_their_turn() {
    let server = Server::with(&["--memory", "64MB", "--query-timeout", "1h"]);
    let endless = json!({ "sql": "select sum(value % 7) from range(1000000000000)" });
    let connections = (0..16).map(|_| begin(&server, "query", endless.clone())).collect_vec();
    running(&server, 16);
    scope(|threads| {
        let server = &server;
        let clients = (0..600).map(|n| threads.spawn(move || server.rows(&format!("select {n}")))).collect_vec();
        eventually("they all wait", || statements(server).len() == 616);
        drop(connections);
        clients.into_iter().enumerate().for_each(|(n, client)| assert_eq!(client.join().unwrap(), json!([[n]])));
    });
}

#[test]
fn a_write_that_is_stopped_has_changed_nothing() {
    let server = Server::start();
    server.create_sales(3_000);
    server.pin("select shop, day, sum(amount) from sales group by 1, 2");
    let (totals, mut dice) = ("select count(*), sum(amount) from sales where day >= 0", fastrand::Rng::with_seed(14));
    let (mut state, mut outcomes) = (server.rows_from_view(totals), [0, 0]);
    let writes = [
        "update sales set amount = amount + 1",
        "insert into sales select * from sales limit 9",
        "delete from sales where id = (select max(id) from sales)",
    ];
    // The cancel comes after a random number of looks at the list, so it falls in every phase of a write.
    let mut most_looks = 4;
    for sql in writes.iter().cycle().take(36) {
        let reply = scope(|threads| {
            let (client, mut looks) = (threads.spawn(|| server.sql(sql)), dice.u32(..most_looks));
            while !client.is_finished() {
                match (statements(&server).pop(), looks) {
                    (Some(statement), 0) => {
                        drop(server.send("DELETE", &format!("admin/statements/{}", statement["id"]), ""))
                    }
                    (Some(_), _) => looks -= 1,
                    (None, _) => {}
                }
            }
            client.join().unwrap()
        });
        let has_committed = reply.status == 200;
        most_looks = if has_committed { most_looks.div_ceil(2) } else { most_looks * 2 };
        outcomes[usize::from(has_committed)] += 1;
        // This one waits for the table, so whatever the last write was going to do is done.
        server.sql("delete from sales where false").ok();
        let before = std::mem::replace(&mut state, server.rows_from_view(totals));
        assert_eq!(state != before, has_committed, "{sql}: {}", reply.text());
    }
    assert!(outcomes.iter().all(|count| *count > 0), "{outcomes:?}");
}
