//! A server on a fresh folder and a free loopback port, and the requests that tests make of it.

use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Output, Stdio};
use std::sync::Arc;
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use tempfile::TempDir;

/// `TESSERA_BINARY` lets a long run use a release build.
pub fn binary() -> PathBuf {
    std::env::var_os("TESSERA_BINARY").map_or_else(|| env!("CARGO_BIN_EXE_tessera").into(), PathBuf::from)
}

/// The binary, without the settings of whoever runs the tests.
pub fn tessera() -> Command {
    let mut command = Command::new(binary());
    for (name, _) in std::env::vars().filter(|(name, _)| name.starts_with("TESSERA_")) {
        command.env_remove(name);
    }
    command
}

/// Waits for something that the server does in the background.
#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let started = Instant::now();
    while !holds() {
        assert!(started.elapsed() < Duration::from_secs(120), "never happened: {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

pub struct Server {
    pub client: Client,
    pub folder: Arc<TempDir>,
    /// What it printed before it was ready.
    pub printed: String,
    process: Child,
}

impl Server {
    pub fn start() -> Self {
        Self::with(&[])
    }

    pub fn with(flags: &[&str]) -> Self {
        Self::in_folder(Arc::new(TempDir::new().unwrap()), flags)
    }

    pub fn with_variable(name: &str, value: &str) -> Self {
        let mut command = tessera();
        command.arg("serve").env(name, value);
        Self::spawn(command, Arc::new(TempDir::new().unwrap()))
    }

    pub fn in_folder(folder: Arc<TempDir>, flags: &[&str]) -> Self {
        let mut command = tessera();
        command.arg("serve").args(flags);
        Self::spawn(command, folder)
    }

    pub fn on_a_backup_of(data: &Path) -> Self {
        let folder = Arc::new(TempDir::new().unwrap());
        let backup = tessera().arg("backup").arg(folder.path().join("data")).arg("--data").arg(data).output().unwrap();
        assert!(backup.status.success(), "{}", String::from_utf8_lossy(&backup.stderr));
        Self::in_folder(folder, &[])
    }

    /// Tuning is off unless the command turns it on.
    pub fn spawn(mut command: Command, folder: Arc<TempDir>) -> Self {
        command
            .envs([("TESSERA_LISTEN", "127.0.0.1:0"), ("TESSERA_AUTO_TUNE", "off")])
            .env("TESSERA_DATA", folder.path().join("data"));
        let log = std::fs::File::options().create(true).append(true).open(folder.path().join("log")).unwrap();
        let mut process = command.stdout(Stdio::piped()).stderr(log).spawn().unwrap();
        let mut printed = String::new();
        for line in BufReader::new(process.stdout.as_mut().unwrap()).lines().map(Result::unwrap) {
            if let Some(url) = line.strip_prefix("listening on ") {
                return Self { client: Client::new(url), folder, printed, process };
            }
            printed += &(line + "\n");
        }
        panic!(
            "the server ended with {:?}: {}",
            process.wait(),
            std::fs::read_to_string(folder.path().join("log")).unwrap()
        );
    }

    pub fn data(&self) -> PathBuf {
        self.folder.path().join("data")
    }

    pub fn data_files(&self) -> Vec<PathBuf> {
        files_in(&self.data().join("files"))
    }

    pub fn log(&self) -> String {
        std::fs::read_to_string(self.folder.path().join("log")).unwrap()
    }

    pub fn signal(&self, name: &str) {
        assert!(
            Command::new("sh").args(["-c", &format!("kill -{name} {}", self.process.id())]).status().unwrap().success()
        );
    }

    pub fn wait(&mut self) -> ExitStatus {
        self.process.wait().unwrap()
    }

    /// Stops it with this signal, and starts another on its folder.
    pub fn restart(self, signal: &str) -> Self {
        self.restart_with(signal, &[])
    }

    pub fn restart_with(mut self, signal: &str, flags: &[&str]) -> Self {
        self.signal(signal);
        self.wait();
        Self::in_folder(self.folder.clone(), flags)
    }

    fn in_proc(&self, name: &str) -> PathBuf {
        format!("/proc/{}/{name}", self.process.id()).into()
    }

    pub fn open_files(&self) -> usize {
        files_in(&self.in_proc("fd")).len()
    }

    pub fn peak_memory(&self) -> u64 {
        let status = std::fs::read_to_string(self.in_proc("status")).unwrap();
        status.split_once("VmHWM:").unwrap().1.split_whitespace().next().unwrap().parse::<u64>().unwrap() * 1_024
    }

    /// Waits until none of its threads computes, or wants to.
    #[track_caller]
    pub fn comes_to_rest(&self, after: &str) {
        let is_computing = |thread: &PathBuf| {
            std::fs::read_to_string(thread.join("status")).is_ok_and(|status| status.contains("R (running)"))
        };
        let mut looks_at_rest = 0;
        eventually(&format!("the server rests after {after}"), || {
            looks_at_rest =
                if files_in(&self.in_proc("task")).iter().any(is_computing) { 0 } else { looks_at_rest + 1 };
            looks_at_rest == 5
        });
    }

    /// Runs a client command against it, in its temporary folder.
    pub fn cli(&self, arguments: &[&str]) -> Output {
        tessera().args(arguments).env("TESSERA_URL", &self.url).current_dir(self.folder.path()).output().unwrap()
    }
}

pub fn files_in(folder: &Path) -> Vec<PathBuf> {
    let mut files: Vec<PathBuf> = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect();
    files.sort();
    files
}

pub fn flip_a_byte(file: &Path) {
    let mut bytes = std::fs::read(file).unwrap();
    bytes[40] ^= 1;
    std::fs::write(file, bytes).unwrap();
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
        if std::thread::panicking() {
            eprintln!("server log:\n{}", self.log());
        }
    }
}

impl std::ops::Deref for Server {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.client
    }
}

#[derive(Clone)]
pub struct Client {
    pub url: String,
    headers: Vec<(String, String)>,
    agent: ureq::Agent,
}

pub struct Reply {
    pub status: u16,
    pub headers: ureq::http::HeaderMap,
    pub body: Vec<u8>,
}

impl Reply {
    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.body).unwrap_or_else(|_| panic!("not JSON: {}", self.text()))
    }

    #[track_caller]
    pub fn ok(&self) -> Value {
        assert_eq!(self.status, 200, "{}", self.text());
        self.json()
    }

    /// It has this status, and an error whose message has each of these parts.
    #[track_caller]
    pub fn refused(&self, status: u16, parts: &[&str]) {
        assert_eq!(self.status, status, "{}", self.text());
        let error = &self.json()["error"];
        assert!(error["code"].is_string());
        let message = error["message"].as_str().unwrap();
        assert!(parts.iter().all(|part| message.contains(part)), "{parts:?} are not all in: {message}");
    }
}

impl Client {
    fn new(url: &str) -> Self {
        let agent = ureq::Agent::config_builder().http_status_as_error(false).proxy(None).build().new_agent();
        Self { url: url.to_owned(), headers: Vec::new(), agent }
    }

    pub fn with_header(&self, name: &str, value: &str) -> Self {
        let mut client = self.clone();
        client.headers.push((name.to_owned(), value.to_owned()));
        client
    }

    /// A path without a slash in front is under `/api/v1`.
    pub fn try_send(&self, method: &str, path: &str, body: &[u8]) -> Result<Reply, ureq::Error> {
        let prefix = if path.starts_with('/') { "" } else { "/api/v1/" };
        let request = ureq::http::Request::builder().method(method).uri(format!("{}{prefix}{path}", self.url));
        let request = self.headers.iter().fold(request, |request, (name, value)| request.header(name, value));
        let response = if body.is_empty() {
            self.agent.run(request.body(()).unwrap())
        } else {
            self.agent.run(request.body(body).unwrap())
        };
        let (head, body) = response?.into_parts();
        Ok(Reply { status: head.status.as_u16(), headers: head.headers, body: body.into_with_config().read_to_vec()? })
    }

    pub fn send(&self, method: &str, path: &str, body: impl AsRef<[u8]>) -> Reply {
        self.try_send(method, path, body.as_ref()).unwrap()
    }

    pub fn call(&self, method: &str, path: &str, body: Value) -> Reply {
        self.send(method, path, body.to_string())
    }

    #[track_caller]
    pub fn get(&self, path: &str) -> Value {
        self.send("GET", path, "").ok()
    }

    /// `table` may end in a query string.
    pub fn load(&self, table: &str, file: impl AsRef<[u8]>) -> Reply {
        let (table, options) = table.split_once('?').unwrap_or((table, ""));
        self.send("POST", &format!("tables/{table}/rows?{options}"), file)
    }

    pub fn sql(&self, sql: &str) -> Reply {
        self.call("POST", "query", json!({ "sql": sql }))
    }

    pub fn on_base(&self, sql: &str) -> Reply {
        self.call("POST", "query", json!({ "sql": sql, "use_views": false }))
    }

    /// On the base tables, by DataFusion's operators and its Parquet reader.
    pub fn spilling(&self, sql: &str) -> Reply {
        self.call("POST", "query", json!({ "sql": sql, "use_views": false, "spill": true }))
    }

    #[track_caller]
    pub fn rows(&self, sql: &str) -> Value {
        self.sql(sql).ok()["rows"].take()
    }

    /// The rows of a query that views served, and that the base tables answer alike.
    #[track_caller]
    pub fn rows_from_view(&self, sql: &str) -> Value {
        let mut reply = self.sql(sql).ok();
        assert!(is_routed(&reply), "not on a view: {}", reply["routes"]);
        assert_eq!(reply["rows"], self.on_base(sql).ok()["rows"]);
        reply["rows"].take()
    }

    /// Runs a job to its end, and returns its result.
    #[track_caller]
    pub fn job(&self, path: &str, mut body: Value) -> Value {
        body["wait"] = true.into();
        let mut job = self.call("POST", path, body).ok();
        assert_eq!(job["state"], "done", "{job}");
        job["result"].take()
    }

    #[track_caller]
    pub fn pin(&self, sql: &str) -> String {
        self.job("admin/views", json!({ "sql": sql }))["view"].as_str().unwrap().to_owned()
    }

    #[track_caller]
    pub fn reselect(&self, body: Value) -> Value {
        self.job("admin/reselect", body)
    }

    #[track_caller]
    pub fn teach<S: AsRef<str>>(&self, queries: impl IntoIterator<Item = (S, u32)>) -> Value {
        let queries: Vec<Value> = queries
            .into_iter()
            .map(|(sql, frequency)| json!({ "sql": sql.as_ref(), "frequency": frequency }))
            .collect();
        self.call("PUT", "workload", json!({ "queries": queries })).ok()
    }

    pub fn views(&self) -> Vec<Value> {
        self.get("views")["views"].as_array().unwrap().clone()
    }

    /// Waits until every view is in service.
    #[track_caller]
    pub fn settle(&self) {
        eventually("the views are in service", || self.views().iter().all(|view| view["out_of_service"].is_null()));
    }

    /// A fact table `sales` of this many rows, and a dimension `shops`.
    pub fn create_sales(&self, rows: u32) {
        self.sql("create table shops as select value as id, 'r' || (value % 4) as region from generate_series(0, 39)")
            .ok();
        self.sql(&format!(
            "create table sales as select value as id, value % 40 as shop, value % 97 as day, value % 1000 as amount from range({rows})"
        ))
        .ok();
    }
}

pub fn is_routed(reply: &Value) -> bool {
    reply["routes"]
        .as_array()
        .is_some_and(|routes| !routes.is_empty() && routes.iter().all(|route| route["view"].is_string()))
}
