//! The HTTP interface: its shapes, its errors, and its limits.

use serde_json::{Value, json};

use crate::support::{Server, eventually};

#[test]
fn a_reply_has_typed_columns_exact_values_and_a_route() {
    let server = Server::start();
    let loaded = server.load("Sales", "Region,Amount,Price\nE,9007199254740993,1.50\nE,0,2.25\nW,,\n").ok();
    assert_eq!(
        [&loaded["table"], &loaded["rows_added"], &loaded["rows_total"]],
        [&json!("Sales"), &json!(3), &json!(3)]
    );
    let sql = r#"select REGION, sum(amount) as "Total", sum("price") as price from SALES group by 1 order by 1"#;
    let reply = server.sql(sql).ok();
    let columns = [("Region", "VARCHAR"), ("Total", "BIGINT"), ("price", "DECIMAL(28,2)")];
    assert_eq!(reply["columns"], json!(columns.map(|(name, kind)| json!({ "name": name, "type": kind }))));
    assert_eq!(reply["rows"], json!([["E", 9007199254740993i64, "3.75"], ["W", null, null]]));
    assert_eq!([&reply["routes"][0]["view"], &reply["routes"][0]["rows_scanned"]], [&Value::Null, &json!(3)]);

    server.pin(sql);
    let route = json!({ "view": "v1", "fragments": [0], "fragments_total": 1, "rows_scanned": 2, "base_rows": 3, "reason": null });
    assert_eq!(server.sql(sql).ok()["routes"], json!([route]));
    let view = &server.views()[0];
    assert_eq!([&view["attributes"], &view["hits"], &view["pinned"]], [&json!(["region"]), &json!(1), &json!(true)]);
    assert_eq!(server.rows(view["sql"].as_str().unwrap()).as_array().unwrap().len(), 2);
    assert_eq!(server.get("tables/sales")["rows"], 3);
    server.send("DELETE", "tables/SALES", "").ok();
    assert!(server.views().is_empty());
}

#[test]
fn the_papers_banking_example() {
    let server = Server::start();
    let rows = ["S1,3", "C1,100", "C2,200", "S1,1300", "S2,600", "S2,600", "C2,1000", "S1,1200", "C2,500", "C1,1100"];
    server
        .load(
            "bank",
            rows.iter().enumerate().fold("id,a,t\n".to_owned(), |csv, (id, row)| format!("{csv}{id},{row}\n")),
        )
        .ok();
    let queries = ["a = 'S1'", "t <= 720", "t >= 720 and t < 780", "a = 'C1'"]
        .map(|filter| format!("select count(*) from bank where {filter}"));
    server.teach(queries.iter().zip([100, 40, 20, 60]));
    server.job(
        "admin/views",
        json!({ "sql": "select id, a, t from bank group by 1, 2, 3", "strategy": "minterm", "max_predicates": 2 }),
    );

    let view = &server.views()[0];
    let column = |list: &str, field: &str| -> Value {
        view[list].as_array().unwrap().iter().map(|item| item[field].clone()).collect()
    };
    assert_eq!(column("predicates", "importance"), json!([300.0, 240.0, 120.0, 0.0]));
    assert_eq!(column("fragments", "rows"), json!([1, 2, 5, 2]));
    for fragment in view["fragments"].as_array().unwrap() {
        let counted =
            server.rows(&format!("select count(*) from bank where {}", fragment["predicate"].as_str().unwrap()));
        assert_eq!(counted[0][0], fragment["rows"]);
    }
    assert_eq!([0, 1].map(|query| server.sql(&queries[query]).ok()["routes"][0]["rows_scanned"].clone()), [3, 6]);
}

#[test]
fn explain_lists_every_view_and_runs_nothing() {
    let server = Server::start();
    server.create_sales(1_000);
    server.pin("select shop, day, sum(amount) from sales group by 1, 2");
    server.pin("select shop, sum(amount) from sales group by 1");
    server.pin("select day, sum(amount) from sales group by 1");
    let route = &server.call("POST", "explain", json!({ "sql": "select sum(amount) from sales where shop = 1" })).ok()
        ["routes"][0];
    let considered = json!([
        { "view": "v1", "rows": 1000, "reason": null },
        { "view": "v2", "rows": 40, "reason": null },
        { "view": "v3", "rows": null, "reason": "it lacks the attribute shop" },
    ]);
    assert_eq!([&route["view"], &route["considered"]], [&json!("v2"), &considered]);
    assert_eq!(server.get("workload")["queries"], json!([]));
}

#[test]
fn parameters_are_values_and_never_sql() {
    let server = Server::start();
    server.load("t", "name,n\nit's,1\nx,-2\n").ok();
    server.pin("select name, n from t group by 1, 2");
    let count = |params: Value| {
        server.call(
            "POST",
            "query",
            json!({ "sql": "select count(*) from t where name = $1 and n > $2", "params": params }),
        )
    };
    assert_eq!(count(json!(["it's", 0])).ok()["rows"], json!([[1]]));
    assert_eq!(count(json!(["x", -2.5])).ok()["rows"], json!([[1]]));
    assert_eq!(count(json!(["x' or '1' = '1", -5])).ok()["rows"], json!([[0]]));
    assert_eq!(count(json!([null, 0])).ok()["routes"][0]["view"], "v1");
    count(json!(["x"])).refused(400, &["$2"]);
}

#[test]
fn mistakes_are_named() {
    let server = Server::start();
    server.create_sales(10);
    server.sql("select\n  amont from sales").refused(400, &["amont", "line 2, column 3", "did you mean \"amount\""]);
    server.sql("select * from sale").refused(400, &["did you mean \"sales\""]);
    server.sql("select 1 +\n) from sales").refused(400, &["line 2, column 1"]);
    server.sql("select 1; select 2").refused(400, &["one"]);
    server.sql("select 1 / (id - id) from sales").refused(400, &["zero"]);
    server.send("POST", "query", "{").refused(400, &["JSON"]);
    server.call("POST", "query", json!({ "sql": 1 })).refused(400, &["sql"]);
    server.call("POST", "admin/reselect", json!({ "strategy": "best" })).refused(400, &["strategy", "tree"]);
    server
        .call("POST", "admin/views", json!({ "sql": "select array_agg(amount) from sales" }))
        .refused(400, &["array_agg"]);
    server.load("sales?mod=replace", "id\n1\n").refused(400, &["did you mean \"mode\""]);
    server.send("GET", "tables/shop", "").refused(404, &["shops"]);
    server.send("DELETE", "admin/views/v9", "").refused(404, &["v9"]);
    server.send("GET", "admin/jobs/9", "").refused(404, &["9"]);
    server.send("GET", "nothing", "").refused(404, &["nothing"]);
    server.send("GET", "query", "").refused(405, &["GET"]);
    assert_eq!(server.get("tables/sales")["rows"], 10);
}

#[test]
fn sql_and_names_reach_no_file() {
    let server = Server::start();
    let (secret, target) = (server.folder.path().join("secret.csv"), server.folder.path().join("out.csv"));
    std::fs::write(&secret, "a\n1\n").unwrap();
    for sql in [
        format!("select * from '{}'", secret.display()),
        format!("select * from read_csv('{}')", secret.display()),
        format!("create external table t (a int) stored as csv location '{}'", secret.display()),
        format!("copy (select 1) to '{}'", target.display()),
        "set datafusion.execution.batch_size = 1".to_owned(),
    ] {
        server.sql(&sql).refused(400, &[]);
    }
    server.load("..%2Fout.csv", "a\n1\n").refused(400, &["cannot name a table"]);
    assert!(!target.exists());
    assert_eq!(server.get("tables")["tables"], json!([]));
}

#[test]
fn results_come_as_csv_and_arrow() {
    let server = Server::start();
    let sql = r#"select * from (values ('=1+1', -1), ('a,"b"', null), ('', 2)) as t("@name", n)"#;
    assert_eq!(
        server.with_header("accept", "text/csv").sql(sql).text(),
        "'@name,n\n'=1+1,-1\n\"a,\"\"b\"\"\",\n\"\",2\n"
    );
    assert!(
        server.call("POST", "query", json!({ "sql": sql, "format": "raw-csv" })).text().starts_with("@name,n\n=1+1,")
    );
    let arrow = server.call("POST", "query", json!({ "sql": "select * from range(2500000)", "format": "arrow" }));
    assert_eq!(arrow.headers["content-type"], "application/vnd.apache.arrow.stream");
    let batches = datafusion::arrow::ipc::reader::StreamReader::try_new(&arrow.body[..], None).unwrap();
    assert_eq!(batches.map(|batch| batch.unwrap().num_rows()).sum::<usize>(), 2_500_000);
}

#[test]
fn a_job_can_be_watched_and_cancelled() {
    let server = Server::start();
    server.create_sales(300_000);
    let pinned = server.pin("select shop, count(*) from sales group by 1");
    let started = server.call(
        "POST",
        "admin/views",
        json!({ "sql": "select id, day, count(distinct amount) from sales group by 1, 2" }),
    );
    assert_eq!((started.status, &started.json()["state"]), (202, &json!("running")));
    let path = format!("admin/jobs/{}", started.json()["id"]);
    eventually("the job makes progress", || server.get(&path)["progress"].as_f64() > Some(0.0));
    assert_eq!(server.send("DELETE", &path, "").ok()["state"], "cancelled");
    assert_eq!(server.views().iter().map(|view| view["id"].clone()).collect::<Vec<_>>(), [pinned]);
    assert_eq!(server.get("admin/jobs")["jobs"][0]["progress"], 1.0);
}

#[test]
fn the_service_describes_itself() {
    let server = Server::start();
    assert_eq!(server.get("/healthz")["status"], "ok");
    assert!(server.send("GET", "/docs", "").text().contains("swagger-ui"));
    let document = server.get("/openapi.json");
    for (path, operations) in document["paths"].as_object().unwrap() {
        for method in operations.as_object().unwrap().keys() {
            let reply = server.send(&method.to_uppercase(), &path.replace(['{', '}'], ""), "");
            assert!(
                reply.status < 500 && reply.status != 405 && !reply.text().contains("there is no route"),
                "{method} {path}"
            );
        }
    }
    assert!(document["paths"]["/api/v1/tables/{name}/rows"]["post"].is_object());
}

#[test]
fn results_keep_their_released_names_and_types() {
    let server = Server::start();
    server.sql("create table t as select 1::int as k, 8.12::decimal(10,2) as price, date '2024-01-31' as d").ok();
    let reply = server
        .sql(
            "select sum(price), price * 1.1, 2.50, rank() over (order by k), d + interval '1 day' as later, (select 1), \
             coalesce(price, 0.5) as c from t group by k, price, d",
        )
        .ok();
    let rank = "rank() ORDER BY [t.k ASC NULLS LAST] RANGE BETWEEN UNBOUNDED PRECEDING AND CURRENT ROW";
    let columns = [
        ("sum(t.price)", "DECIMAL(20,2)"),
        ("t.price * Float64(1.1)", "DOUBLE"),
        ("Float64(2.5)", "DOUBLE"),
        (rank, "BIGINT UNSIGNED"),
        ("later", "DATE"),
        ("Int64(1)", "BIGINT"),
        ("c", "DECIMAL(10,2)"),
    ];
    assert_eq!(reply["columns"], json!(columns.map(|(name, own)| json!({ "name": name, "type": own }))));
    assert_eq!(reply["rows"], json!([["8.12", 8.932, 2.5, 1, "2024-02-01", 1, "8.12"]]));
}

#[test]
fn a_parameter_with_a_point_is_exact_and_a_loaded_name_is_found_with_its_space() {
    let server = Server::start();
    server.load("t", "State ,price\nOhio,8.12\nIowa,8.13\n").ok();
    server.sql("create table p as select \"State \", price::decimal(10,2) as price from t").ok();
    let send = |sql: &str| server.call("POST", "query", json!({ "sql": sql, "params": [8.12] })).ok()["rows"].take();
    assert_eq!(send("delete from p where price > $1"), json!([[1]]));
    assert_eq!(send("select \"State \", state from p where price = $1"), json!([["Ohio", "Ohio"]]));
    let long = r#"{"sql": "select $1 = 123456789012345678.91, $1 = 123456789012345678.92", "params": [123456789012345678.91]}"#;
    assert_eq!(server.send("POST", "query", long).ok()["rows"], json!([[true, false]]));
}

#[test]
fn operands_that_double_at_each_level_are_refused() {
    let server = Server::start();
    let nested = (0..30).fold("1".to_owned(), |inner, _| format!("({inner} between 0 and 1)::int"));
    server.sql(&format!("select {nested}")).refused(413, &["BETWEEN"]);
    let ctes = (1..40).map(|level| format!(", c{level} as (select 1 from c{0} a, c{0} b)", level - 1));
    server.sql(&format!("with c0 as (select 1){} select * from c39", ctes.collect::<String>())).refused(413, &["CTE"]);
}
