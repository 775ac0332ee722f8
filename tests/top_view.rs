//! A large table's own rows are put in the order of its queries' filters, and those then skip most of them.

use std::thread::scope;

use serde_json::{Value, json};

use crate::support::{Server, eventually};

const ROWS: u64 = 160_000;

fn in_region(region: u32) -> String {
    format!("select count(*), sum(amount) from sales join shops on shop = shops.id where region = 'r{region}'")
}

fn of_day(day: u32) -> String {
    format!("select id from sales where day = {day} order by id limit 3")
}

fn with_sales(flags: &[&str]) -> Server {
    let server = Server::with(flags);
    server.create_sales(ROWS as u32);
    server
}

fn cut(server: &Server) -> Value {
    server.teach((0..4).map(|region| (in_region(region), 1)));
    server.reselect(json!({ "budget_bytes": 1 }))
}

/// Its rows, which the Parquet files must give too, and the rows of the fact table that it read.
#[track_caller]
fn read(server: &Server, sql: &str) -> (Value, u64) {
    let mut reply = server.on_base(sql).ok();
    assert_eq!(reply["rows"], server.spilling(sql).ok()["rows"], "{sql}");
    (reply["rows"].take(), reply["routes"][0]["rows_scanned"].as_u64().unwrap())
}

#[test]
fn a_filter_on_a_dimension_skips_fragments_of_the_fact_table() {
    let server = with_sales(&[]);
    let (answer, before) = read(&server, &in_region(1));
    let decision = cut(&server);
    assert_eq!([&decision["added"], &decision["tables"][0]["attributes"]], [&json!([]), &json!(["shops.region"])]);
    assert_eq!((before, read(&server, &in_region(1))), (ROWS, (answer.clone(), ROWS / 4)));

    let server = server.restart("KILL");
    let route = &server.sql(&in_region(1)).ok()["routes"][0];
    assert_eq!(json!([route["view"], route["fragments_total"], route["rows_scanned"]]), json!([null, 4, ROWS / 4]));
    assert_eq!(route["fragments"].as_array().unwrap().len(), 1);
    let explained = server.call("POST", "explain", json!({ "sql": in_region(1) })).ok();
    assert_eq!(explained["routes"][0]["fragments"], route["fragments"]);
    let table = server.get("tables/sales");
    assert_eq!(json!([table["rows"], table["fragments"], table["cut_by"]]), json!([ROWS, 4, ["shops.region"]]));
    assert_eq!(read(&server, &in_region(7)), (json!([[0, null]]), 0));
    // It is as good as it would be after cutting it again.
    assert_eq!(cut(&server)["tables"], json!([]));
}

#[test]
fn the_command_line_says_which_tables_are_cut() {
    let server = with_sales(&[]);
    server.teach((0..4).map(|region| (in_region(region), 1)));
    let printed = String::from_utf8(server.cli(&["reselect", "--budget", "1"]).stdout).unwrap();
    assert!(printed.contains("0 dropped; sales cut into 4 fragments;"), "{printed}");
}

#[test]
fn answers_stay_right_when_either_table_changes() {
    let server = with_sales(&[]);
    server.sql("insert into sales values (-1, 77, 0, 5)").ok();
    cut(&server);
    for (change, count) in [
        ("update shops set region = 'r1' where id = 2", 44_000),
        ("insert into shops values (77, 'r1')", 44_001),
        ("insert into sales values (-2, 1, 0, 5)", 44_002),
        ("create or replace table shops as select value as id, 'r' || value / 10 as region from range(40)", 40_000),
        ("delete from sales where id = 10", 39_999),
    ] {
        server.sql(change).ok();
        assert_eq!(read(&server, &in_region(1)).0[0][0], count, "{change}");
    }
}

#[test]
fn queries_without_an_aggregate_have_the_table_cut_by_themselves() {
    let server = with_sales(&["--auto-tune", "on"]);
    let mut days = (0..97).cycle();
    eventually("the table is cut", || {
        let day = days.next().unwrap();
        assert_eq!(server.rows(&of_day(day)), json!([[day], [day + 97], [day + 194]]));
        server.get("tables/sales")["cut_by"] == json!(["day"])
    });
    assert!(read(&server, "select max(amount) from sales where day = 40").1 < ROWS / 8);
}

#[test]
fn a_table_is_left_alone_unless_cutting_it_pays() {
    let server = with_sales(&[]);
    let files = server.data_files();
    let tables = |sql: &str, options: Value| {
        server.teach([(sql, 50)]);
        server.reselect(options)["tables"].take()
    };
    assert_eq!(tables(&of_day(3), json!({ "dry_run": true }))[0]["attributes"], json!(["day"]));
    assert_eq!(tables("select id from sales where day > 2", json!({})), json!([]));
    assert_eq!(tables("select id from sales where amount % 2 = 0", json!({})), json!([]));
    assert_eq!(server.data_files(), files);
    // A view serves it.
    assert_eq!(tables(&in_region(1), json!({})), json!([]));
}

#[test]
fn views_and_loads_go_on_while_it_is_cut_in_little_memory() {
    let server = with_sales(&["--memory", "32MB"]);
    let totals = "select count(*), sum(amount) from sales";
    server.pin(totals);
    server.teach((0..40).map(|day| (of_day(day), 1)));
    let (decision, appended) = scope(|threads| {
        let cutting = threads.spawn(|| server.reselect(json!({})));
        let mut appended = 0;
        while !cutting.is_finished() {
            server.sql("insert into sales values (-1, 1, 1, 0)").ok();
            appended += 1;
        }
        (cutting.join().unwrap(), appended)
    });
    assert_eq!(json!([decision["tables"][0]["table"], decision["warnings"]]), json!(["sales", []]));
    assert_eq!(server.rows_from_view(totals), json!([[ROWS + appended, ROWS / 1_000 * 499_500]]));
    assert!(read(&server, "select max(amount) from sales where day = 20").1 < ROWS / 8 + appended);
}
