//! Building views together, from each other, and in less memory than they take.

use serde_json::{Value, json};

use crate::support::{Server, eventually};

/// Every column of a view's rows, summed so that a row in the wrong group would show.
fn checksum(groups: &str, filter: &str) -> String {
    format!(
        "select count(*), sum(n), sum(total * n), sum(low), sum(kinds) from (select count(*) n, sum(amount) total, \
         min(amount) low, count(distinct tag) kinds from sales left join shops on shop = shops.id {filter} group by {groups})"
    )
}

fn create_sales(server: &Server, rows: u32) {
    server.sql("create table shops as select value id, nullif('r' || (value % 4), 'r3') region from range(37)").ok();
    server
        .sql(&format!(
            "create table sales as select value % 40 shop, nullif(value % 4001, 7) as item, value % 13 as day, \
             value % 1000 amount, 'a tag of some length ' || (value % 11) tag from range({rows})"
        ))
        .ok();
}

fn fragment_rows(view: &Value) -> Vec<u64> {
    view["fragments"].as_array().unwrap().iter().map(|fragment| fragment["rows"].as_u64().unwrap()).collect()
}

#[test]
fn a_view_larger_than_memory_is_built_in_partitions() {
    let server = Server::with(&["--memory", "32MB", "--budget", "1GB"]);
    create_sales(&server, 300_000);
    let by_all = |filter: &str| {
        format!(
            "select day, count(*), sum(amount), max(tag), count(distinct tag) from sales left join shops on shop = shops.id \
             where {filter} and region is distinct from 'none' and shop >= 0 group by day order by day"
        )
    };
    server.teach([(by_all("item = 5"), 1)]);
    for (strategy, fewest_fragments) in [("tree", 50), ("minterm", 2), ("whole", 1)] {
        let id = server.job("admin/views", json!({ "sql": by_all("item = 5"), "strategy": strategy }))["view"].take();
        let view = server.get(&format!("views/{}", id.as_str().unwrap()));
        let fragments = fragment_rows(&view);
        assert_eq!(fragments.iter().sum::<u64>(), 300_000);
        assert!((fewest_fragments..=fewest_fragments * 3).contains(&fragments.len()), "{strategy}: {fragments:?}");
        let item_is_5 = view["predicates"].as_array().unwrap().iter().find(|test| test["predicate"] == "item = 5");
        assert_eq!(item_is_5.unwrap()["cardinality"], 75.0);
        // The view is as large as its table, so it is quicker only for a query whose groups are its rows.
        for filter in ["item = 3000", "item is null", "item between 100 and 2000"] {
            server.rows_from_view(&format!(
                "select day, count(*), sum(n * item), sum(total * shop), max(last), sum(kinds), count(region) from \
                 (select day, item, region, shop, count(*) n, sum(amount) total, max(tag) last, count(distinct tag) kinds \
                 from sales left join shops on shop = shops.id where {filter} group by 1, 2, 3, 4) group by day order by day"
            ));
        }
    }
}

#[test]
fn views_that_come_from_each_other_answer_as_the_base_tables_do() {
    let server = Server::with(&["--budget", "1GB"]);
    create_sales(&server, 120_000);
    let measures = ["count(*)", "sum(amount), max(tag)", "round(var_pop(amount), 4)", "count(amount), min(amount)"];
    let query = |(groups, measures)| {
        format!(
            "select {groups}, {measures} from sales left join shops on shop = shops.id group by {groups} order by {groups}"
        )
    };
    let groups = ["region, day, shop, tag", "region, day, shop", "region, day", "region"];
    let mut queries: Vec<String> = groups.into_iter().zip(measures).map(query).collect();
    queries.extend([checksum("region, item / 10", ""), checksum("day", "where region <> 'r1'")]);
    for sql in &queries {
        server.pin(sql);
    }
    // A change to a dimension has all of its views built again, in one go.
    server.sql("insert into shops values (38, 'r9')").ok();
    server.settle();
    for sql in &queries {
        server.rows_from_view(sql);
    }
}

#[test]
fn a_view_that_cannot_be_built_does_not_hold_up_those_built_with_it() {
    let server = Server::start();
    server.create_sales(1_000);
    let query = |measure: &str| {
        format!("select region, {measure} from sales join shops on shop = shops.id group by 1 order by 1")
    };
    let (sound, doomed) = (query("sum(amount)"), query("max(amount / (shops.id - 50)), min(day)"));
    let (_, doomed) = (server.pin(&sound), server.pin(&doomed));
    server.sql("insert into sales values (0, 50, 0, 0)").ok();
    server.sql("insert into shops values (50, 'r0')").ok();
    let reason = || server.get(&format!("views/{doomed}"))["out_of_service"].take();
    eventually("the build fails", || reason().as_str().is_some_and(|reason| reason.contains("zero")));
    eventually("the other view is back", || server.views()[0]["out_of_service"].is_null());
    server.rows_from_view(&sound);
}
