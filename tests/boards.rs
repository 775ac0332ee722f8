//! Boards through their routes and commands. The pages are tested in `web/tests`.

use serde_json::{Value, json};

use crate::support::{Client, Server, eventually, is_routed};

const ORDERS: &str = "at,region,item,amount
2024-01-10 12:00:00+00,East,tea,10
2024-01-31 23:30:00+00,West,tea,20
2024-02-05 12:00:00+00,East,jam,40
2024-02-20 12:00:00+00,,it's,80
2024-03-01 12:00:00+00,West,jam,160
";

fn board() -> Value {
    json!({
        "source": "select * from orders",
        "time": "at",
        "measures": { "revenue": { "sql": "sum(amount)", "label": "Revenue" }, "items": "count(distinct item)" },
        "tiles": [
            { "kind": "number", "measures": ["revenue", "items"] },
            { "kind": "bars", "by": ["region"], "measures": ["revenue"] },
            { "kind": "bars", "by": ["item"], "measures": ["revenue"], "limit": 2 },
        ],
    })
}

fn with_a_board() -> Server {
    let server = Server::start();
    server.load("orders", ORDERS).ok();
    server.call("PUT", "boards/sales", board()).ok();
    server
}

fn data(client: &Client, filters: Value) -> Value {
    client.call("POST", "boards/sales/data", json!({ "filters": filters })).ok()
}

fn rows_of_tiles(client: &Client, filters: Value) -> Value {
    data(client, filters)["tiles"].as_array().unwrap().iter().map(|tile| tile["rows"].clone()).collect()
}

#[test]
fn a_filter_narrows_every_tile_but_its_own() {
    let server = with_a_board();
    let regions = json!([["West", 180], [null, 80], ["East", 50]]);
    assert_eq!(rows_of_tiles(&server, json!([])), json!([[[310, 3]], regions, [["jam", 200], ["it's", 80]]]));
    assert_eq!(
        rows_of_tiles(&server, json!([{ "column": "region", "in": ["East"] }])),
        json!([[[50, 2]], regions, [["jam", 40], ["tea", 10]]])
    );
}

#[test]
fn each_kind_of_filter_keeps_its_rows() {
    let server = with_a_board();
    for (filter, revenue) in [
        (json!({ "column": "region", "in": ["East", null] }), json!(130)),
        (json!({ "column": "region", "not_in": ["West"] }), json!(130)),
        (json!({ "column": "region", "not_in": ["West", null] }), json!(50)),
        (json!({ "column": "region", "contains": "EA" }), json!(50)),
        (json!({ "column": "region", "contains": "%" }), Value::Null),
        (json!({ "column": "region", "contains": "ea", "or_null": true }), json!(130)),
        (json!({ "column": "item", "in": ["it's"] }), json!(80)),
        (json!({ "column": "item", "in": ["x') or true --"] }), Value::Null),
        (json!({ "column": "amount", "from": 20, "to": 80 }), json!(60)),
        (json!({ "column": "at", "from": "2024-02-01", "to": "2024-03-01" }), json!(120)),
        (json!({ "column": "at", "last": { "count": 2, "unit": "month", "anchor": "latest" } }), json!(280)),
        (json!({ "column": "at", "last": { "count": 30, "unit": "day" } }), Value::Null),
    ] {
        assert_eq!(rows_of_tiles(&server, json!([filter]))[0][0][0], revenue, "{filter}");
    }
    let refused = |filter: Value| server.call("POST", "boards/sales/data", json!({ "filters": [filter] }));
    refused(json!({ "column": "regoin", "in": ["East"] })).refused(400, &["regoin"]);
    refused(json!({ "column": "amount", "in": ["0 or true"] })).refused(400, &["amount"]);
}

#[test]
fn days_begin_in_the_boards_zone_and_a_number_has_the_period_before() {
    let server = with_a_board();
    for (dialect, zone, by_month) in [
        ("tessera", "UTC", [30, 120, 160]),
        ("tessera", "Europe/Oslo", [10, 140, 160]),
        ("postgres", "Europe/Oslo", [10, 140, 160]),
    ] {
        let mut board = board();
        board["measures"]["revenue"] = "sum(amount)::int".into();
        (board["dialect"], board["time_zone"]) = (dialect.into(), zone.into());
        board["tiles"][1] = json!({ "kind": "series", "by": ["at"], "grain": "month", "measures": ["revenue"] });
        server.call("PUT", "boards/sales", board).ok();
        let series = rows_of_tiles(&server, json!([]))[1].take();
        assert_eq!(series.as_array().unwrap().iter().map(|row| &row[1]).collect::<Vec<_>>(), by_month, "{zone}");
        assert!(series[1][0].as_str().unwrap().starts_with("2024-02-01"), "{series}");

        let february = data(&server, json!([{ "column": "at", "from": "2024-02-01", "to": "2024-03-01" }]));
        let number = &february["tiles"][0];
        assert_eq!([&number["previous"]["rows"][0][0], &number["rows"][0][0]], by_month[..2], "{dialect} {zone}");
        assert_eq!(february["time_zone"], zone);
    }
}

#[test]
fn a_pivots_totals_are_computed_and_not_added_up() {
    let server = with_a_board();
    let mut board = board();
    board["tiles"] = json!([{ "kind": "pivot", "by": ["region", "item"], "measures": ["items"] }]);
    let pivot = server.call("POST", "board-drafts/data", json!({ "board": board })).ok()["tiles"][0].take();
    assert_eq!(pivot["rows"].as_array().unwrap().len(), 5);
    assert!(pivot["row_totals"].as_array().unwrap().contains(&json!(["East", 2])), "{pivot}");
    assert!(pivot["column_totals"].as_array().unwrap().contains(&json!(["tea", 1])), "{pivot}");
    assert_eq!(pivot["total"], json!([[3]]));
}

#[test]
fn a_wrong_board_is_refused_and_one_that_loses_a_column_still_draws() {
    let server = with_a_board();
    let saved_with = |pointer: &str, value: &str| {
        let mut board = board();
        *board.pointer_mut(pointer).unwrap() = value.into();
        server.call("PUT", "boards/other", board)
    };
    saved_with("/source", "drop table orders").refused(400, &["SELECT"]);
    saved_with("/measures/items", "sum(nothing)").refused(400, &["items", "nothing"]);
    saved_with("/tiles/1/by/0", "city").refused(400, &["tile 2", "city"]);
    saved_with("/tiles/1/measures/0", "profit").refused(400, &["profit"]);
    assert_eq!(server.get("boards")["boards"].as_array().unwrap().len(), 1);

    server.sql("alter table orders drop column region").ok();
    let tiles = data(&server, json!([]))["tiles"].take();
    assert!(tiles[1]["error"]["message"].as_str().unwrap().contains("region"), "{tiles}");
    assert_eq!([&tiles[0]["rows"], &tiles[2]["rows"][0]], [&json!([[310, 3]]), &json!(["jam", 200])]);
}

#[test]
fn a_source_may_repeat_a_name_that_no_tile_uses() {
    let server = Server::start();
    server.create_sales(400);
    let board = |by: &str| {
        json!({
            "source": "select * from sales join shops on shop = shops.id",
            "measures": { "n": "count(*)" },
            "tiles": [{ "kind": "bars", "by": [by], "measures": ["n"], "limit": 1 }],
        })
    };
    server.call("PUT", "boards/sales", board("region")).ok();
    assert_eq!(rows_of_tiles(&server, json!([])), json!([[["r0", 100]]]));
}

#[test]
fn boards_survive_a_kill_and_go_through_files_and_backups() {
    let server = with_a_board().restart("KILL");
    let saved = server.get("boards/sales");
    assert_eq!(saved["measures"], board()["measures"]);
    assert_eq!(Server::on_a_backup_of(&server.data()).get("boards/sales"), saved);

    assert!(server.cli(&["boards", "export", "out"]).status.success());
    server.send("DELETE", "boards/sales", "").ok();
    server.send("GET", "boards/sales", "").refused(404, &["sales"]);
    std::fs::write(server.folder.path().join("out/broken.json"), "{").unwrap();
    let imported = server.cli(&["boards", "import", "out"]);
    assert!(!imported.status.success() && String::from_utf8_lossy(&imported.stderr).contains("broken.json"));
    assert_eq!(server.get("boards/sales"), saved);
}

#[test]
fn a_proposed_board_is_on_views_under_any_filters_once_it_is_saved() {
    let server = Server::with(&["--auto-tune", "on", "--budget", "20MB"]);
    server.sql("create table shops as select value as id, 'r' || (value % 4) as region from range(40)").ok();
    let sales = "create table sales as select value % 40 as shop, date '2024-01-01' + (value % 30)::int as day,
        'c' || (value % 7) as channel, value % 1000 * 0.25 as amount from range(100000)";
    server.sql(sales).ok();
    let key = json!({ "from_table": "sales", "from_columns": ["shop"], "to_table": "shops", "to_columns": ["id"] });
    server.call("POST", "relationships", key).ok();
    let board = server.call("POST", "board-drafts", json!({ "table": "sales" })).ok();
    assert_eq!(board["time"], "day");
    server.call("PUT", "boards/sales", board).ok();
    eventually("its views are built", || data(&server, json!([]))["building"] == false);

    let filters = json!([
        { "column": "region", "in": ["r1", "r2"] },
        { "column": "channel", "not_in": ["c3"] },
        { "column": "day", "from": "2024-01-11", "to": "2024-01-21" },
    ]);
    let tiles = data(&server, filters)["tiles"].take();
    let aggregates = tiles.as_array().unwrap().iter().filter(|tile| tile["routes"] != json!([])).collect::<Vec<_>>();
    assert!(aggregates.len() >= 4, "{tiles}");
    for tile in aggregates {
        assert!(is_routed(tile), "{tile}");
        let on_base = json!({ "sql": tile["sql"], "dialect": "postgres", "use_views": false });
        assert_eq!(tile["rows"], server.call("POST", "query", on_base).ok()["rows"]);
    }
}

#[test]
fn the_segment_that_drives_a_rate_is_found_under_the_filters() {
    let server = Server::start();
    let flights = "create table flights as select value % 24 as hour, 'c' || (value % 5) as carrier,
        (value / 120) % 10 < case when value % 24 >= 13 then 4 else 2 end as late from range(12000)";
    server.sql(flights).ok();
    let board = json!({
        "source": "select * from flights",
        "measures": { "late_share": "avg(late::int)", "carriers": "count(distinct carrier)" },
    });
    server.call("PUT", "boards/flights", board).ok();
    let drivers = |body| server.call("POST", "boards/flights/drivers", body);
    let found = drivers(json!({ "measure": "late_share", "filters": [{ "column": "carrier", "in": ["c1"] }] })).ok();
    assert_eq!(found["baseline"]["rows"], 2_400);
    let segments = found["segments"].as_array().unwrap();
    let afternoon = segments.iter().find(|own| own["filters"] == json!([{ "column": "hour", "from": 13 }])).unwrap();
    assert_eq!(json!([segments.len(), afternoon["rows"], afternoon["rate"]]), json!([2, 1_100, 0.4]));
    drivers(json!({ "measure": "carriers" })).refused(400, &["carriers"]);
}
