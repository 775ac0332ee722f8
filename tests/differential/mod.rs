//! Generates schemas, workloads, changes and queries from a seed, and compares views on with views
//! off: rows, column names and types.
//!
//! `DIFFERENTIAL_QUERIES` sets how many queries run, and `DIFFERENTIAL_SEED` the first seed. With
//! `DIFFERENTIAL_PYTHON` set to a Python that has DuckDB, each answer is compared with DuckDB's too.

pub mod compare;
mod duckdb;
mod operators;
mod queries;
mod schema;

use fastrand::Rng;
use serde_json::json;

use self::compare::same_rows;
use self::duckdb::DuckDb;
use self::queries::{Generator, reaching};
use crate::support::{Reply, Server, is_routed};

const SHAPES_PER_ROUND: u64 = 10;
/// Each shape is asked this often with new literals, and the tables change in between.
const PASSES: u64 = 4;
const DIFFERENCES_SHOWN: usize = 200;

#[derive(Debug, Default)]
struct Tally {
    queries: u64,
    routed: u64,
    skipping: u64,
    non_empty: u64,
    differences: usize,
}

fn setting(name: &str) -> Option<u64> {
    std::env::var(name).ok().map(|value| value.parse().unwrap())
}

#[test]
fn views_never_change_an_answer() {
    let wanted = setting("DIFFERENTIAL_QUERIES").unwrap_or(240);
    let (server, mut duckdb, mut tally) = (Server::start(), DuckDb::if_asked_for(), Tally::default());
    // A long run spends its time on queries, not on building views.
    let repeats = (wanted / 1_000).clamp(2, 50);
    for seed in setting("DIFFERENTIAL_SEED").unwrap_or(0).. {
        round(seed, repeats, &server, &mut duckdb, &mut tally);
        println!("after seed {seed}: {tally:?}");
        if tally.queries >= wanted || tally.differences >= DIFFERENCES_SHOWN {
            break;
        }
    }
    let Tally { queries, routed, skipping, non_empty, differences } = tally;
    assert_eq!(differences, 0);
    assert!(routed * 10 >= queries * 6, "only {routed} of {queries} queries were routed");
    assert!(skipping * 10 >= queries, "only {skipping} of {queries} queries skipped a fragment");
    assert!(non_empty * 10 >= queries * 6, "only {non_empty} of {queries} queries had rows");
}

fn round(seed: u64, repeats: u64, server: &Server, duckdb: &mut Option<DuckDb>, tally: &mut Tally) {
    let mut random = Rng::with_seed(seed);
    let run = |statement: &str, duckdb: &mut Option<DuckDb>| {
        let reply = server.sql(statement);
        assert_eq!(reply.status, 200, "seed {seed}: {statement:.300}\n{}", reply.text());
        duckdb.iter_mut().for_each(|duckdb| drop(duckdb.rows(statement).unwrap()));
    };
    schema::create(&mut random).iter().for_each(|statement| run(statement, duckdb));
    let shapes: Vec<u64> = (0..SHAPES_PER_ROUND).map(|_| random.u64(..)).collect();
    let workload: Vec<(String, u32)> =
        shapes.iter().flat_map(|&shape| [shape; 3]).map(|shape| (Generator::query(shape, random.u64(..)), 5)).collect();
    let taught = server.teach(workload);
    assert_eq!(taught["skipped"], json!([]), "seed {seed}");
    let strategy = ["tree", "minterm", "tree", "whole"][seed as usize % 4];
    let decision = server.reselect(json!({ "strategy": strategy }));
    assert_eq!(decision["warnings"], json!([]), "seed {seed}");
    reaching::pinned().iter().for_each(|query| drop(server.pin(query)));
    let reaching_shapes = [random.u64(..), random.u64(..)];

    for pass in 0..PASSES {
        if pass > 0 {
            // With no pause between them, so that views follow several at once, and beside compaction.
            for change in (0..random.usize(1..8)).map(|_| schema::change(&mut random)) {
                println!("seed {seed}, pass {pass}: {change:.120}");
                run(&change, duckdb);
            }
            if let Some(failed) = server.views().iter().find(|view| {
                view["out_of_service"].as_str().is_some_and(|why| why.contains("follow") && !why.contains("not unique"))
            }) {
                println!("seed {seed}, pass {pass}: {}: {}", failed["sql"], failed["out_of_service"]);
                tally.differences += 1;
            }
            let is_back = |view: &serde_json::Value| {
                view["out_of_service"].as_str().is_none_or(|reason| reason.contains("not unique"))
            };
            crate::support::eventually("the views are back", || server.views().iter().all(is_back));
        }
        for &taught in shapes.iter().cycle().take((SHAPES_PER_ROUND * repeats) as usize) {
            let sql = match random.usize(..12) {
                own @ (0 | 1) => Generator::reaching_query(reaching_shapes[own], random.u64(..)),
                4 | 5 => Generator::chart_query(seed, random.u64(..)),
                2 | 3 => Generator::query(random.u64(..), random.u64(..)),
                _ => Generator::query(taught, random.u64(..)),
            };
            if let Err(difference) = check(&sql, server, duckdb, tally) {
                println!("seed {seed}, pass {pass}: {sql}\n{difference:.1500}\n");
                tally.differences += 1;
            }
        }
    }
}

fn check(sql: &str, server: &Server, duckdb: &mut Option<DuckDb>, tally: &mut Tally) -> Result<(), String> {
    tally.queries += 1;
    let answer = |reply: Reply| if reply.status == 200 { Ok(reply.json()) } else { Err(reply.text()) };
    let views = answer(server.sql(sql))?;
    // Where DuckDB judges every answer, the base tables are asked too for one query in four.
    let asks_base = duckdb.is_none() || tally.queries.is_multiple_of(4);
    let base = if asks_base { answer(server.on_base(sql))? } else { views.clone() };
    let routes = views["routes"].as_array().unwrap();
    // Falling back to the base tables would hide a fault in the rewrite.
    if let Some(fault) = routes
        .iter()
        .filter_map(|route| route["reason"].as_str())
        .find(|reason| reason.contains("failed on") || reason.contains("planned on"))
    {
        return Err(fault.to_owned());
    }
    tally.routed += u64::from(is_routed(&views));
    tally.skipping += u64::from(routes.iter().any(|route| {
        (route["fragments"].as_array().unwrap().len() as u64) < route["fragments_total"].as_u64().unwrap()
    }));
    tally.non_empty += u64::from(
        base["rows"]
            .as_array()
            .unwrap()
            .iter()
            .flat_map(|row| row.as_array().unwrap())
            .any(|cell| !cell.is_null() && *cell != 0),
    );
    if views["columns"] != base["columns"] {
        return Err(format!("views: {}\nbase: {}", views["columns"], base["columns"]));
    }
    let oracle = duckdb.as_mut().map(|duckdb| duckdb.rows(sql)).transpose()?;
    for (name, rows) in [("views", Some(&views["rows"])), ("DuckDB", oracle.as_ref())] {
        if let Some(rows) = rows.filter(|rows| !same_rows(rows, &base["rows"])) {
            return Err(format!("{name} against base: {}", compare::first_difference(rows, &base["rows"])));
        }
    }
    Ok(())
}
