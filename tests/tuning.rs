//! The workload log, re-selection, and the tuner's routes. Drift is tested beside the tuner, with a clock.

use serde_json::{Value, json};

use crate::support::{Server, eventually, is_routed};

fn by_day(region: u32) -> String {
    format!(
        "select day, sum(amount) from sales join shops on shop = shops.id where region = 'r{region}' group by day order by day"
    )
}

#[test]
fn the_log_has_one_entry_per_shape() {
    let server = Server::start();
    server.create_sales(100);
    for sql in [
        "select sum(amount * 2) from sales where day in (1, 2) and shop = 1",
        "SELECT sum(2 * s.amount) FROM sales s WHERE shop = 7 AND day IN (3, 4, 5)",
        "select sum(amount * 3) from sales where day in (1) and shop = 1",
        "select * from sales",
        &by_day(1),
    ] {
        server.sql(sql).ok();
    }
    server.on_base("select max(amount) from sales").ok();
    let queries = server.get("workload")["queries"].take();
    assert_eq!(queries.as_array().unwrap().iter().map(|query| &query["frequency"]).collect::<Vec<_>>(), [2, 1, 1]);
    assert_eq!(
        [&queries[0]["attributes"], &queries[0]["predicates"]],
        [&json!(["day", "shop"]), &json!(["day IN (1, 2)", "shop = 1"])]
    );
    let [learnt] = &server.get("tables")["relationships"].as_array().unwrap().clone()[..] else { panic!("not one") };
    assert_eq!(
        json!([learnt["from_table"], learnt["from_columns"], learnt["to_table"], learnt["to_columns"]]),
        json!(["sales", ["shop"], "shops", ["id"]])
    );
    let taught = server.teach([("select count(*) from sales", 3), ("select nothing from sales", 1), ("select 1", 1)]);
    assert_eq!((&taught["accepted"], taught["skipped"].as_array().unwrap().len()), (&json!(1), 2));
    assert_eq!(server.get("workload")["queries"].as_array().unwrap().len(), 1);
}

#[test]
fn a_shape_whose_table_has_gone_is_listed_as_unserved() {
    let server = Server::start();
    server.create_sales(100);
    server.sql(&by_day(1)).ok();
    server.sql("drop table shops").ok();
    let reason = server.get("workload?unserved=true")["queries"][0]["reason"].take();
    assert!(reason.as_str().unwrap().starts_with("it no longer runs: unknown table"), "{reason}");
}

#[test]
fn reselection_explains_itself_and_changes_only_what_differs() {
    let server = Server::start();
    server.create_sales(20_000);
    let pinned = server.pin("select max(id) from sales");
    server.teach([(by_day(1), 9), ("select string_agg(amount::text, ',') from sales".to_owned(), 1)]);
    let dry_run = server.reselect(json!({ "dry_run": true }));
    assert_eq!(server.views().len(), 1);
    let curve: Vec<f64> =
        dry_run["curve"].as_array().unwrap().iter().map(|point| point["predicted_rows"].as_f64().unwrap()).collect();
    assert!(curve[0] == 20_000.0 && curve[curve.len() - 1] < 2_500.0, "{curve:?}");
    let preview = server.reselect(json!({ "dry_run": true, "curve": false }));
    assert_eq!([&preview["curve"], &preview["added"]], [&json!([]), &dry_run["added"]]);
    assert!(dry_run["shapes"][0]["reason"].as_str().unwrap().contains("string_agg"));

    let first = server.reselect(json!({}));
    assert_eq!((&first["added"], &first["kept"]), (&dry_run["added"], &json!([pinned])));
    let read = server.sql(&by_day(2)).ok()["routes"][0]["rows_scanned"].as_f64().unwrap();
    assert_eq!(
        [&first["predicted_rows_before"], &first["predicted_rows_after"]],
        [20_000.0, (9.0 * read + 20_000.0) / 10.0]
    );
    let decision = &server.get("admin/decisions")["decisions"][0];
    assert!(decision["steps"][0]["benefit"].as_f64() > Some(0.0));
    assert!(
        decision["views"]
            .as_array()
            .unwrap()
            .iter()
            .any(|view| view["measured_rows"] == read && view["predicates"][0]["predicate"] == "region = 'r1'")
    );
    assert_eq!(server.get("workload?unserved=true")["queries"].as_array().unwrap().len(), 1);

    let second = server.reselect(json!({}));
    assert_eq!([&second["added"], &second["dropped"], &second["recut"]], [&json!([]); 3]);
    assert_eq!(server.reselect(json!({ "budget_bytes": 1 }))["dropped"], first["added"]);
    assert_eq!(server.views().len(), 1);
}

#[test]
fn views_keep_to_the_budget_and_serve_what_was_never_asked() {
    let server = Server::start();
    server.create_sales(20_000);
    server.teach([
        ("select region, sum(amount) from sales join shops on shop = shops.id group by 1", 5),
        ("select id, day, sum(amount) from sales where id = 5 group by 1, 2", 5),
    ]);
    server.reselect(json!({ "budget_bytes": 30_000 }));
    let views = server.get("views");
    assert!((1..=30_000).contains(&views["bytes"].as_u64().unwrap()) && views["budget_bytes"] == 30_000, "{views}");
    server.rows_from_view(
        "select region, avg(amount), max(amount) from sales left join shops on shop = shops.id group by 1 order by 1",
    );
    server.teach([("select region, sum(amount) from sales join shops on shop = shops.id group by 1", 5)]);
    server.reselect(json!({}));
    server.rows_from_view(
        "select day, sum(amount) from sales join shops on shop = shops.id where region = 'r1' group by 1 order by 1",
    );
}

#[test]
fn an_expression_that_fails_on_some_row_costs_no_other_query_its_view() {
    let server = Server::start();
    server.create_sales(20_000);
    let queries = [
        "select shop, sum(100 / day) from sales where day <> 0 group by 1 order by 1",
        "select 100 / day, count(*) from sales where day > 50 group by 1",
    ];
    server.teach([
        (queries[0], 5),
        (queries[1], 5),
        ("select shop, sum(amount / (id - 7)) from sales where id > 7 group by 1", 1),
        (&by_day(1), 5),
    ]);
    server.reselect(json!({}));
    for sql in queries.into_iter().chain([&*by_day(2)]) {
        server.rows_from_view(sql);
    }
}

#[test]
fn a_workload_is_imported_and_exported() {
    let server = Server::start();
    server.create_sales(20_000);
    let statistics = "userid,query,calls\n10,\"select shop, sum(amount)\nfrom sales where day = $1 group by 1 limit $2\",250\n10,BEGIN,9\n";
    assert_eq!(server.with_header("content-type", "text/csv").send("PUT", "workload", statistics).ok()["accepted"], 1);
    server.reselect(json!({}));
    let route = server.sql("select shop, sum(amount) from sales where day = 5 group by 1").ok()["routes"][0].take();
    assert!(route["rows_scanned"].as_u64() < Some(1_000), "{route}");

    server
        .call(
            "POST",
            "query",
            json!({ "sql": "select count(*) from shops where region = $1; -- done", "params": ["it's"] }),
        )
        .ok();
    let frequencies = || -> Vec<Value> {
        server.get("workload")["queries"]
            .as_array()
            .unwrap()
            .iter()
            .map(|query| json!([query["id"], query["frequency"]]))
            .collect()
    };
    let (before, script) = (frequencies(), server.send("GET", "workload/export", "").body);
    server.teach::<&str>([]);
    server.with_header("content-type", "application/sql").send("PUT", "workload", script).ok();
    assert_eq!((frequencies(), &before[0][1]), (before.clone(), &json!(251)));
}

#[test]
fn a_pause_and_a_budget_outlast_a_restart() {
    let server = Server::start();
    server.call("PATCH", "admin/tuning", json!({ "paused": true, "budget_bytes": 1234 })).ok();
    assert_eq!(
        server.restart("KILL").get("admin/tuning"),
        json!({ "auto_tune": false, "paused": true, "budget_bytes": 1234 })
    );
}

#[test]
fn a_server_with_tuning_on_needs_no_administrator() {
    let server = Server::with(&["--auto-tune", "on"]);
    server.create_sales(20_000);
    let mut region = (0..4).cycle();
    eventually("the queries come from a view", || is_routed(&server.sql(&by_day(region.next().unwrap())).ok()));
    server.rows_from_view(&by_day(3));
}

#[test]
fn a_shape_that_no_view_can_hold_costs_only_itself() {
    let server = Server::start();
    server.create_sales(20_000);
    server.sql("create table trips as select date '2024-01-03' + day::int as back, date '2024-01-01' as away, 'k' || shop as code from sales").ok();
    let nights = "select sum(back - away) from trips";
    let failing = "select cast(code as int), count(*) from trips where code = '1' group by 1";
    let unjoinable =
        "select region, count(*) from trips join shops on cast(code as int) = id where code = '1' group by 1";
    server.teach([(nights, 5), (failing, 5), (unjoinable, 5), (&by_day(1), 5)]);
    let warnings = server.reselect(json!({}))["warnings"].to_string();
    assert!(warnings.contains("a query on trips was left out of tuning") && warnings.contains("'k"), "{warnings}");
    let server = server.restart("TERM");
    server.reselect(json!({}));
    assert_eq!(server.rows_from_view(nights), json!([[999_289]]));
    server.rows_from_view(&by_day(2));
    assert_eq!(server.rows(failing), json!([]));
}
