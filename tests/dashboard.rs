//! What the server does for the dashboard. The pages themselves are tested in `web/tests`.

use std::path::Path;

use serde_json::json;

use crate::support::Server;

#[test]
fn the_page_and_its_files_need_no_token_and_come_with_a_strict_policy() {
    let server = Server::with(&["--token", "secret"]);
    let nonce_of_a_visit = || {
        let page = server.send("GET", "/", "");
        let policy = page.headers["content-security-policy"].to_str().unwrap();
        assert!(policy.starts_with("default-src 'none'; script-src 'self';") && !policy.contains("unsafe"));
        let nonce = policy.split("'nonce-").nth(1).unwrap().split('\'').next().unwrap().to_owned();
        assert!(page.text().contains(&format!("nonce=\"{nonce}\"")));
        nonce
    };
    assert_ne!(nonce_of_a_visit(), nonce_of_a_visit());

    let page = server.send("GET", "/", "").text();
    let script = page.split('"').find(|text| text.ends_with(".js")).unwrap().trim_start_matches('.');
    let script = server.send("GET", script, "");
    assert_eq!(
        (script.status, script.headers["content-type"].to_str().unwrap()),
        (200, "text/javascript; charset=utf-8")
    );
    server.send("GET", "/assets/..%2Findex.html", "").refused(404, &["no file"]);
    server.send("GET", "/assets/../api/v1/tables", "").refused(404, &["no route"]);
}

#[test]
fn a_caller_can_ask_what_it_may_do() {
    let brief = |access: serde_json::Value| json!([access["access"], access["token_required"], access["role"]]);
    assert_eq!(brief(Server::start().get("access")), json!(["write", false, "admin"]));
    let server = Server::with(&["--token", "secret", "--read-token", "look"]);
    server.send("GET", "access", "").refused(401, &["token"]);
    assert_eq!(
        brief(server.with_header("authorization", "Bearer look").get("access")),
        json!(["read", true, "reader"])
    );
}

#[test]
fn queries_are_counted_in_all_and_by_fragment() {
    let server = Server::start();
    server.create_sales(20_000);
    let of_day = |day: u32| format!("select shop, sum(amount) from sales where day = {day} group by shop");
    server.sql(&of_day(1)).ok();
    server.on_base(&of_day(1)).ok();
    server.pin(&of_day(1));
    let route = server.sql(&of_day(2)).ok()["routes"][0].take();

    let view = &server.views()[0];
    let read: Vec<_> = view["fragments"]
        .as_array()
        .unwrap()
        .iter()
        .filter(|fragment| fragment["hits"] == 1)
        .map(|fragment| &fragment["id"])
        .collect();
    assert_eq!(json!(read), route["fragments"]);
    let brief = &server.get("views?fragments=false")["views"][0];
    assert_eq!([&brief["fragments"], &brief["fragments_total"]], [&json!([]), &route["fragments_total"]]);
    let activity = server.get("activity");
    assert_eq!([&activity["aggregates"], &activity["aggregates_on_views"]], [2, 1]);
    assert_eq!(activity["rows_skipped"], 20_000 - route["rows_scanned"].as_u64().unwrap());
    let on_views =
        activity["intervals"].as_array().unwrap().iter().map(|interval| interval["on_views"].as_u64().unwrap());
    assert_eq!(on_views.sum::<u64>(), 1);
}

/// The dashboard's types are made from this copy. `UPDATE_EXPECTED=1` rewrites it.
#[test]
fn the_dashboards_copy_of_the_api_document_is_current() {
    let (served, copy) =
        (Server::start().get("/openapi.json"), Path::new(env!("CARGO_MANIFEST_DIR")).join("web/openapi.json"));
    if std::env::var_os("UPDATE_EXPECTED").is_some() {
        std::fs::write(&copy, format!("{served:#}\n")).unwrap();
    }
    assert!(
        served == serde_json::from_slice::<serde_json::Value>(&std::fs::read(copy).unwrap()).unwrap(),
        "it is stale"
    );
}
