//! Restarts, kills, failed writes, damaged files, backups, and changes beside readers.

use std::path::Path;
use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::thread::scope;

use serde_json::json;
use tempfile::TempDir;

use crate::support::{Server, binary, eventually, files_in, flip_a_byte, is_routed, tessera};

const BY_REGION: &str = "select region, sum(amount), count(distinct region || day) from sales join shops on shop = shops.id group by 1 order by 1";
const TOTALS: &str = "select count(*), sum(amount) from sales where day >= 0";
/// Ten rows whose amounts cancel, so that half a batch shows in the sum.
const BATCH: &str = "shop,day,amount\n1,1,5\n2,2,5\n3,3,5\n4,4,5\n5,5,5\n6,6,5\n7,7,5\n8,8,5\n9,9,5\n1,2,-45\n";

fn with_a_view(rows: u32) -> Server {
    let server = Server::start();
    server.create_sales(rows);
    server.pin("select shop, day, sum(amount) from sales group by 1, 2");
    server
}

fn refusal_to_serve(data: &Path) -> String {
    let output = tessera().args(["serve", "--listen", "127.0.0.1:0", "--data"]).arg(data).output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    String::from_utf8_lossy(&output.stderr).into_owned()
}

#[test]
fn tables_workload_and_views_survive_a_restart() {
    let server = with_a_view(2_000);
    server.teach([(BY_REGION, 7)]);
    server.reselect(json!({}));
    let answer = server.rows_from_view(BY_REGION);
    assert!(refusal_to_serve(&server.data()).contains("in use by another server"));
    let before = ["tables", "workload", "views"].map(|path| server.get(path));
    let server = server.restart("TERM");
    assert_eq!(["tables", "workload", "views"].map(|path| server.get(path)), before);
    assert_eq!(server.rows_from_view(BY_REGION), answer);
    // Bitmaps of text must go on with the numbers that they had.
    server.load("sales", "shop,day,amount\n1,1,0\n1,500,0\n").ok();
    assert_ne!(server.rows_from_view(BY_REGION), answer);
}

#[test]
fn a_kill_loses_no_acknowledged_write_and_tears_no_other() {
    let mut server = with_a_view(3_000);
    let mut expected = server.rows(TOTALS)[0].clone();
    // Appends run beside builds and, every few appends, compaction.
    for appends_before_the_kill in [1, 7, 9, 18] {
        let acknowledged = AtomicU64::new(0);
        scope(|threads| {
            threads.spawn(|| {
                while server
                    .try_send("POST", "tables/sales/rows", BATCH.as_bytes())
                    .is_ok_and(|reply| reply.status == 200)
                {
                    acknowledged.fetch_add(1, SeqCst);
                }
            });
            let pin = json!({ "sql": "select day, sum(amount) from sales group by 1", "wait": true }).to_string();
            let client = server.client.clone();
            threads.spawn(move || while client.try_send("POST", "admin/views", pin.as_bytes()).is_ok() {});
            eventually("appends are acknowledged", || acknowledged.load(SeqCst) >= appends_before_the_kill);
            server.signal("KILL");
        });
        server = server.restart("0");
        let found = server.rows_from_view(TOTALS)[0].clone();
        let batches = (found[0].as_u64().unwrap() - expected[0].as_u64().unwrap()) as f64 / 10.0;
        assert!([0.0, 1.0].contains(&(batches - acknowledged.into_inner() as f64)), "{expected} became {found}");
        assert_eq!(found[1], expected[1]);
        expected = found;
    }
}

#[test]
fn readers_beside_writers_see_whole_changes_and_small_files_are_joined() {
    let server = with_a_view(3_000);
    let (sum, done) = (server.rows(TOTALS)[0][1].clone(), AtomicBool::new(false));
    scope(|threads| {
        threads.spawn(|| {
            (0..30).for_each(|_| drop(server.load("sales", BATCH).ok()));
            done.store(true, SeqCst);
        });
        while !done.load(SeqCst) {
            let reply = server
                .sql(&format!("select *, (select count(*) from sales where id is null or id >= 0) from ({TOTALS})"))
                .ok();
            assert_eq!((&reply["rows"][0][1], &reply["rows"][0][0]), (&sum, &reply["rows"][0][2]));
            assert!(reply["routes"].as_array().unwrap().iter().any(|route| route["view"] == "v1"));
        }
    });
    eventually("small files are joined", || server.data_files().len() <= 1 + 16 + 6);
    assert_eq!(server.rows_from_view(TOTALS), json!([[3_300, sum]]));
}

#[test]
fn an_append_during_a_build_is_counted_once() {
    let server = Server::start();
    server.create_sales(200_000);
    let job = server
        .call("POST", "admin/views", json!({ "sql": "select id % 1000, day, sum(amount) from sales group by 1, 2" }))
        .json();
    let mut appended = 0;
    while server.get(&format!("admin/jobs/{}", job["id"]))["state"] == "running" {
        appended += server.load("sales", BATCH).ok()["rows_added"].as_u64().unwrap();
    }
    assert!(appended > 0);
    assert_eq!(server.rows_from_view(TOTALS)[0][0], 200_000 + appended);
}

#[test]
fn an_append_touches_only_its_fragments() {
    let server = Server::start();
    server.create_sales(4_000);
    server.teach([("select sum(amount) from sales where shop = 3", 5)]);
    server.pin("select shop, day, sum(amount) from sales group by 1, 2");
    let (files, fragments) = (server.data_files(), server.views()[0]["fragments"].as_array().unwrap().clone());
    server.sql("insert into sales values (0, 3, 500, 1)").ok();
    let after = server.views()[0]["fragments"].as_array().unwrap().clone();
    assert!(fragments.len() > 4);
    assert_eq!(fragments.iter().zip(&after).filter(|(before, after)| before != after).count(), 1);
    assert!(files.iter().all(|file| file.exists()));
    assert_eq!(server.rows_from_view("select sum(amount) from sales where day = 500"), json!([[1]]));
}

#[test]
fn a_dimension_change_takes_only_its_own_views_out_of_service() {
    let server = with_a_view(500);
    server.pin(BY_REGION);
    server.sql("insert into shops values (1, 'twin')").ok();
    eventually("the view says why", || {
        server.views()[1]["out_of_service"].as_str().is_some_and(|why| why.contains("not unique"))
    });
    assert!(is_routed(&server.sql(TOTALS).ok()));
    server.sql("delete from shops where region = 'twin'").ok();
    server.settle();
    server.rows_from_view(BY_REGION);
}

#[test]
fn a_failed_write_is_reported_and_loses_nothing() {
    // A limit on file size fails writes just as a full disk does, and needs no privileges.
    let mut limited = Command::new("sh");
    limited.args(["-c", "ulimit -f 1024 && exec \"$0\" serve"]).arg(binary());
    let server = Server::spawn(limited, Arc::new(TempDir::new().unwrap()));
    server.create_sales(100);
    server.pin(TOTALS);
    let (before, files) = (server.rows(TOTALS), server.data_files());
    server.load("sales", format!("id\n{}", "1234567\n".repeat(200_000))).refused(507, &["full"]);
    server
        .sql("insert into sales (id) select cast(random() * 1e18 as bigint) from range(200000)")
        .refused(507, &["full"]);
    assert_eq!((server.rows_from_view(TOTALS), server.data_files()), (before.clone(), files));

    // With a file in the folder's place, every write fails that is too large for the log.
    let (folder, aside) = (server.data().join("files"), server.data().join("aside"));
    std::fs::rename(&folder, &aside).unwrap();
    std::fs::write(&folder, "").unwrap();
    server.load("sales", format!("id\n{}", "1\n".repeat(5_000))).refused(500, &[]);
    std::fs::remove_file(&folder).unwrap();
    std::fs::rename(&aside, &folder).unwrap();
    let server = server.restart("KILL");
    assert_eq!(server.rows(TOTALS), before);
}

#[test]
fn sigterm_lets_a_running_request_finish() {
    let mut server = Server::start();
    scope(|threads| {
        let request = threads.spawn(|| server.sql("create table t as select value from range(1500000)").ok());
        eventually("the request runs", || {
            server.send("GET", "/metrics", "").text().contains("tessera_queries_running 1")
        });
        server.signal("TERM");
        assert_eq!(request.join().unwrap()["rows"], json!([[1_500_000]]));
    });
    assert_eq!(server.wait().code(), Some(0));
}

#[test]
fn a_damaged_view_is_rebuilt_and_a_damaged_table_is_named() {
    let server = Server::start();
    server.create_sales(2_000);
    let table_files = server.data_files();
    server.pin(TOTALS);
    let answer = server.rows(TOTALS);
    let view_file = server.data_files().into_iter().find(|file| !table_files.contains(file)).unwrap();
    let server = server.restart("TERM");
    flip_a_byte(&view_file);
    assert_eq!(server.rows(TOTALS), answer);
    eventually("the view is rebuilt", || !view_file.exists() && is_routed(&server.sql(TOTALS).ok()));
    assert_eq!(server.rows_from_view(TOTALS), answer);

    let largest = table_files.iter().max_by_key(|file| file.metadata().unwrap().len()).unwrap();
    flip_a_byte(largest);
    server.on_base(TOTALS).refused(500, &["sales", largest.file_name().unwrap().to_str().unwrap()]);
}

#[test]
fn a_newer_format_is_refused_untouched() {
    let mut server = with_a_view(10);
    server.signal("TERM");
    server.wait();
    rusqlite::Connection::open(server.data().join("catalog.sqlite"))
        .unwrap()
        .pragma_update(None, "user_version", 99)
        .unwrap();
    let contents = || {
        [files_in(&server.data()), server.data_files()]
            .concat()
            .into_iter()
            .map(|file| (std::fs::read(&file).ok(), file))
            .collect::<Vec<_>>()
    };
    let before = contents();
    assert!(refusal_to_serve(&server.data()).contains("format 99"));
    assert!(contents() == before);
}

#[test]
fn a_backup_of_a_changing_warehouse_opens_whole() {
    let server = with_a_view(3_000);
    let (sum, done) = (server.rows(TOTALS)[0][1].clone(), AtomicBool::new(false));
    let copy = scope(|threads| {
        threads
            .spawn(|| (0..200).take_while(|_| !done.load(SeqCst)).for_each(|_| drop(server.load("sales", BATCH).ok())));
        eventually("appends have begun", || server.get("tables/sales")["rows"].as_u64() > Some(3_050));
        let copy = Server::on_a_backup_of(&server.data());
        done.store(true, SeqCst);
        copy
    });
    let totals = copy.rows_from_view(TOTALS);
    assert!(totals[0][0].as_u64() > Some(3_050) && totals[0][1] == sum, "{totals}");
}

/// Each fixture was written by the first release of its format, and is never written again.
fn opened_fixture(format: u8) -> Server {
    Server::on_a_backup_of(&Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/fixtures/format-{format}")))
}

#[test]
fn a_format_1_folder_opens_whole() {
    let server = opened_fixture(1);
    let sql = "select region, year(sold), sum(price), count(distinct buyer) from sales join shops on shop = id where qty > 0 group by 1, 2 order by 1";
    assert_eq!(server.rows_from_view(sql), json!([["E", 2024, "375.00", 3], ["W", 2024, "377.50", 4]]));
    assert_eq!(server.get("workload")["queries"][0]["frequency"], 6);
    assert_eq!(server.get("admin/decisions")["decisions"].as_array().unwrap().len(), 1);
    assert_eq!(server.get("admin/tuning")["budget_bytes"], 5_000_000);
    assert_eq!(server.get("tables/sales")["columns"][0], json!({ "name": "Shop", "type": "INTEGER" }));
    server.sql("insert into sales values (1, '2024-05-01', 1, 1.00, 'b2'), (1, '2024-05-01', 1, 1.00, 'newer')").ok();
    assert_eq!(server.rows_from_view(sql)[0], json!(["E", 2024, "377.00", 4]));
}

#[test]
fn a_format_2_folder_opens_whole() {
    let server = opened_fixture(2);
    let sql =
        "select count(*), sum(price), count(distinct shop) from sales where buyer = 'b2' and sold >= '2024-01-10'";
    assert_eq!(server.rows_from_view(sql), json!([[96, "120.00", 1]]));
    let [tree, rules, baskets] = [1, 2, 3].map(|model| server.get(&format!("mining/models/{model}")));
    assert_eq!(tree["tree"]["split"]["yes"], json!({ "rows": 300, "class": "E", "counts": [0, 300] }));
    assert_eq!(rules["predict_sql"], "CASE WHEN \"Shop\" <= 1 THEN 'E' ELSE 'W' END");
    assert_eq!(baskets["itemsets"][2], json!({ "items": ["jam", "tea"], "count": 2 }));
    assert_eq!(server.get("mining/models")["models"].as_array().unwrap().len(), 3);
}

fn has_every_type(server: &Server) {
    let numbers =
        "select flag, i8, i16, i32, i64, u8, u16, u32, u64, f32, f64 from kinds where flag is not false order by flag";
    assert_eq!(server.rows(numbers), json!([[true, -8, -16, -32, -64, 8, 16, 32, u64::MAX, 1.5, -2.25], vec![(); 11]]));
    let row = |columns: &str| server.rows(&format!("select {columns} from kinds where flag"))[0].take();
    assert_eq!(
        row("price, wide, huge"),
        json!(["19.90", "12345678901234567890123456789.012345678", "1234567890123456789012345678901234567890.5"])
    );
    assert_eq!(row("name, bytes, day, clock, span"), json!(["Zoë", "6162", "2024-02-29", "13:14:15", "PT90S"]));
    assert_eq!(
        row("moment, instant, zoned"),
        json!(["2024-02-29T13:14:15.500", "2024-02-29T13:14:15.000000001", "2024-02-29T11:14:15Z"])
    );
    assert_eq!(row("list, record, pairs"), json!([[1, 2], { "a": 1 }, [{ "key": "k", "value": 1 }]]));
}

#[test]
fn a_format_3_folder_opens_whole() {
    let server = opened_fixture(3);
    has_every_type(&server);

    // One row was appended after the table was cut.
    let reply = server.sql("select count(*), sum(amount) from sales join shops on shop = id where region = 'r1'").ok();
    let route = &reply["routes"][0];
    assert_eq!(
        json!([reply["rows"], route["fragments_total"], route["rows_scanned"]]),
        json!([[[30_001, 30_005]], 4, 30_001])
    );
    assert_eq!(server.rows_from_view("select count(*) from sales where amount > 1"), json!([[40_001]]));
}

#[test]
fn a_format_4_folder_opens_whole() {
    const LINK: &str = "Bearer tsr_3d7d912a76994161867f1b44c49cf3f0ce803dd55b7a490ba087e11889fa2900";
    let server = opened_fixture(4);
    has_every_type(&server);
    // The second of these rows is in the log.
    let [stored, logged] =
        ["flag", "not flag"].map(|own| server.rows(&format!("select * exclude (flag) from kinds where {own}")));
    assert_eq!(stored, logged);
    assert_eq!(server.get("tables/kinds/files")["files"][0]["location"], "s3://lake/kinds.parquet");

    // Sales were deleted and added, and a shop was moved, after the view was built.
    let takings = json!([["r0", 6_481], ["r1", 5_985], ["r2", 3_992], ["r3", 2_497]]);
    assert_eq!(server.rows_from_view("select * from mart.takings order by 1"), takings);
    server.sql("insert into mart.shops (id) values (8)").ok();
    assert_eq!(server.rows("select region from mart.shops where id = 8"), json!([["none"]]));
    assert_eq!(server.rows("select description from pg_description"), json!([["Where it is sold"]]));
    assert_eq!(server.get("tables")["relationships"][0]["origin"], "declared");

    let server = server.restart_with("TERM", &["--token", "other"]);
    let data = server.with_header("authorization", LINK).call("POST", "boards/sales/data", json!({})).ok();
    assert_eq!(data["tiles"][0]["rows"], json!([[18_955]]));
}

#[test]
fn files_of_an_earlier_format_get_statistics() {
    let server = opened_fixture(2);
    let catalog = rusqlite::Connection::open(server.data().join("catalog.sqlite")).unwrap();
    let counts = || {
        catalog.query_row("SELECT count(*), count(statistics) FROM files", [], |row| {
            Ok([row.get::<_, i64>(0)?, row.get(1)?])
        })
    };
    eventually("every file has them", || matches!(counts(), Ok([files, known]) if files > 0 && known == files));
}

#[test]
fn a_view_of_an_expression_that_has_been_corrected_is_built_again() {
    let mut server = with_a_view(100);
    let sql = "select day % 2 * 0.5, sum(amount) from sales group by 1 order by 1";
    server.pin(sql);
    let (answer, files) = (server.rows_from_view(sql), server.data_files());
    server.signal("TERM");
    server.wait();
    let catalog = rusqlite::Connection::open(server.data().join("catalog.sqlite")).unwrap();
    let as_released = "UPDATE views SET record = json_remove(record, '$.definition.semantics')";
    assert_eq!(catalog.execute(as_released, []).unwrap(), 2);
    drop(catalog);

    let server = Server::on_a_backup_of(&server.data());
    server.settle();
    assert_eq!(server.rows_from_view(sql), answer);
    let is_kept = |file: &&std::path::PathBuf| server.data().join("files").join(file.file_name().unwrap()).exists();
    eventually("only that view's file is replaced", || files.iter().filter(is_kept).count() == files.len() - 1);
}
