//! What the catalog knows of the connection that asks, and of the others.

use std::collections::BTreeMap;
use std::sync::Arc;

use chrono::{DateTime, Utc};
use parking_lot::Mutex;

/// Clients choose their catalog queries by this.
pub const SERVER_VERSION: &str = "16.0";

#[derive(Clone)]
pub struct Client {
    pub user: String,
    pub database: String,
    pub pid: i32,
    pub may_write: bool,
    /// By lower-case name.
    pub settings: BTreeMap<String, String>,
    pub connections: Arc<Connections>,
}

/// One that has no connection.
impl Default for Client {
    fn default() -> Self {
        let (settings, connections) = Default::default();
        Self {
            user: "tessera".to_owned(),
            database: "tessera".to_owned(),
            pid: 0,
            may_write: false,
            settings,
            connections,
        }
    }
}

/// By process number.
pub type Connections = Mutex<BTreeMap<i32, Arc<Mutex<Activity>>>>;

#[derive(Clone, Default)]
pub struct Activity {
    pub user: String,
    pub database: String,
    pub application: String,
    pub connected: DateTime<Utc>,
    /// In PostgreSQL's words.
    pub state: &'static str,
    /// Its latest statement, and when that began.
    pub query: String,
    pub started: Option<DateTime<Utc>>,
    pub transaction_started: Option<DateTime<Utc>>,
}

/// A call of `set_config`.
pub struct Assignment {
    pub name: String,
    pub value: Option<String>,
    pub is_local: bool,
}
