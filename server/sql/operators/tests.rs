//! The operators that spill, with so little memory that they do, against DataFusion's own with plenty.

use std::sync::Arc;

use datafusion::arrow::util::pretty::pretty_format_batches;
use datafusion::physical_plan::displayable;
use futures::TryStreamExt;
use storage::ColumnCache;

use crate::compiled_plan::Operators;
use crate::{Engine, ExecutionMode, Now, Sql, Tables};

/// `k` repeats, `s` is long, `f` has both zeros, and each is sometimes NULL.
const TABLES: &str = "with t as (select value as i, value % 3 as g, nullif(value * 7919 % 5003, 17) as k,
        nullif('a text that is too long to be inlined ' || (value * 31 % 997), 'a text that is too long to be inlined 5') as s,
        nullif((value % 5 - 2)::double * (value % 2)::double, 2) as f from range(12000)),
    u as (select value as i, nullif(value * 3 % 6007, 9) as k, 'another text, which is long as well ' || value as s from range(9000))";

/// The rows as lines, and the names of the plan's operators.
async fn run(sql: &str, memory: usize, mode: ExecutionMode) -> (Vec<String>, String) {
    let folder = tempfile::tempdir().unwrap();
    let engine = Engine::new(memory, folder.path(), Arc::new(ColumnCache::new(0)), None).unwrap();
    let parsed = Sql::from(format!("{TABLES} {sql}").as_str()).parse().unwrap();
    let plan = engine.bind(&parsed, &Tables::default()).unwrap().described().plan;
    let operators = match engine.plan(plan.clone(), Now::read(), mode).await.unwrap().0 {
        Operators::DataFusion { plan, .. } => displayable(&*plan).indent(false).to_string(),
        Operators::InMemory { .. } => String::new(),
    };
    let batches: Vec<_> = engine.execute(plan, Now::read(), mode).await.unwrap().try_collect().await.expect(sql);
    let lines = pretty_format_batches(&batches).unwrap().to_string().lines().map(str::to_owned).collect();
    (lines, operators)
}

async fn agree(sql: &str, operator: &str) {
    let (mut expected, _) = run(sql, 1 << 30, ExecutionMode::OneCore).await;
    let (mut spilled, plan) = run(sql, 800_000, ExecutionMode::Spilling).await;
    assert!(plan.contains(operator), "{sql}\n{plan}");
    if !sql.contains(" order by 1") {
        expected.sort();
        spilled.sort();
    }
    assert!(expected.len() > 4, "no rows: {sql}");
    assert_eq!(expected.iter().zip(&spilled).find(|(one, other)| one != other), None, "{sql}");
    assert_eq!(expected.len(), spilled.len(), "{sql}");
}

#[tokio::test(flavor = "multi_thread")]
async fn sorts() {
    for sql in [
        "select s, k, i from t order by 1 desc nulls last, 2 nulls first, 3",
        "select [g, k], i from t order by 1, 2 desc limit 11000 offset 5",
        "select * from (select k, s from t union all select k, s from u union all select 1, null) order by 1, 2",
    ] {
        agree(sql, "ExternalSortExec").await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn joins_of_every_kind() {
    for kind in ["inner", "left", "right", "full"] {
        for on in
            ["t.k = u.k", "t.k is not distinct from u.k", "t.k = u.k and t.i % 2 = u.i % 2", "t.k = u.k and t.i < u.i"]
        {
            agree(&format!("select t.i, t.s, u.i, u.s from t {kind} join u on {on}"), "GraceHashJoinExec").await;
        }
    }
    for sql in [
        "select i, s from t where exists (select 1 from u where u.k = t.k and u.i > t.i)",
        "select i, s from u where not exists (select 1 from t where u.k = t.k)",
        "select i, k in (select k from u where i > 3) from t",
        "select i from t where k not in (select k from u where k > 100)",
        "select o.i, u.s from u join (select * from t order by i desc limit 11000) o on o.i = u.i order by 1 desc",
    ] {
        agree(sql, "GraceHashJoinExec").await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn distinct_aggregates() {
    for sql in [
        "select g, count(distinct k), count(distinct s), sum(distinct k), count(*), max(s) from t group by g",
        "select count(distinct f), avg(distinct k), count(distinct 100 / g) filter (where g > 0) from t",
        "select f, count(distinct k) filter (where i % 7 = 0), string_agg(distinct g::text, ',' order by g::text) from t group by f",
    ] {
        agree(sql, "ExternalSortExec").await;
    }
}

/// With plenty of memory these partitions are small, and DataFusion computes them.
#[tokio::test(flavor = "multi_thread")]
async fn windows_over_partitions_on_disk() {
    let to_the_end = "and unbounded following";
    for call in [
        "sum(k) over ()".to_owned(),
        "count(distinct k) filter (where i % 3 = 0) over (partition by g)".to_owned(),
        "sum(k) over (order by f)".to_owned(),
        "max(i) over (partition by g order by s desc groups unbounded preceding)".to_owned(),
        "sum(i) over (partition by k)".to_owned(),
        format!("sum(k) filter (where g = 1) over (order by i rows between 2 following {to_the_end})"),
        format!("count(k) over (order by k desc range between 10 preceding {to_the_end})"),
        format!("min(k) over (order by s groups between 1 preceding {to_the_end})"),
        format!("nth_value(k, 3) over (order by i rows between current row {to_the_end})"),
        format!("first_value(f ignore nulls) over (order by i rows between 1 following {to_the_end})"),
        "ntile(7) over w, lag(k, 2) over w, sum(k) over (w rows between 3 preceding and 1 preceding), \
         sum(k) over (w rows between unbounded preceding and 2 preceding)"
            .to_owned(),
        "percent_rank() over (order by s), cume_dist() over (order by s), dense_rank() over (order by s)".to_owned(),
    ] {
        agree(&format!("select i, s, {call} from t window w as (partition by g order by i)"), "WindowExec").await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn windows_over_text() {
    for call in [
        "lag(s) over w, lead(s, 2, 'none') over w, first_value(upper(s)) over w",
        "max(s) over (w rows 3 preceding), rank() over (order by s), length(string_agg(s, ',') over (w rows 1 preceding))",
        "count(distinct s) over (partition by g), nth_value(s, 2) over w, array_agg(s) over (w rows 1 preceding)",
        "lag(s::bytea) over w, count(*) filter (where s like '%1') over (partition by right(s, 1))",
    ] {
        let rows = "(select i, g, s::varchar as s from t)";
        agree(&format!("select i, s, {call} from {rows} window w as (partition by g order by i)"), "LargeUtf8").await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn rows_that_are_read_twice() {
    let sql = ", once as (select i, s from t order by i limit 11000) select * from once union all select * from once";
    agree(sql, "SharedExec").await;
}
