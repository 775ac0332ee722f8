//! The command line.

use std::io::Write;
use std::process::{Output, Stdio};
use std::sync::Arc;

use crate::support::{Server, tessera};

#[track_caller]
fn printed(output: Output, code: i32) -> (String, String) {
    let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    assert_eq!(output.status.code(), Some(code), "{out}{err}");
    (out, err)
}

#[test]
fn load_query_and_reselect() {
    let server = Server::start();
    std::fs::write(server.folder.path().join("My sales.csv"), format!("region,amount\n{}", "E,1\nW,2\n".repeat(50)))
        .unwrap();
    assert_eq!(printed(server.cli(&["load", "My sales.csv"]), 0).0, "My_sales: 100 rows added, 100 in all\n");
    assert!(printed(server.cli(&["load", "My sales.csv", "My sales.csv", "--replace"]), 0).0.ends_with("200 in all\n"));
    let sql = "select region, sum(amount) as total from my_sales group by 1 order by 1";
    let (out, err) = printed(server.cli(&["query", sql]), 0);
    assert!(out.contains("│ W      ┆   200 │") && err.contains("route: base tables"), "{out}{err}");
    assert!(printed(server.cli(&["reselect", "--dry-run"]), 0).0.contains("dry run: 1 added"));
    assert!(printed(server.cli(&["reselect", "--budget", "1MB"]), 0).0.contains("200 before, 2 after"));
    let (out, err) = printed(server.cli(&["query", sql, "--format", "csv"]), 0);
    assert_eq!((&*out, &*err), ("region,total\nE,100\nW,200\n", "route: view v1, 2 of 200 rows\n"));
    printed(server.cli(&["workload", "export", "workload.sql"]), 0);
    for (command, shown) in [
        ("tables", "My_sales"),
        ("views", "v1"),
        ("jobs", "done"),
        ("workload", "sum(amount)"),
        ("tuning --pause", "1 added"),
        ("workload import workload.sql", "1 queries accepted"),
    ] {
        assert!(printed(server.cli(&command.split(' ').collect::<Vec<_>>()), 0).0.contains(shown), "{command}");
    }
}

#[test]
fn a_failure_is_1_and_a_wrong_call_is_2() {
    let server = Server::start();
    assert!(
        printed(server.cli(&["query", "select * from nowhere"]), 1).1.starts_with("error: unknown table \"nowhere\"")
    );
    assert!(printed(server.cli(&["load", "absent.csv"]), 1).1.contains("absent.csv"));
    assert!(printed(server.cli(&["serve", "--budget", "plenty"]), 2).1.contains("512MB"));
    let url = server.url.clone();
    drop(server);
    assert!(printed(tessera().args(["tables", "--url", &url]).output().unwrap(), 1).1.contains("cannot reach"));
}

#[test]
fn without_sql_it_reads_statements() {
    let server = Server::start();
    let mut shell = tessera()
        .args(["query", "--format", "csv", "--url", &server.url])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    shell.stdin.take().unwrap().write_all(b"select ';' as a;\nselect\n2 as b;\n").unwrap();
    assert_eq!(printed(shell.wait_with_output().unwrap(), 0).0, "a\n\";\"\nb\n2\n");
}

#[test]
fn the_demo_serves_every_query_from_a_view_and_spares_a_folder_in_use() {
    let mut demo = tessera();
    demo.args(["demo", "--scale", "0.003"]);
    let mut server = Server::spawn(demo, Arc::new(tempfile::TempDir::new().unwrap()));
    assert_eq!(
        server.printed.lines().filter(|line| line.contains("│ Q") && line.contains("┆ v")).count(),
        13,
        "{}",
        server.printed
    );
    assert_eq!(server.get("tables/lineorder")["rows"], 18_000);
    server.load("mine", "a\n1\n").ok();
    server.signal("TERM");
    server.wait();
    let again = tessera().args(["demo", "--listen", "127.0.0.1:0", "--data"]).arg(server.data()).output().unwrap();
    assert!(printed(again, 1).1.contains("\"mine\""));
}
