//! Runs `tests/sql/*.slt`, each on a server of its own.
//!
//! A query's rows are followed by one line per aggregate, with the view that served it or the
//! reason why none did. Every query is also run with views off, and must give the same columns and
//! rows. Beside SQL, a script may say `PIN query`, `UNPIN ALL` and `SETTLE`.
//!
//! `UPDATE_EXPECTED=1 cargo test scripts` rewrites the expected output, for review.

use serde_json::Value;
use sqllogictest::{
    DB, DBOutput, DefaultColumnType, Runner, default_column_validator, default_normalizer, default_validator,
};

use crate::differential::compare::same_rows;
use crate::support::{Client, Server};

struct Connection(Client);

impl DB for Connection {
    type Error = std::io::Error;
    type ColumnType = DefaultColumnType;

    fn run(&mut self, sql: &str) -> Result<DBOutput<DefaultColumnType>, Self::Error> {
        let client = &self.0;
        match (sql, sql.strip_prefix("PIN ")) {
            (_, Some(query)) => drop(client.pin(query)),
            ("SETTLE", _) => client.settle(),
            ("UNPIN ALL", _) => client
                .views()
                .iter()
                .for_each(|view| drop(client.send("DELETE", &format!("admin/views/{}", text(&view["id"])), "").ok())),
            _ => return self.query(sql),
        }
        Ok(DBOutput::StatementComplete(0))
    }
}

impl Connection {
    fn query(&self, sql: &str) -> std::io::Result<DBOutput<DefaultColumnType>> {
        let reply = self.0.sql(sql);
        if reply.status != 200 {
            assert!(reply.status < 500, "{}", reply.text());
            return Err(std::io::Error::other(text(&reply.json()["error"]["message"])));
        }
        let reply = reply.json();
        let (rows, routes) = (reply["rows"].as_array().unwrap(), reply["routes"].as_array().unwrap());
        if ["create", "insert", "update", "delete", "drop", "truncate", "alter", "merge", "comment"]
            .iter()
            .any(|verb| sql.starts_with(verb))
        {
            return Ok(DBOutput::StatementComplete(rows[0][0].as_u64().unwrap()));
        }
        if routes.iter().any(|route| route["view"].is_string()) {
            let base = self.0.on_base(sql).ok();
            assert_eq!(reply["columns"], base["columns"], "{sql}");
            assert!(
                same_rows(&reply["rows"], &base["rows"]),
                "{sql}\nviews: {}\nbase: {}",
                reply["rows"],
                base["rows"]
            );
        }
        let route = |route: &Value| match route["view"].as_str() {
            Some(view) => vec![format!("-> {view}")],
            None => vec![format!("-> base: {}", text(&route["reason"]).split("; re-select").next().unwrap())],
        };
        let rows = rows.iter().map(|row| row.as_array().unwrap().iter().map(text).collect());
        let types = vec![DefaultColumnType::Any; reply["columns"].as_array().unwrap().len()];
        Ok(DBOutput::Rows { types, rows: rows.chain(routes.iter().map(route)).collect() })
    }
}

fn text(value: &Value) -> String {
    match value {
        Value::Null => "NULL".to_owned(),
        Value::String(text) if text.is_empty() => "(empty)".to_owned(),
        Value::String(text) => text.clone(),
        Value::Number(number) if number.is_f64() => format!("{:?}", (number.as_f64().unwrap() * 1e6).round() / 1e6),
        other => other.to_string(),
    }
}

fn run_script(name: &str) {
    // A plan shows the number of cores, which must not be the machine's.
    let server = Server::with_variable("RAYON_NUM_THREADS", "2");
    let mut runner = Runner::new(|| async { Ok(Connection(server.client.clone())) });
    let path = format!("{}/tests/sql/{name}.slt", env!("CARGO_MANIFEST_DIR"));
    if std::env::var_os("UPDATE_EXPECTED").is_some() {
        let update =
            runner.update_test_file(&path, " ", default_validator, default_normalizer, default_column_validator);
        futures::executor::block_on(update).unwrap();
    } else if let Err(error) = runner.run_file(&path) {
        panic!("{}", error.display(false));
    }
}

macro_rules! scripts {
    ($($name:ident),*) => {
        $(#[test] fn $name() { run_script(stringify!($name)); })*

        #[test]
        fn every_script_is_run() {
            let folder = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/sql");
            let scripts = crate::support::files_in(&folder).into_iter().filter(|file| file.extension().is_some_and(|ending| ending == "slt"));
            assert_eq!(scripts.count(), [$(stringify!($name)),*].len());
        }
    };
}

scripts!(
    aggregates,
    base_path,
    beyond_stars,
    changes,
    clauses,
    corrected_functions,
    derived_measures,
    errors,
    filters,
    functions,
    intervals_and_zones,
    joins,
    literals,
    names,
    optimizer,
    outer_joins,
    periods,
    plans,
    sets,
    signatures,
    structure,
    subqueries,
    time,
    time_functions
);
