//! Files as people save them.

use std::io::Write;

use serde_json::{Value, json};

use crate::support::{Client, Server};

const CLEAN: &str =
    "Zip,Name,Amount,Sold,Count\n01234,Zoë,1234.50,2024-03-25,7\n90210,\"Smith, J\",-0.10,2024-12-01,\n";

fn contents(client: &Client, file: impl AsRef<[u8]>, options: &str) -> Value {
    client.load(&format!("t?mode=replace&{options}"), file).ok();
    let reply = client.sql("select * from t").ok();
    json!([reply["columns"], reply["rows"]])
}

fn rows(client: &Client, file: impl AsRef<[u8]>, options: &str) -> Value {
    contents(client, file, options)[1].take()
}

fn workbook(sheet_rows: &str) -> Vec<u8> {
    const RELATIONSHIPS: &str = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let related = |kind: &str, target: &str| {
        format!(
            r#"<Relationships><Relationship Id="r" Type="{RELATIONSHIPS}/{kind}" Target="{target}"/></Relationships>"#
        )
    };
    let mut archive = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for (name, xml) in [
        ("_rels/.rels", related("officeDocument", "xl/workbook.xml")),
        ("xl/_rels/workbook.xml.rels", related("worksheet", "worksheets/sheet1.xml")),
        (
            "xl/workbook.xml",
            format!(
                r#"<workbook xmlns:r="{RELATIONSHIPS}"><sheets><sheet name="Sales" sheetId="1" r:id="r"/></sheets></workbook>"#
            ),
        ),
        (
            "xl/styles.xml",
            r#"<styleSheet><cellXfs><xf numFmtId="0"/><xf numFmtId="14"/></cellXfs></styleSheet>"#.to_owned(),
        ),
        ("xl/worksheets/sheet1.xml", format!("<worksheet><sheetData>{sheet_rows}</sheetData></worksheet>")),
    ] {
        archive.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(xml.as_bytes()).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

#[test]
fn every_usual_spelling_loads_like_the_clean_file() {
    let server = Server::start();
    let clean = contents(&server, CLEAN, "");
    assert_eq!(
        clean[1],
        json!([["01234", "Zoë", "1234.50", "2024-03-25", 7], ["90210", "Smith, J", "-0.10", "2024-12-01", null]])
    );

    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(CLEAN.as_bytes()).unwrap();
    let text = |text: &str| format!(r#"<c t="inlineStr"><is><t>{text}</t></is></c>"#);
    let sheet = [
        text("Sales report"),
        ["Zip", "Name", "Amount", "Sold", "Count"].map(text).concat(),
        text("01234") + &text("Zoë") + r#"<c><v>1234.5</v></c><c s="1"><v>45376</v></c><c><v>7</v></c>"#,
        text("90210") + &text("Smith, J") + &text("-0.10") + r#"<c s="1"><v>45627</v></c>"#,
    ];
    let objects = [
        r#"{"Zip": "01234", "Name": "Zo\u00eb", "Amount": 1234.50, "Sold": "2024-03-25", "Count": 7}"#,
        r#"{"Name": "Smith, J", "Zip": "90210", "Amount": -0.10, "Sold": "2024-12-01"}"#,
    ];
    let spellings: Vec<(&str, Vec<u8>)> = vec![
        ("byte-order mark, CRLF", format!("\u{feff}{}", CLEAN.replace('\n', "\r\n")).into()),
        ("CR, no final line end", CLEAN.trim_end().replace('\n', "\r").into()),
        ("UTF-16", format!("\u{feff}{CLEAN}").encode_utf16().flat_map(u16::to_le_bytes).collect()),
        ("UTF-16 without a mark", CLEAN.encode_utf16().flat_map(u16::to_be_bytes).collect()),
        ("Windows-1252", encoding_rs::WINDOWS_1252.encode(CLEAN).0.into()),
        ("title and empty rows", format!("Sales report,,,,\n\n{}\n,,,,\n", CLEAN.replace("7\n", "7\n\n")).into()),
        ("German", "sep=;\nZip;Name;Amount;Sold;Count\n01234;Zoë;1.234,50;25.03.2024;7\n90210;Smith, J;-0,10;01.12.2024;NA\n".into()),
        ("American", "Zip\tName\tAmount\tSold\tCount\n01234\tZoë\t$1,234.50\t3/25/2024\t7\n90210\tSmith, J\t($0.10)\t12/1/2024\tNULL\n".into()),
        ("padded", " Zip | Name | Amount | Sold | Count \n01234 | Zoë | 1 234.50 | 25 Mar 2024 | 7\n90210 | Smith, J | -0.1 | Dec 1, 2024 | \n".into()),
        ("gzip", gzip.finish().unwrap()),
        ("zstd", zstd::encode_all(CLEAN.as_bytes(), 1).unwrap()),
        ("NDJSON", objects.join("\n").into()),
        ("JSON array", format!("[\n{}\n]", objects.join(",\n")).into()),
        ("xlsx", workbook(&sheet.map(|cells| format!("<row>{cells}</row>")).concat())),
    ];
    for (name, file) in spellings {
        assert_eq!(contents(&server, file, ""), clean, "{name}");
    }
}

#[test]
fn values_keep_what_they_say() {
    let server = Server::start();
    assert_eq!(
        rows(&server, "a,b,c\n1,\"\",\"x \"\"y\"\"\nz\"\n2,,NULL\n", ""),
        json!([[1, "", "x \"y\"\nz"], [2, null, null]])
    );
    assert_eq!(rows(&server, "country,n\nNA,NA\nDE,1\n", ""), json!([["NA", null], ["DE", 1]]));
    assert_eq!(
        rows(&server, "a,b\n12345678901234567.89,99999999999999999999\n", ""),
        json!([["12345678901234567.89", "99999999999999999999"]])
    );
    assert_eq!(
        rows(&server, "x,t\n1e-3,2024-01-01T01:00:00+01:00\nNaN,\n", ""),
        json!([[0.001, "2024-01-01T00:00:00Z"], ["NaN", null]])
    );
    assert_eq!(rows(&server, "1,2\n3,4\n", "header=false&types=column2:VARCHAR"), json!([[1, "2"], [3, "4"]]));
    let repeated = contents(&server, "a,A,,b\n1,2,3,4\n", "");
    assert_eq!(
        repeated[0].as_array().unwrap().iter().map(|column| &column["name"]).collect::<Vec<_>>(),
        ["a", "A_2", "column3", "b"]
    );
    assert!(server.load("report", "a,b\nx,1\nTotal,1\n").ok()["warnings"][0].as_str().unwrap().contains("total"));
    server.load("late", format!("n\n{}0.25\n", "1\n".repeat(300_000))).ok();
    assert_eq!(server.rows("select sum(n) from late"), json!([["300000.25"]]));
}

#[test]
fn an_ambiguous_file_names_the_option_that_settles_it() {
    let server = Server::start();
    let (dates, numbers) = ("d\n01/02/2024\n", "n;m\n1.234;1\n");
    server.load("t", dates).refused(400, &["01/02/2024", "line 2", "date_order"]);
    server.load("t", numbers).refused(400, &["1.234", "decimal"]);
    let dry_run = server.load("t?dry_run=true&date_order=mdy", dates).ok();
    assert_eq!(dry_run["columns"], json!([{ "name": "d", "type": "DATE" }]));
    assert_eq!(server.get("tables")["tables"], json!([]));
    assert_eq!(rows(&server, dates, "date_order=dmy"), json!([["2024-02-01"]]));
    assert_eq!(rows(&server, dates, "date_order=mdy"), json!([["2024-01-02"]]));
    assert_eq!(rows(&server, numbers, "decimal=comma"), json!([[1234, 1]]));
}

#[test]
fn a_broken_file_names_its_line_and_changes_nothing() {
    let server = Server::start();
    server.load("t", "a,b\n1,2\n").ok();
    let late = format!("a,b\n{}", "1,2\n".repeat(20_000));
    server.load("t", format!("{late}1,x\n")).refused(400, &["line 20002", "\"b\"", "\"x\""]);
    server.load("t?mode=replace", "a,b\n1,2,3\n4,5,6\n").refused(400, &["line 2"]);
    server.load("t", "a,b\n1,\"2\n3,4\n").refused(400, &["line 2", "quote"]);
    server.load("t", "{\"a\": 1}\n{\"a\": }\n").refused(400, &["line 2"]);
    server.load("t", "a,bb\n1,2\n").refused(400, &["bb"]);
    server.load("t", b"PAR1\x15 cut short").refused(400, &["Parquet"]);
    server.load("t", "").refused(400, &["empty"]);
    server.load("t?mode=replace", b"a\n\xff\n\xc3\xa9\n").refused(400, &["line 2", "UTF-8"]);
    assert_eq!(server.rows("select * from t"), json!([[1, 2]]));
    assert_eq!(server.data_files().len(), 1);
}

#[test]
fn an_append_matches_by_name_and_widens() {
    let server = Server::start();
    server.sql("create table t (k varchar, n int, d date)").ok();
    server.load("t", "k,n,d\n1,2,2024-01-01\n").ok();
    server.pin("select k, sum(n) from t group by k");
    server.load("t", "D,N,K\n2024-01-02 10:00:00,3000000000,007\n").ok();
    let warnings = server.load("t", "n\n0.5\n").ok()["warnings"].to_string();
    assert!(warnings.contains("from BIGINT to DECIMAL") && warnings.contains("NULL in the new rows"), "{warnings}");
    let all = json!([
        [null, "0.5", null],
        ["1", "2.0", "2024-01-01T00:00:00"],
        ["007", "3000000000.0", "2024-01-02T10:00:00"]
    ]);
    assert_eq!(server.rows("select * from t order by n"), all);
    server.settle();
    assert_eq!(server.rows_from_view("select sum(n) from t"), json!([["3000000002.5"]]));

    server.load("blank", "a,b\n1,\n").ok();
    server.load("blank", "a,b\n9007199254740993,5\n").ok();
    assert_eq!(server.rows("select sum(b) from blank"), json!([[5]]));
    server.load("blank", "a\n1e-3\n").refused(400, &["lose digits"]);
}
