//! Which views are chosen for a workload, and how much of them a query reads.

use serde_json::{Value, json};

use crate::support::{Server, is_routed};

fn route(server: &Server, sql: &str) -> Value {
    server.sql(sql).ok()["routes"][0].take()
}

#[test]
fn taught_queries_that_are_no_stars_get_views() {
    let server = Server::start();
    server.create_sales(20_000);
    let shapes = [
        "select region, count(amount) from shops left join sales on shop = shops.id and day = @ group by 1 order by 1",
        "select id from shops where (select sum(amount) from sales where shop = shops.id and day < @) > 9000 order by 1",
        "select id from shops where not exists (select 1 from sales where shop = shops.id and day = @) order by 1",
        "select shop, median(day), sum(case when day > @ then amount end) from sales group by 1 order by 1",
    ];
    server.teach(shapes.iter().flat_map(|shape| ["1", "2"].map(|day| (shape.replace('@', day), 5))));
    server.reselect(json!({}));
    for shape in shapes {
        server.rows_from_view(&shape.replace('@', "7"));
    }
}

#[test]
fn one_query_gets_one_view() {
    let server = Server::start();
    server.sql("create table shops as select value as id, 'r' || value % 4 as region from range(40)").ok();
    let rows = "select value % 40 as shop, date '2023-01-01' + (value % 731)::int as day, value % 997 as amount";
    server.sql(&format!("create table sales as {rows} from range(100000)")).ok();
    server
        .sql("select region, sum(amount) from sales join shops on shop = id where day = '2024-03-01' group by 1")
        .ok();
    assert_eq!(server.reselect(json!({}))["added"], json!(["v1"]));
}

#[test]
fn a_table_is_written_from_a_view() {
    let server = Server::start();
    server.create_sales(1_000);
    let totals = "select day, sum(amount) as total from sales group by day";
    server.pin(totals);
    assert!(is_routed(&server.sql(&format!("create table totals as {totals}")).ok()));
    assert!(is_routed(&server.sql(&format!("insert into totals {totals}")).ok()));
    assert_eq!(server.rows("select count(*), sum(total) from totals"), json!([[194, 999_000]]));
}

#[test]
fn a_query_skips_within_a_fragment() {
    let server = Server::start();
    server.create_sales(20_000);
    let sql = |day: u32| format!("select shop, sum(amount) from sales where day = {day} group by 1 order by 1");
    server.teach([(sql(1), 5)]);
    server.reselect(json!({}));
    assert_eq!(server.rows_from_view(&sql(50)).as_array().unwrap().len(), 40);
    let route = route(&server, &sql(50));
    assert!(route["rows_scanned"].as_u64() <= Some(200), "{route}");
}

#[test]
fn having_and_top_n_skip_by_the_bounds_of_measures() {
    let server = Server::start();
    server.sql("create table orders as select value / 2 as id, value as amount from range(800000)").ok();
    server.pin("select id, sum(amount) from orders group by id");
    let scan = |sql: &str| {
        assert_eq!(server.rows_from_view(sql).as_array().unwrap().len(), 2);
        let plan = server.rows(&format!("explain (analyze, timing off) {sql}"));
        plan.as_array().unwrap().last().unwrap()[0].as_str().unwrap().to_owned()
    };
    let number_after = |line: &str, label: &str| -> u64 {
        let digits = line.split_once(label).unwrap().1.split([' ', ')']).next().unwrap();
        digits.replace(',', "").parse().unwrap()
    };
    let having = scan("select id from orders group by id having sum(amount) > 1599990 order by id");
    assert!(number_after(&having, "skipped=") > 300_000, "{having}");
    let least = scan("select id from orders group by id order by sum(amount) limit 2");
    assert!(least.contains("key filters=[m0]") && number_after(&least, "rows=") < 400_000, "{least}");
    // A group without a sum is first in descending order, whatever the bounds of the others.
    server.sql("create table gaps as select id, nullif(amount / 2, 77) as amount from orders").ok();
    server.pin("select id, sum(amount) from gaps group by id");
    let top = server.rows_from_view("select id from gaps group by id order by sum(amount) desc limit 2");
    assert_eq!(top, json!([[77], [399_999]]));
}

#[test]
fn a_view_is_passed_over_where_the_table_is_faster() {
    let server = Server::start();
    server.sql("create table events as select value as id, value % 1000 as kind from range(1000000)").ok();
    server.pin("select kind, id % 500000 as half, id, count(*) from events group by 1, 2, 3");
    let reason =
        route(&server, "select kind, count(*) from events where id < 10 or id * 2 < 0 group by 1")["reason"].take();
    assert!(reason.as_str().is_some_and(|reason| reason.contains("quicker")), "{reason}");
    server.teach([("select id, count(*) from events where kind >= 0 group by 1 order by 2, 1 limit 1", 5)]);
    server.send("DELETE", "admin/views/v1", "").ok();
    assert_eq!(server.reselect(json!({}))["added"], json!([]));
}

#[test]
fn a_table_is_not_taken_to_skip_by_a_function_of_its_column() {
    let server = Server::start();
    let rows = "select date '2024-01-01' + (value / 2000)::int as day, value % 9000 as item from range(720000)";
    server.sql(&format!("create table sales as {rows}")).ok();
    server.job("admin/views", json!({ "sql": "select date_trunc('month', day), item, count(*) from sales group by 1, 2", "strategy": "whole" }));
    let total = "select count(*) from sales where date_trunc('month', day) = '2024-02-01'";
    assert_eq!(server.rows_from_view(total), json!([[58_000]]));
}

#[test]
fn a_filter_that_never_changes_is_built_into_the_view() {
    let server = Server::start();
    server.sql("create table hits as select 'page/' || value as url, value % 5 as site from range(50000)").ok();
    let sql = "select site, count(*) from hits where url like '%77%' group by 1 order by 1";
    server.teach([(sql, 5)]);
    server.reselect(json!({}));
    server.rows_from_view(sql);
    assert!(route(&server, sql)["rows_scanned"].as_u64() <= Some(10));
}

#[test]
fn a_column_of_many_values_is_kept_only_for_the_rows_that_pass() {
    let server = Server::start();
    server
        .sql("create table hits as select 'page/' || value as url, 't' || value % 1000 as title from range(50000)")
        .ok();
    let sql = "select url, count(*) from hits where title like '%777%' group by 1 order by 1";
    server.teach([(sql, 5)]);
    server.reselect(json!({}));
    server.sql("insert into hits values ('page/777', 't777'), ('new', 'x777'), ('other', null)").ok();
    let server = server.restart("TERM");
    assert_eq!(server.rows_from_view(sql).as_array().unwrap().len(), 51);
    assert!(route(&server, sql)["rows_scanned"].as_u64() < Some(60));
    assert!(!is_routed(&server.sql("select url, count(*) from hits group by 1").ok()));
}

#[test]
fn charts_that_share_a_filter_are_served_for_the_next_ones() {
    let server = Server::start();
    let columns = [("a", 3), ("b", 5), ("c", 7), ("d", 11), ("e", 13), ("f", 17)];
    let values = columns.map(|(name, values)| format!("value % {values} as {name}")).join(", ");
    server.sql(&format!("create table sales as select {values}, value as amount from range(100000)")).ok();
    let chart =
        |by: &str, filter: &str| format!("select {by}, sum(amount) from sales where {filter} group by 1 order by 1");
    server.teach(columns.map(|(by, _)| (chart(by, "a = 1"), 3)));
    server.reselect(json!({}));
    for (by, filter) in [("f", "e = 2"), ("c", "d = 1 and f = 3"), ("a", "b = 1 and c = 2 and e = 3 and f = 4")] {
        server.rows_from_view(&chart(by, filter));
    }
}
