//! Named tokens, their roles, and a board's link. `outside/test_tokens.py` has the PostgreSQL port and HTTPS.

use serde_json::{Value, json};

use crate::support::{Client, Server, eventually, files_in};

const FLAGS: [&str; 4] = ["--token", "root", "--read-token", "look"];

fn bearing(server: &Server, token: &str) -> Client {
    server.with_header("authorization", &format!("Bearer {token}"))
}

fn token(server: &Server, request: Value) -> String {
    bearing(server, "root").call("POST", "admin/tokens", request).ok()["token"].as_str().unwrap().to_owned()
}

#[test]
fn each_role_may_do_what_those_below_it_may() {
    let server = Server::with(&FLAGS);
    bearing(&server, "root").create_sales(10);
    for (role, allowed) in [("reader", 1), ("writer", 4), ("admin", 6)] {
        let client = bearing(&server, &token(&server, json!({ "name": role, "role": role })));
        let replies = [
            client.sql("select count(*) from sales"),
            client.sql("delete from sales where id = 1"),
            client.load("more", "a\n1\n"),
            client.call("PUT", "boards/b", json!({ "source": "select * from sales" })),
            client.call("POST", "admin/reselect", json!({ "wait": true })),
            client.send("GET", "admin/tokens", ""),
        ];
        let expected: [u16; 6] = std::array::from_fn(|place| if place < allowed { 200 } else { 403 });
        assert_eq!(replies.map(|reply| reply.status), expected, "{role}");
        assert_eq!(client.get("access")["role"], role);
    }
}

#[test]
fn a_named_reader_does_not_see_what_others_asked() {
    let server = Server::with(&FLAGS);
    let root = bearing(&server, "root");
    root.create_sales(10);
    root.sql("select count(*) from sales where amount = 424242").ok();
    root.reselect(json!({}));
    let reader = bearing(&server, &token(&server, json!({ "name": "ann", "role": "reader" })));
    for path in ["workload", "admin/decisions", "admin/jobs", "mining/models"] {
        assert_eq!(reader.send("GET", path, "").status, 403, "{path}");
    }
    assert!(bearing(&server, "look").get("workload").to_string().contains("424242"));
}

#[test]
fn a_token_is_stored_hashed_and_ends_when_it_is_revoked_or_expires() {
    let server = Server::with(&FLAGS);
    let secret = token(&server, json!({ "name": "ann", "role": "writer" }));
    let add = |request| bearing(&server, "root").call("POST", "admin/tokens", request);
    add(json!({ "name": "ann", "role": "reader" })).refused(409, &["ann"]);
    add(json!({ "name": "bo", "role": "reader", "expires": "soon" })).refused(400, &["soon"]);
    let server = server.restart_with("KILL", &FLAGS);
    let root = bearing(&server, "root");
    assert_eq!(bearing(&server, &secret).get("access")["name"], "ann");
    let mut stored: String = root.get("admin/tokens").to_string() + &server.log();
    for file in files_in(&server.data()) {
        stored += &String::from_utf8_lossy(&std::fs::read(file).unwrap_or_default());
    }
    assert!(stored.contains("ann") && !stored.contains(&secret));

    root.send("DELETE", "admin/tokens/ann", "").ok();
    assert_eq!(bearing(&server, &secret).sql("select 1").status, 401);
    let brief = bearing(&server, &token(&server, json!({ "name": "bo", "role": "reader", "expires": "1s" })));
    eventually("it expires", || brief.sql("select 1").status == 401);
}

#[test]
fn a_link_opens_its_board_and_nothing_else() {
    let server = Server::with(&FLAGS);
    let root = bearing(&server, "root");
    root.create_sales(400);
    let board = json!({
        "source": "select * from sales",
        "measures": { "mean": "avg(amount)" },
        "tiles": [{ "kind": "bars", "by": ["shop"], "measures": ["mean"], "limit": 1 }],
    });
    for name in ["shown", "other"] {
        root.call("PUT", &format!("boards/{name}"), board.clone()).ok();
    }
    let link = bearing(&server, &token(&server, json!({ "name": "link", "role": "reader", "board": "shown" })));
    let data = link.call("POST", "boards/shown/data", json!({})).ok();
    assert_eq!(data["tiles"][0]["rows"], json!([[39, 219.0]]));
    assert!(!data.to_string().contains("day") && data["tiles"][0]["sql"].is_null(), "{data}");
    assert_eq!(
        link.call("POST", "boards/shown/drivers", json!({ "measure": "mean" })).ok()["features"],
        json!(["shop"])
    );

    let hidden = json!([{ "column": "day", "in": [1] }]);
    for (path, body) in [
        ("boards/shown/data", json!({ "filters": hidden })),
        ("boards/shown/values", json!({ "column": "day" })),
        ("boards/shown/values", json!({ "column": "shop", "filters": hidden })),
        ("boards/shown/drivers", json!({ "measure": "mean", "features": ["day"] })),
        ("boards/other/data", json!({})),
    ] {
        assert_eq!(link.call("POST", path, body).status, 403, "{path}");
    }

    let mut open = Vec::new();
    for (path, operations) in server.get("/openapi.json")["paths"].as_object().unwrap() {
        for method in operations.as_object().unwrap().keys() {
            let concrete = path.replace("{name}", "shown").replace("{id}", "1");
            if link.send(&method.to_uppercase(), &concrete, if method == "get" { "" } else { "{}" }).status != 403 {
                open.push(format!("{method} {}", path.trim_start_matches("/api/v1")));
            }
        }
    }
    open.sort();
    let of_board = ["data", "drivers", "values"].map(|route| format!("post /boards/{{name}}/{route}"));
    assert_eq!(open[..3], ["get /access", "get /boards/{name}", "get /healthz"]);
    assert_eq!(open[3..], of_board);

    root.send("DELETE", "boards/shown", "").ok();
    root.call("PUT", "boards/shown", board).ok();
    assert_eq!(link.send("GET", "boards/shown", "").status, 401);
}
