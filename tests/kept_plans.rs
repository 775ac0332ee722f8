//! Plans that are kept for a shape. Their answers are set beside those of DataFusion's operators, which keep no plan.

use itertools::Itertools;
use serde_json::{Value, json};

use crate::support::{Server, eventually};

/// How many queries have run on a kept plan.
fn kept(server: &Server) -> u64 {
    let metrics = server.send("GET", "/metrics", "").text();
    let count = metrics.lines().find_map(|line| line.strip_prefix("tessera_prepared_queries_total "));
    count.unwrap().parse().unwrap()
}

#[track_caller]
fn rows_on_kept_plan(server: &Server, sql: &str) -> Value {
    let before = kept(server);
    let rows = server.rows(sql);
    assert_eq!(kept(server), before + 1, "it was planned anew: {sql}");
    assert_eq!(rows, server.spilling(sql).ok()["rows"], "{sql}");
    rows
}

const SHAPES: [&str; 7] = [
    "select id, amount + @ as more from sales where day = @ order by id limit 3",
    "with own as (select shop, sum(amount) as s from sales where day < @ group by 1) \
     select a.shop, b.s from own a join own b on a.shop = b.shop + 1 order by 1",
    "select count(*) from sales where amount > (select avg(amount) + @ from sales where day <> @)",
    "select region from shops where exists (select 1 from sales where shop = shops.id and day = @ and id < 99) order by 1",
    "select day, sum(sum(amount)) over (order by day) from sales where day between @ and @ + 2 group by 1 order by 1",
    "select day / @ as part, sum(case when shop > @ then amount end) as s from sales group by day / @ order by 1",
    "select max(id) from sales where day in (@, 50) union all select count(*) from shops where region like 'r@%' order by 1",
];

#[test]
fn any_select_keeps_its_plan_through_new_literals_and_appends() {
    let server = Server::start();
    server.create_sales(1_000);
    for with_views in [false, true] {
        if with_views {
            server.pin("select shop, day, sum(amount), count(amount) from sales group by 1, 2");
        }
        for shape in SHAPES {
            let sql = |number: u32| shape.replace('@', &number.to_string());
            [3, 4].into_iter().for_each(|number| drop(server.rows(&sql(number))));
            let first = rows_on_kept_plan(&server, &sql(5));
            server.sql("insert into sales values (-1, 7, 6, 12345)").ok();
            assert_ne!(rows_on_kept_plan(&server, &sql(6)), first, "{shape}");
        }
    }
}

#[test]
fn a_kept_plan_follows_literals_types_and_changes() {
    let server = Server::start();
    server.create_sales(1_000);
    server.pin("select region, day, sum(amount) from sales join shops on shop = shops.id group by 1, 2");
    let sql = |day: &str| {
        format!(
            "select region, sum(amount) as s from sales, shops where shop = shops.id and day < {day} group by 1 order by s desc limit 2"
        )
    };
    let answers = ["1", "50", "2", "1.5", "'3'", "0"].map(|day| server.rows_from_view(&sql(day)));
    assert_eq!((&answers[2], &answers[5]), (&answers[3], &json!([])));
    assert!(kept(&server) > 0);
    server.sql(&sql("'x'")).refused(400, &["'x'"]);
    server.sql("insert into sales values (0, 1, 0, 99999)").ok();
    assert_eq!(server.rows_from_view(&sql("1"))[0][0], "r1");
    server.sql("insert into shops values (1, 'twin')").ok();
    assert_eq!(server.rows(&sql("1")), server.on_base(&sql("1")).ok()["rows"]);
}

#[test]
fn a_literal_that_shapes_the_plan_is_no_parameter() {
    let server = Server::start();
    server.create_sales(1_000);
    for shape in [
        "select id from sales order by id limit @",
        "select day, 99 - shop from sales order by @, id limit 4",
        "select round(amount / 7.0, @), cast(amount as decimal(9, @)) from sales where id = 50",
        "select date '2024-01-01' + interval '@ days', 0.@ + 0.25",
    ] {
        for number in [1, 2, 1, 2, 2, 1] {
            let sql = shape.replace('@', &number.to_string());
            let (own, expected) = (server.sql(&sql).ok(), server.spilling(&sql).ok());
            assert_eq!([&own["columns"], &own["rows"]], [&expected["columns"], &expected["rows"]], "{sql}");
        }
    }
}

#[test]
fn a_kept_plan_reads_the_clock_anew() {
    let server = Server::start();
    server.create_sales(10);
    let sql = "select now(), count(*) from sales where now() > timestamp '2020-01-01'";
    let times = [0; 4].map(|_| server.rows(sql));
    assert!(kept(&server) >= 2 && times[2][0][0] != times[3][0][0] && times[3][0][1] == 10, "{times:?}");
}

#[test]
fn a_kept_plan_neither_reads_nor_holds_a_table_that_has_gone() {
    let server = Server::start();
    let sql = "select max(x) from t where x > (select min(x) from t)";
    server.sql("create table t as select value as x from range(5)").ok();
    [0; 2].into_iter().for_each(|_| drop(server.rows(sql)));
    assert_eq!(rows_on_kept_plan(&server, sql), json!([[4]]));
    server.sql("drop table t").ok();
    eventually("its files are deleted", || server.data_files().is_empty());
    server.sql(sql).refused(400, &["unknown table"]);
    server.sql("create table t as select 'k' || value as x from range(3)").ok();
    assert_eq!(server.rows(sql), json!([["k2"]]));
}

const CHART_TERMS: [&str; 6] = [
    "day = @",
    "region = 'r@'",
    "shop between @ and 30",
    "day % 7 in (@, 5)",
    "(shop > 9 * @ or day < 50)",
    "substr(region, 2, 1) <> '@'",
];

#[test]
fn a_chart_keeps_its_plan_under_new_combinations_of_filters() {
    let server = Server::start();
    server.create_sales(5_000);
    server.pin("select region, shop, day, sum(amount) from sales join shops on shop = shops.id group by 1, 2, 3");
    let chart = |terms: &[&str], number: usize| {
        let filter = terms.join(" and ").replace('@', &(number % 4).to_string());
        format!(
            "select shop, sum(amount), count(*) from sales, shops where {filter} and shop = shops.id \
             group by 1 order by 2 desc, 1 limit 5"
        )
    };
    CHART_TERMS.iter().cycle().take(9).for_each(|term| drop(server.rows(&chart(&[term], 0))));
    let combinations = CHART_TERMS.into_iter().permutations(2).chain(CHART_TERMS.into_iter().combinations(4));
    for (number, terms) in combinations.enumerate() {
        if number == 20 {
            server.sql("insert into sales values (-1, 3, 3, 12345)").ok();
        }
        rows_on_kept_plan(&server, &chart(&terms, number));
    }
    // A term's plan is shared by the charts, but not one that has read the clock.
    let later = chrono::Utc::now() + chrono::TimeDelta::seconds(3);
    let until = format!("(now() < timestamptz '{}' or day < 50)", later.to_rfc3339());
    let timed = CHART_TERMS.map(|term| chart(&[&until, term], 1));
    timed.iter().for_each(|sql| drop(server.rows(sql)));
    eventually("that time has passed", || chrono::Utc::now() > later);
    timed.iter().for_each(|sql| drop(rows_on_kept_plan(&server, sql)));
    // Neither is a conjunction of terms that the view can test.
    for terms in [["day = @ or shop = 2", "region = 'r2'"], ["day = @", "amount < 500"]] {
        let sql = chart(&terms, 1);
        assert_eq!(server.rows(&sql), server.spilling(&sql).ok()["rows"]);
    }
    server.sql("insert into shops values (3, 'r3')").ok();
    let sql = chart(&CHART_TERMS[..3], 3);
    assert_eq!(server.rows(&sql), server.spilling(&sql).ok()["rows"]);
}
