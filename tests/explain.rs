//! What tells where a query's time goes: EXPLAIN ANALYZE, the spans of its stages, and the log of slow statements.
//! The plans themselves are in `sql/plans.slt`.

use itertools::Itertools;
use serde_json::json;

use crate::support::{Server, eventually};

const BY_SHOP: &str = "select shop, sum(amount) from sales where day < 5 group by shop";

fn lines(server: &Server, sql: &str) -> Vec<String> {
    server.rows(sql).as_array().unwrap().iter().map(|row| row[0].as_str().unwrap().to_owned()).collect()
}

#[test]
fn explain_stays_out_of_the_workload_and_only_analyze_runs_the_query() {
    let server = Server::start();
    server.create_sales(1_000);
    server.pin(BY_SHOP);
    let reply = server
        .call("POST", "query", json!({ "sql": format!("explain analyze {BY_SHOP} having shop > $1"), "params": [9] }))
        .ok();
    assert_eq!(reply["columns"], json!([{ "name": "QUERY PLAN", "type": "VARCHAR" }]));
    assert!(reply["rows"][0][0].as_str().unwrap().starts_with("route: view v1"));
    assert!(server.on_base(&format!("explain {BY_SHOP}")).ok()["rows"][0][0].as_str().unwrap().contains("use_views"));
    assert_eq!([&server.get("workload")["queries"], &server.views()[0]["hits"]], [&json!([]), &json!(0)]);

    server.sql("explain select 1 / day from sales").ok();
    server.sql("explain analyze select 1 / day from sales").refused(400, &["zero"]);
    server.sql("explain analyze delete from sales").refused(400, &["only a query"]);
    server.sql("explain analyze with t as (select 1) insert into sales (id) select * from t").refused(400, &[]);
    assert_eq!(server.rows("select count(*) from sales"), json!([[1_000]]));
}

#[test]
fn the_time_of_an_operator_leaves_out_that_of_its_inputs() {
    let server = Server::with_variable("RAYON_NUM_THREADS", "1");
    let plan =
        lines(&server, "explain analyze select max(length(md5(repeat('x', 999) || value))) from range(8000) limit 1");
    let time = |line: &String| Some(line.rsplit_once("time=")?.1.strip_suffix(" ms)")?.parse::<f64>().unwrap());
    let own: f64 = plan.iter().filter_map(time).sum();
    let whole: f64 =
        plan.last().unwrap().rsplit_once("execution: ").unwrap().1.trim_end_matches(" ms").parse().unwrap();
    // On one core the parts cannot exceed the whole.
    assert!(own > 0.0 && own <= whole, "{plan:#?}");
}

#[test]
fn a_plan_names_no_file_and_prints_as_plain_lines() {
    let server = Server::start();
    server.create_sales(100);
    let sql = "explain select id from sales limit 3";
    let printed = String::from_utf8(server.cli(&["query", sql]).stdout).unwrap();
    assert!(printed.starts_with("route: none") && printed.contains("\n  Scan: table sales, columns=[id]"), "{printed}");
    let spilling = server.spilling(sql).text();
    assert!(spilling.contains("ScanExec: table sales, from Parquet") && !spilling.contains(".parquet"), "{spilling}");
}

#[test]
fn options_that_have_no_effect_are_named() {
    let reply = Server::start().sql("explain (costs off, format json, verbose) select 1").ok();
    assert_eq!(
        reply["warnings"],
        json!(["EXPLAIN's option FORMAT JSON is ignored", "EXPLAIN's option VERBOSE is ignored"])
    );
}

#[test]
fn slow_statements_are_logged_with_how_they_ended() {
    let slow = |server: &Server| {
        server.log().lines().filter(|line| line.contains("slow_query")).map(str::to_owned).collect_vec()
    };
    let server = Server::with(&["--slow-query", "1h"]);
    server.create_sales(100);
    server.pin(BY_SHOP);
    server.rows(BY_SHOP);
    assert_eq!(slow(&server), [] as [String; 0]);

    let server = server.restart_with("TERM", &["--slow-query", "0s"]);
    server.rows(BY_SHOP);
    server.sql("select 1 / day,\n'forged' from sales").refused(400, &["zero"]);
    eventually("both are logged", || slow(&server).len() == 2);
    let [served, failed] = &slow(&server)[..] else { unreachable!() };
    assert!(served.contains("view v1") && served.contains(BY_SHOP), "{served}");
    assert!(failed.contains("failed: ") && failed.contains("\\n'forged'"), "{failed}");
}

#[test]
fn each_stage_of_a_query_has_a_span() {
    let server = Server::with_variable("TESSERA_LOG", "tessera::stages=debug");
    server.create_sales(100);
    server.rows(BY_SHOP);
    for stage in ["parse", "bind", "route", "plan", "execute"] {
        assert!(server.log().contains(&format!("query{{number=2}}:{stage}: ")), "{stage}: {}", server.log());
    }
}
