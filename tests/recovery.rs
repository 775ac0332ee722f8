//! Catalogs that have gone back in time, damage that must not spread, and a system that runs short.

use std::fs;
use std::net::TcpStream;
use std::path::PathBuf;
use std::process::Command;
use std::sync::Arc;

use itertools::Itertools;
use serde_json::json;
use tempfile::TempDir;

use crate::support::{Server, binary, eventually, files_in, flip_a_byte, is_routed, tessera};

const TOTALS: &str = "select count(*), sum(amount) from sales where day >= 0";

fn stopped(mut server: Server, signal: &str) -> (Arc<TempDir>, PathBuf) {
    server.signal(signal);
    server.wait();
    (server.folder.clone(), server.data())
}

fn under_limit(limit: &str, folder: Arc<TempDir>) -> Server {
    let mut limited = Command::new("sh");
    limited.args(["-c", &format!("ulimit {limit} && exec \"$0\" serve")]).arg(binary());
    Server::spawn(limited, folder)
}

#[test]
fn a_clean_stop_leaves_the_whole_catalog_in_its_one_file() {
    let server = Server::start();
    server.create_sales(100);
    server.rows(TOTALS);
    let (folder, data) = stopped(server, "TERM");
    assert!(!data.join("catalog.sqlite-wal").exists());
    assert_eq!(Server::in_folder(folder, &[]).rows(TOTALS), json!([[100, 4_950]]));
}

#[test]
fn files_that_a_restored_catalog_does_not_name_are_set_aside_and_come_back() {
    let server = Server::start();
    server.create_sales(100);
    let (folder, data) = stopped(server, "TERM");
    let (catalog, older) = (data.join("catalog.sqlite"), fs::read(data.join("catalog.sqlite")).unwrap());
    let server = Server::in_folder(folder, &[]);
    server.sql("create table notes as select 'keep me' as note").ok();
    let (folder, _) = stopped(server, "TERM");
    let newer = fs::read(&catalog).unwrap();

    fs::write(&catalog, older).unwrap();
    let server = Server::in_folder(folder, &[]);
    server.sql("select * from notes").refused(400, &["unknown table"]);
    assert_eq!(files_in(&data.join("set-aside")).len(), 1);
    assert!(server.log().contains("were set aside") && server.log().contains("has 1 rows of [\"note\"]"));
    let (folder, _) = stopped(server.restart("KILL"), "TERM");

    fs::write(&catalog, newer).unwrap();
    let server = Server::in_folder(folder, &[]);
    assert_eq!(server.rows("select * from notes"), json!([["keep me"]]));
    assert_eq!(files_in(&data.join("set-aside")).len(), 0);
}

#[test]
fn rows_whose_commit_was_lost_with_the_log_can_be_loaded_again() {
    let server = Server::start();
    server.sql("create table notes as select 'keep me' as note").ok();
    let (folder, data) = stopped(server, "KILL");
    fs::remove_file(data.join("catalog.sqlite-wal")).unwrap();
    let server = Server::in_folder(folder, &[]);
    let file = files_in(&data.join("set-aside")).into_iter().exactly_one().unwrap();
    assert!(server.cli(&["load", file.to_str().unwrap(), "--table", "notes"]).status.success());
    assert_eq!(server.rows("select * from notes"), json!([["keep me"]]));
}

#[test]
fn what_a_kill_leaves_unfinished_or_retired_is_deleted() {
    let server = Server::start();
    server.create_sales(100);
    let before = server.data_files();
    std::thread::scope(|threads| {
        // It has a file open, and keeps the files of the table that is dropped.
        let sql =
            "create table endless as select value from range(1000000000000) where value not in (select id from sales)";
        let sql = json!({ "sql": sql }).to_string();
        let client = server.client.clone();
        threads.spawn(move || client.try_send("POST", "query", sql.as_bytes()).is_err());
        eventually("it writes", || server.data_files().len() > before.len());
        server.sql("drop table sales").ok();
        assert!(before.iter().all(|file| file.exists()));
        server.signal("KILL");
    });
    let server = server.restart("0");
    assert_eq!(server.data_files().len(), 1);
    assert!(!server.data().join("set-aside").exists() && files_in(&server.data().join("disposable")).is_empty());
}

#[test]
fn a_damaged_file_keeps_no_other_from_being_compacted() {
    let server = Server::start();
    server.load("a", "n\n1\n").ok();
    let damaged = server.data_files().remove(0);
    flip_a_byte(&damaged);
    for table in ["a", "b"] {
        (0..20).for_each(|_| drop(server.load(table, "n\n1\n").ok()));
    }
    eventually("both tables are compacted", || server.data_files().len() < 16);
    assert_eq!(server.rows("select sum(n) from b"), json!([[20]]));
    server.sql("select sum(n) from a").refused(500, &[damaged.file_name().unwrap().to_str().unwrap()]);
}

#[test]
fn a_backup_leaves_out_a_damaged_view_and_can_be_tried_again() {
    let server = Server::start();
    server.create_sales(2_000);
    let (tables, answer) = (server.data_files(), server.rows(TOTALS));
    server.pin(TOTALS);
    server.pin("select shop, sum(amount) from sales group by 1");
    let views = server.data_files().into_iter().filter(|file| !tables.contains(file)).collect_vec();
    let (_folder, data) = stopped(server, "TERM");
    let target = Arc::new(TempDir::new().unwrap());
    let backup = || {
        let output = tessera().arg("backup").arg(target.path().join("data")).arg("--data").arg(&data).output().unwrap();
        (output.status.success(), String::from_utf8_lossy(&output.stderr).into_owned())
    };

    flip_a_byte(&tables[0]);
    let (has_worked, printed) = backup();
    assert!(!has_worked && printed.contains("table \"") && printed.contains("damaged"), "{printed}");
    assert_eq!(files_in(&target.path().join("data")), [] as [PathBuf; 0]);
    flip_a_byte(&tables[0]);

    // As a backup that was killed leaves it.
    fs::create_dir(target.path().join("data/files")).unwrap();
    fs::write(target.path().join("data/catalog.partial"), "half").unwrap();
    fs::write(target.path().join("data/files").join(tables[0].file_name().unwrap()), "half").unwrap();
    flip_a_byte(&views[0]);
    fs::remove_file(&views[1]).unwrap();
    let (has_worked, printed) = backup();
    assert!(has_worked && printed.contains("v1 will be built again") && printed.contains("v2 will"), "{printed}");
    assert!(backup().1.contains("not empty"));

    let copy = Server::in_folder(target.clone(), &[]);
    copy.settle();
    assert_eq!(copy.rows_from_view(TOTALS), answer);
}

#[test]
fn a_table_is_dropped_even_if_the_catalog_s_log_cannot_grow() {
    let server = under_limit("-f 256", Arc::new(TempDir::new().unwrap()));
    // The log of these commits would pass the limit several times.
    (0..100).for_each(|n| drop(server.sql(&format!("create table t{n} (x int)")).ok()));
    (0..100).for_each(|n| drop(server.sql(&format!("drop table t{n}")).ok()));
    assert_eq!(server.restart("KILL").get("tables")["tables"], json!([]));
}

#[test]
fn a_want_of_file_handles_is_no_damage() {
    let server = Server::start();
    server.create_sales(2_000);
    server.pin(TOTALS);
    let server = under_limit("-n 64", stopped(server, "TERM").0);
    let files = server.data_files();
    server.sql("select 1").ok();
    let crowd = (0..64).map(|_| TcpStream::connect(server.url.trim_start_matches("http://")).unwrap()).collect_vec();
    eventually("every handle is taken", || server.log().contains("Too many open files"));
    for sql in [
        TOTALS,
        "select region, sum(amount) from sales join shops on shop = shops.id group by 1",
        "select * from shops limit 1",
    ] {
        server.sql(sql).refused(429, &["too many open files"]);
    }
    drop(crowd);
    eventually("the handles are back", || server.open_files() < 40);
    assert!(is_routed(&server.sql(TOTALS).ok()));
    assert_eq!(server.data_files(), files);
}
