//! Relationships, learnt and declared, and the profiles of columns.

use serde_json::{Value, json};

use crate::support::Server;

fn key(from: &[&str], table: &str, to: &[&str]) -> Value {
    json!({ "from_table": "sales", "from_columns": from, "to_table": table, "to_columns": to })
}

fn listed(server: &Server) -> Vec<Value> {
    server.get("tables")["relationships"].as_array().unwrap().clone()
}

#[test]
fn a_join_is_learnt_if_it_matches_and_stays_away_once_removed() {
    let server = Server::start();
    server.create_sales(400);
    server.sql("create table codes as select value + 5000 as id from range(10)").ok();
    server.sql("select count(*) from sales join codes on day = codes.id").ok();
    assert!(listed(&server).is_empty());

    let joined = "select region, count(*) from sales join shops on shop = shops.id group by 1";
    server.sql(joined).ok();
    let [learnt] = &listed(&server)[..] else { panic!("not just one") };
    server.send("DELETE", &format!("relationships/{}", learnt["id"].as_str().unwrap()), "").ok();
    let server = server.restart("KILL");
    server.sql(joined).ok();
    assert!(listed(&server).is_empty());
    server.call("POST", "relationships", key(&["shop"], "shops", &["id"])).ok();
    assert_eq!(listed(&server)[0]["id"], learnt["id"]);
}

#[test]
fn a_key_is_checked_without_making_the_pairs() {
    let server = Server::start();
    server.create_sales(300_000);
    server.sql("create table plans as select value % 2 as shop, value / 2 as day from range(200000)").ok();
    let (single, composite) = (key(&["shop"], "plans", &["shop"]), key(&["shop", "day"], "plans", &["shop", "day"]));
    assert_eq!(
        server.call("POST", "relationships/check", single.clone()).ok(),
        json!({ "unique": false, "duplicate": ["0"], "rows": 300_000, "matched_rows": 15_000 })
    );
    server.call("POST", "relationships", single).refused(400, &["no key"]);
    server.call("POST", "relationships", key(&["shops"], "plans", &["shop"])).refused(400, &["shops"]);
    server.call("POST", "relationships", key(&["shop"], "shops", &["region"])).refused(400, &["shop", "region"]);
    server.call("POST", "relationships", composite).ok();
    assert_eq!(listed(&server)[0]["to_columns"], json!(["day", "shop"]));
}

#[test]
fn a_profile_counts_each_columns_values() {
    let server = Server::start();
    server.load("t", "name,n\na,1\na,5\nb,\n").ok();
    let columns = server.get("tables/t/profile")["columns"].take();
    let facts = |column: &Value| json!([column["nulls"], column["distinct"], column["min"], column["max"]]);
    assert_eq!([facts(&columns[0]), facts(&columns[1])], [json!([0, 2, "a", "b"]), json!([1, 2, "1", "5"])]);
}
