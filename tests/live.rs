//! Views stay in service, and right, while their tables change.

use std::thread::scope;

use fastrand::Rng;
use serde_json::json;

use crate::differential::compare::same_rows;
use crate::support::{Server, eventually, is_routed};

const STAR: [&str; 3] = [
    "create table lands as select value as id, 'land ' || value % 3 as name from range(5)",
    "create table shops as select value as id, value % 6 as land, 'r' || value % 4 as region, '' as note from range(38)",
    "create table sales as select value as id, value * 7 % 40 as shop, value % 101 as day, value * 31 % 1000 as amount,
         (value * 13 % 97) / 7e0 as weight, 'u' || value % 700 as buyer, '' as remark from range(12000)",
];
const JOINS: &str = "sales left join shops on shop = shops.id left join lands on land = lands.id";
/// The first is too large to be written whole with each change.
const GROUPS_AND_MEASURES: [(&str, &str); 5] = [
    ("shop, day, region", "sum(amount), min(amount)"),
    ("name", "sum(weight), avg(amount)"),
    ("region", "max(amount), max(weight), var_pop(amount)"),
    ("day % 2", "count(distinct buyer)"),
    ("name, day", "sum(weight)"),
];

fn queries() -> [String; 5] {
    GROUPS_AND_MEASURES
        .map(|(groups, measures)| format!("select {groups}, {measures}, count(*) from {JOINS} group by {groups}"))
}

fn with_views() -> Server {
    let server = Server::start();
    STAR.iter().for_each(|sql| drop(server.sql(sql).ok()));
    queries().iter().for_each(|sql| drop(server.pin(sql)));
    server
}

fn metric(server: &Server, name: &str) -> u64 {
    let all = server.send("GET", "/metrics", "").text();
    all.lines().find_map(|line| line.strip_prefix(&format!("tessera_{name}_total "))).unwrap().parse().unwrap()
}

fn check_views(server: &Server, after: &str) {
    for sql in queries() {
        let (views, base) = (server.sql(&sql).ok(), server.spilling(&sql).ok());
        assert!(is_routed(&views), "after {after}: {}", views["routes"]);
        assert!(same_rows(&views["rows"], &base["rows"]), "after {after}: {sql}");
    }
}

fn random_change(random: &mut Rng) -> String {
    let (one, other) = (random.u32(..42), random.u32(..7));
    match random.u8(..11) {
        0 | 1 => format!("insert into sales values (0, {one}, {other}, {}, 0.1, 'new {one}', '')", one * 30),
        2 => format!("delete from sales where day = {one}"),
        3 => format!("update sales set amount = amount + 1, shop = {one} where id % 300 = {other}"),
        4 => format!("update sales set remark = 'seen' where day < {}", one * 3),
        5 => format!("update shops set region = 'r{other}', land = {other} where id = {one}"),
        6 => format!("insert into shops select {one}, {other}, null, '' where {one} not in (select id from shops)"),
        7 => format!("delete from shops where id = {one}"),
        8 => format!("update lands set name = 'land {one}' where id = {other}"),
        9 => format!("update shops set note = 'n{one}'"),
        _ => format!("create or replace table shops as select * from shops where id <> {one} order by region"),
    }
}

#[test]
fn views_follow_every_kind_of_change_without_being_built_again() {
    let (server, mut random) = (with_views(), Rng::with_seed(1));
    let ids = || server.views().iter().map(|view| view["id"].clone()).collect::<Vec<_>>();
    let before = (ids(), metric(&server, "views_built"));
    for _ in 0..14 {
        let changes: Vec<String> = (0..random.usize(1..5)).map(|_| random_change(&mut random)).collect();
        changes.iter().for_each(|sql| drop(server.sql(sql).ok()));
        check_views(&server, &changes.join("; "));
    }
    assert_eq!((ids(), metric(&server, "views_built")), before);
}

#[test]
fn small_writes_make_no_file_and_survive_a_kill_with_their_views() {
    let server = with_views();
    let files = server.data_files();
    server.sql("insert into sales values (-1, 3, 500, 7, 1.5, 'late', '')").ok();
    server.sql("delete from sales where id < 10 and id >= 0").ok();
    server.sql("update shops set region = 'far' where id = 3").ok();
    assert_eq!(server.data_files(), files);
    let server = server.restart("KILL");
    assert_eq!(server.rows("select count(*), min(id) from sales where id < 20"), json!([[11, -1]]));
    check_views(&server, "a kill");
    assert_eq!(metric(&server, "views_built"), 0);
}

#[test]
fn a_deleted_row_raises_no_error_and_leaves_the_disk_with_its_neighbours() {
    let server = Server::start();
    server.sql("create table t as select value as n from range(9000)").ok();
    let files = server.data_files();
    server.sql("delete from t where n = 0").ok();
    let sql = "select count(*) from t where 8999 / n > 0";
    for reply in [server.sql(sql), server.spilling(sql)] {
        assert_eq!(reply.ok()["rows"], json!([[8_999]]));
    }
    server.sql("delete from t where n % 3 = 0").ok();
    eventually("the file is written again", || !files[0].exists());
    assert_eq!(server.restart("KILL").rows("select count(*), sum(n % 3) from t"), json!([[6_000, 9_000]]));
}

#[test]
fn a_large_float_that_has_come_and_gone_leaves_no_trace() {
    let server = with_views();
    for value in ["1e300", "'NaN'", "'Infinity'"] {
        server.sql(&format!("insert into sales values (-1, 1, 1, 1, cast({value} as double), '', '')")).ok();
        server.sql(&queries()[1]).ok();
        server.sql("delete from sales where id = -1").ok();
        check_views(&server, value);
    }
}

#[test]
fn a_key_that_becomes_a_duplicate_multiplies_rows_at_once() {
    let server = with_views();
    let sql = format!("select count(*) from {JOINS} where region is not null or region is null");
    for twin in
        ["insert into shops values (1, 1, 'x', '')", "insert into shops values (38, 1, 'x', ''), (38, 1, 'x', '')"]
    {
        server.sql(twin).ok();
        assert_eq!(server.rows(&sql), json!([[12_300]]));
        server.sql("delete from shops where region = 'x'").ok();
        server.settle();
        assert_eq!(server.rows_from_view(&sql), json!([[12_000]]));
    }
}

#[test]
fn writers_at_the_same_time_lose_nothing() {
    let server = with_views();
    scope(|threads| {
        for writer in 0..6 {
            let server = &server;
            threads.spawn(move || {
                for turn in 0..12 {
                    server.sql(&format!("insert into sales values (-1, {writer}, {turn}, 1, 1, 'w', '')")).ok();
                }
            });
        }
        (0..6).for_each(|_| drop(server.sql("update sales set amount = amount + 1 where id = 0").ok()));
    });
    assert_eq!(
        server.rows("select id, sum(amount) from sales where id <= 0 group by 1 order by 1"),
        json!([[-1, 72], [0, 6]])
    );
    check_views(&server, "many writers");
}

#[test]
fn a_large_tables_views_get_no_minimum_or_maximum_unasked() {
    for (rows, has_extremes) in [(20_000, true), (600_000, false)] {
        let server = Server::start();
        server.create_sales(rows);
        server.teach([("select shop, sum(amount) from sales group by 1", 5)]);
        server.reselect(json!({}));
        let measures = server.views()[0]["measures"].to_string();
        assert_eq!(["min(amount)", "max(amount)"].map(|own| measures.contains(own)), [has_extremes; 2], "{measures}");
    }
}
