//! Mining through its routes. The algorithms have tests of their own, in `mining/`.

use serde_json::{Value, json};

use crate::support::{Server, eventually};

const STAR: &str = "select region, day, amount < 300 or (region = 'r2' and day > 50) as is_odd from sales join shops on shop = shops.id";

/// The share of the source's rows that the model's SQL gets right.
fn share_right(server: &Server, model: &Value) -> f64 {
    let [predict, target, source] = ["predict_sql", "target", "source"].map(|field| model[field].as_str().unwrap());
    server.rows(&format!("select avg(case when {predict} = \"{target}\" then 1 else 0 end) from ({source})"))[0][0]
        .as_f64()
        .unwrap()
}

#[test]
fn the_mind_papers_seven_rows() {
    let server = Server::start();
    let rows =
        "salary,age,rating\n65,30,Safe\n15,23,Risky\n75,40,Safe\n15,28,Risky\n100,55,Safe\n60,45,Safe\n62,30,Risky\n";
    server.load("credit", rows).ok();
    let model = server.job("mining/trees", json!({ "source": "select * from credit", "target": "rating" }));
    assert!((model["tree"]["split"]["gini"].as_f64().unwrap() - 0.21428).abs() < 1e-5);
    assert_eq!((share_right(&server, &model), &model["leaves"]), (1.0, &json!(3)));

    let printed = server.cli(&["mine", "show", "1"]).stdout;
    assert!(String::from_utf8_lossy(&printed).contains("no: Safe (100.0 % of 3 rows)"));
    let printed =
        server.cli(&["mine", "tree", "select * from credit", "--target", "rating", "--max-depth", "0", "--sql"]).stdout;
    assert_eq!(printed, b"'Safe'\n");
}

#[test]
fn a_view_gives_the_same_tree_and_rules_and_is_named() {
    let server = Server::start();
    server.create_sales(6_000);
    let source = "select region, day, amount < 300 as is_small from sales join shops on shop = shops.id";
    let mine = |route| {
        let mut model =
            server.job(route, json!({ "source": source, "target": "is_small", "features": ["region", "day"] }));
        (
            model["view"].take(),
            [model["predict_sql"].take(), model["accuracy"].take(), model["tree"].take(), model["rows"].take()],
        )
    };
    let from_rows = ["mining/trees", "mining/rules"].map(mine);
    let view = server
        .pin("select region, day, amount < 300, count(*) from sales join shops on shop = shops.id group by 1, 2, 3");
    for (from_rows, from_view) in from_rows.into_iter().zip(["mining/trees", "mining/rules"].map(mine)) {
        assert_eq!((from_rows.0, from_view.0, from_rows.1), (Value::Null, json!(view), from_view.1));
    }
}

#[test]
fn a_deep_tree_predicts_as_it_counted_by_either_method() {
    let server = Server::start();
    server.create_sales(1_500);
    let grow = |method| {
        server.job(
            "mining/trees",
            json!({ "source": STAR, "target": "is_odd", "max_depth": 32, "prune": false, "method": method }),
        )
    };
    let (model, by_lists) = (grow("aggregation"), grow("lists"));
    assert_eq!((&model["tree"], &by_lists["method"]), (&by_lists["tree"], &json!("lists")));
    fn right(node: &Value) -> u64 {
        let commonest = || node["counts"].as_array().unwrap().iter().filter_map(Value::as_u64).max().unwrap();
        node.get("split").map_or_else(commonest, |split| right(&split["yes"]) + right(&split["no"]))
    }
    assert!((share_right(&server, &model) - right(&model["tree"]) as f64 / 1_500.0).abs() < 1e-9);
}

#[test]
fn baskets_give_exact_itemsets_and_models_last_until_deleted() {
    let server = Server::start();
    server.load("lines", "bill,item\na,tea\na,jam\na,jam\nb,tea\nb,jam\nc,tea\nd,egg\nd,\n,egg\n").ok();
    let model = server.job("mining/baskets", json!({ "source": "select * from lines", "basket": "bill", "item": "item", "min_support": 0.5, "min_confidence": 0.7 }));
    let itemsets = json!([{ "items": ["jam"], "count": 2 }, { "items": ["tea"], "count": 3 }, { "items": ["jam", "tea"], "count": 2 }]);
    let rules = json!([{ "if": ["jam"], "then": ["tea"], "count": 2, "confidence": 1.0, "lift": 4.0 / 3.0 }]);
    assert_eq!((&model["itemsets"], &model["rules"]), (&itemsets, &rules));

    let server = server.restart("KILL");
    assert_eq!(
        (server.get("mining/models/1"), &server.get("mining/models")["models"][0]["kind"]),
        (model, &json!("baskets"))
    );
    server.send("DELETE", "mining/models/1", "").ok();
    server.send("GET", "mining/models/1", "").refused(404, &["unknown model"]);
}

#[test]
fn what_cannot_be_mined_is_refused_with_the_cause() {
    let server = Server::with(&["--memory", "64MB"]);
    server.create_sales(3_000);
    let tree = |source: &str, target: &str| {
        server.call("POST", "mining/trees", json!({ "source": source, "target": target, "wait": true }))
    };
    tree("drop table sales", "id").refused(400, &["DROP"]);
    tree("select * from sales", "amont").refused(400, &["amont", "amount"]);
    tree("select id from sales", "id").refused(400, &["features"]);
    let failure = |reply: crate::support::Reply| reply.ok()["error"].to_string();
    assert!(failure(tree("select 'n' || id as name, day from sales", "name")).contains("more than 1000 values"));
    assert!(failure(tree("select * from sales where id < 0", "day")).contains("no row"));
    let warnings = tree("select 'n' || id as name, [id] as list, shop, nullif(day % 2, 1) as t from sales", "t").ok()["result"]["warnings"].to_string();
    assert!(["name", "list", "NULL target"].iter().all(|part| warnings.contains(part)), "{warnings}");

    let baskets = |min_support: f64| {
        server.call("POST", "mining/baskets", json!({ "source": "select * from sales", "basket": "shop", "item": "day", "min_support": min_support, "wait": true }))
    };
    baskets(0.0).refused(400, &["min_support"]);
    assert!(failure(baskets(0.01)).contains("Raise min_support"));
}

#[test]
fn a_cancelled_job_saves_nothing() {
    let server = Server::start();
    let source = "select value % 1013 as x, value % 1019 as y, value * value % 7 as t from range(200000)";
    let job = format!(
        "admin/jobs/{}",
        server.call("POST", "mining/rules", json!({ "source": source, "target": "t" })).json()["id"]
    );
    eventually("it has begun to learn", || server.get(&job)["progress"].as_f64() > Some(0.0));
    assert_eq!(server.send("DELETE", &job, "").ok()["state"], "cancelled");
    assert_eq!(server.get("mining/models")["models"], json!([]));
}

#[test]
fn a_regression_tree_predicts_its_leaves_means_and_is_tested_on_a_fifth() {
    let server = Server::start();
    server.create_sales(6_000);
    let source = "select region, day > 50 as is_late, 10 * (region = 'r1')::int + (day > 50)::int as spend
        from sales join shops on shop = shops.id";
    let model = server.job("mining/trees", json!({ "source": source, "target": "spend", "task": "regress" }));
    assert_eq!(json!([model["kind"], model["leaves"], model["error"]]), json!(["regression", 4, 0.0]));
    assert!((1_000..1_400).contains(&model["held_out_rows"].as_u64().unwrap()), "{}", model["held_out_rows"]);
    assert!((4.0..4.8).contains(&model["baseline_error"].as_f64().unwrap()), "{}", model["baseline_error"]);
    let predict = model["predict_sql"].as_str().unwrap();
    assert_eq!(server.rows(&format!("select count(*) from ({source}) where {predict} = spend")), json!([[6_000]]));
    // As released, a target with few values has classes.
    assert_eq!(server.job("mining/trees", json!({ "source": source, "target": "spend" }))["kind"], "tree");
}

#[test]
fn a_split_that_changes_a_rate_stays_though_the_class_does_not_change() {
    let server = Server::start();
    let source = "select value % 24 as hour, (value / 24) % 10 < case when value % 24 >= 12 then 4 else 2 end as late
        from range(12000)";
    let model = server.job("mining/trees", json!({ "source": source, "target": "late" }));
    let split = &model["tree"]["split"];
    assert_eq!(json!([split["yes"]["counts"], split["no"]["counts"]]), json!([[1_200, 4_800], [2_400, 3_600]]));
    assert_eq!(model["accuracy"], model["baseline"]);
}
