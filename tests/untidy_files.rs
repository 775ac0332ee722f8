//! Text files with more in them than a table, or with values that only a person would read right.
//! `outside/test_files.py` has the files that other programs write.

use serde_json::{Value, json};

use crate::support::Server;

/// Each case is a file, the rows that it stands for, and a part of the warning that it must give, if any.
#[track_caller]
fn check(cases: &[(&str, Value, &str)]) {
    let server = Server::start();
    for (file, rows, warning) in cases {
        let (options, file) = file.strip_prefix('?').and_then(|own| own.split_once(' ')).unwrap_or(("", file));
        let warnings = server.load(&format!("t?mode=replace&{options}"), file).ok()["warnings"].to_string();
        assert_eq!(server.rows("select * from t"), *rows, "{file:?}: {warnings}");
        assert!(if warning.is_empty() { warnings == "[]" } else { warnings.contains(warning) }, "{file:?}: {warnings}");
    }
}

#[test]
fn the_table_is_found_among_titles_notes_and_totals() {
    let two = || json!([["a", 1], ["b", 2]]);
    check(&[
        ("Sales by year\nshop,2023,2024\na,1,2\nb,3,4\n", json!([["a", 1, 2], ["b", 3, 4]]), "under a title"),
        ("Account,DE12\nPeriod,May\n\nk,n\na,1\nb,2\n", two(), "under a title"),
        ("k,n,,\na,1,,ask Bo\nb,2,,\n", two(), "beside the table"),
        ("a,1\nb,2\n", two(), "no header"),
        ("k,n\na,1\nb,2\nTotal:,3\n", two(), "left out as a total"),
        ("k,n\na,1\nb,2\n\nSource: the shop's till\n", two(), "left out as notes"),
        ("k,n\na,1\nk,n\nb,2\n", two(), "comes again"),
        ("k,n\n,(kg)\na,1\nb,2\n", two(), "units"),
        ("k,n,m\n,kg,\na,1,2\n", json!([["a", 1, 2]]), "units"),
        ("?footer=1 k,n\na,1\nb,2\nc,9\n", two(), ""),
        ("?footer=0 k,n\na,1\nTotal,1\n", json!([["a", 1], ["Total", 1]]), "total"),
        // A firm of that name: its number is no sum.
        ("k,n\nShell,1\nBP,2\nTotal,7\n", json!([["Shell", 1], ["BP", 2], ["Total", 7]]), "was loaded"),
        ("k,n,m\na,1,2\nb,3\n", json!([["a", 1, 2], ["b", 3, null]]), "fewer fields"),
    ]);
}

#[test]
fn quotes_and_escapes_lose_no_row() {
    check(&[
        ("k\tn\n\"a\t1\nb\t2\nc\"\t3\n", json!([["\"a", 1], ["b", 2], ["c\"", 3]]), "quote"),
        ("k\tn\n\"Best\" buy\t1\n", json!([["\"Best\" buy", 1]]), "quote"),
        ("k,n\n\"27\\\" wide\",1\n", json!([["27\" wide", 1]]), "backslash"),
        ("k,n\n\"C:\\\",1\n", json!([["C:\\", 1]]), ""),
        ("?quote=' k,n\n'a,b',1\n", json!([["a,b", 1]]), ""),
        ("?quote=none k,n\n\"a,1\n", json!([["\"a", 1]]), ""),
        ("?escape=%5C k,n\na\\,b,1\n", json!([["a,b", 1]]), ""),
    ]);
}

#[test]
fn numbers_and_dates_are_read_as_they_are_meant() {
    check(&[
        ("tags,price\n\"1,2\",1.659\n3,2.749\n", json!([["1,2", "1.659"], ["3", "2.749"]]), "commas"),
        ("p\n9%\n12.5%\n", json!([["0.090"], ["0.125"]]), "fractions"),
        (
            "k,v\na,\" $ 1,200.00 \"\nb, $ -   \nc, $ (3.50)\n",
            json!([["a", "1200.00"], ["b", "0.00"], ["c", "-3.50"]]),
            "$",
        ),
        ("v\nEUR 5.25\n7.00 EUR\n", json!([["5.25"], ["7.00"]]), "EUR"),
        ("v\n1\n#DIV/0!\n..\n", json!([[1], [null], [null]]), "read as NULL"),
        ("d\n2024-05-06\n0000-00-00\n", json!([["2024-05-06"], [null]]), "read as NULL"),
        ("v\nsoon\n1\n2\n3\n", json!([["soon"], ["1"], ["2"], ["3"]]), "soon"),
        ("region,n\nNA,1\nEMEA,NA\n", json!([["NA", 1], ["EMEA", null]]), "kept as text"),
        ("ok\nt\nf\n", json!([[true], [false]]), ""),
    ]);
}

#[test]
fn rows_are_found_in_json_of_other_shapes() {
    let two = || json!([["a", 1], ["b", 2]]);
    check(&[
        (r#"{"next": null, "data": [{"k": "a", "n": 1}, {"k": "b", "n": 2}]}"#, two(), "\\\"data\\\""),
        (r#"?records=x.rows {"x": {"rows": [{"k": "a", "n": 1}, {"k": "b", "n": 2}]}}"#, two(), ""),
        (r#"{"k": {"0": "a", "1": "b"}, "n": {"0": 1, "1": 2}}"#, two(), "pandas"),
        (r#"{"id": 7, "lines": [{"n": 1}]}"#, json!([[7, r#"[{"n": 1}]"#]]), ""),
        ("{\"x\": NaN}\n{\"x\": 0.5}\n", json!([[null], [0.5]]), "NaN"),
        ("{\"x\": \"1\"}\n{\"x\": \"2\"}\n", json!([["1"], ["2"]]), "makes numbers"),
        ("{\"x\": 1}\n{\"x\": \"2\"}\n", json!([["1"], ["2"]]), "line 2 is a JSON string"),
        (r#"[{"x": "02134"}, {"x": "94105"}]"#, json!([["02134"], ["94105"]]), ""),
        (r#"[{"x": "1"}, {"x": "2"}, {"x": "soon"}]"#, json!([["1"], ["2"], ["soon"]]), "soon"),
        (r#"[{"x": "12/31/2024"}]"#, json!([["12/31/2024"]]), "makes dates"),
        (r#"?types=x:BIGINT [{"x": "1,200"}]"#, json!([[1_200]]), ""),
        (r#"?types=x:DATE [{"x": "1/2/2024"}, {"x": "12/31/2024"}]"#, json!([["2024-01-02"], ["2024-12-31"]]), ""),
    ]);
    Server::start().load("t?types=x:DATE", r#"[{"x": "1/2/2024"}]"#).refused(400, &["ambiguous", "date_order"]);
}

#[test]
fn an_append_changes_no_stored_value_and_no_new_one() {
    let server = Server::start();
    server.load("spans", "id,until\n1,9999-12-31 00:00:00\n").ok();
    let warnings = server.load("spans", "id,until\n2,2024-01-01 00:00:00.1234567\n").ok()["warnings"].to_string();
    assert!(warnings.contains("microseconds"), "{warnings}");
    assert_eq!(
        server.rows("select until from spans order by id"),
        json!([["9999-12-31T00:00:00"], ["2024-01-01T00:00:00.123456"]])
    );

    server.load("zips", "zip\n94105\n").ok();
    server.load("zips", "zip\n02134\n").refused(400, &["02134", "BIGINT"]);
    server.load("notes", "v\nsoon\n").ok();
    server.load("notes", "v\n5%\n").ok();
    assert_eq!(server.rows("select v from notes order by 1"), json!([["5%"], ["soon"]]));
    server.load("german", "k;v\na;1.234,5\n").ok();
    server.load("german", "k;v\nb;2.500\n").ok();
    assert_eq!(server.rows("select sum(v) from german"), json!([[3_734.5]]));

    server.load("zips", "zip,city\n10001,NYC\n").refused(400, &["city"]);
    server.load("zips?add_columns=true", "zip,city\n10001,NYC\n").ok();
    let server = server.restart("KILL");
    assert_eq!(server.rows("select * from zips order by 1"), json!([[10_001, "NYC"], [94_105, null]]));
}

#[test]
fn a_dry_run_shows_the_first_rows() {
    let server = Server::start();
    let reply = server.load("t?dry_run=true", format!("k,n\n{}", "a,1.50\n".repeat(30))).ok();
    assert_eq!(json!([reply["rows_added"], reply["preview"]]), json!([30, vec![("a", "1.50"); 20]]));
}

/// A file is cut into chunks for the cores, wherever its quotes and line ends fall.
#[test]
fn a_large_file_with_line_ends_in_its_fields_loads_as_written() {
    let (server, mut dice) = (Server::start(), fastrand::Rng::with_seed(7));
    let mut note =
        || (0..dice.usize(1..60)).map(|_| dice.choice(["x", "\"", ",", "\n", "\r\n", "é"]).unwrap()).collect();
    let notes: Vec<String> = (0..60_000).map(|_| note()).collect();
    let line = |(id, note): (usize, &String)| format!("{id},\"{}\"\r\n", note.replace('"', "\"\""));
    server.load("t", format!("id,note\r\n{}", notes.iter().enumerate().map(line).collect::<String>())).ok();
    let stored = server.rows("select string_agg(note, '|' order by id) from t");
    assert!(stored[0][0] == notes.join("|"));
}

#[test]
fn scraps_of_dates_and_numbers_are_loaded_or_refused() {
    let (server, mut dice) = (Server::start(), fastrand::Rng::with_seed(11));
    let scraps: Vec<&str> =
        "2024|12|1|0|00|-|/|.|:|,|;| |\t|\n|\n|\r|\"|\\|é|€|−|\u{a0}|T|Z|+|e|PM|Mar|Mon|st|(|)|%|$|EUR|Total|NA|'"
            .split('|')
            .collect();
    let mut text = |most| (0..dice.usize(1..most)).map(|_| scraps[dice.usize(..scraps.len())]).collect::<String>();
    // A column is no longer examined once it is plainly text, so these are many and short.
    let mut row =
        || (0..2_000).map(|_| format!("\"{}\"", text(12).replace('"', ""))).collect::<Vec<_>>().join(",") + "\n";
    server
        .load("t?dry_run=true&header=false&decimal=point&date_order=dmy", (0..20).map(|_| row()).collect::<String>())
        .ok();
    for file in (0..400).map(|_| text(60)) {
        let reply = server.load("t?dry_run=true", &file);
        assert!([200, 400].contains(&reply.status), "{file:?}: {}", reply.text());
    }
}
