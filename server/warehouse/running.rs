//! The statements that are under way, so that they can be listed and cancelled.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

use base::error::{Error, Kind, Result};
use base::lanes::Control;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio_util::sync::CancellationToken;
use utoipa::ToSchema;

/// Those that wait are counted too.
const MOST_STATEMENTS: usize = 10_000;
const SQL_CHARACTERS_KEPT: usize = 4_000;

#[derive(Clone, Copy, Serialize, Deserialize, ToSchema, Debug)]
#[serde(rename_all = "lowercase")]
pub enum Protocol {
    Http,
    Postgres,
}

#[derive(Clone, Copy, Serialize, Deserialize, ToSchema, Debug)]
#[serde(rename_all = "lowercase")]
pub enum StatementState {
    Queued,
    Running,
    /// A write that can no longer be cancelled.
    Committing,
}

pub struct Statement {
    pub id: u64,
    pub sql: String,
    pub protocol: Protocol,
    /// The name of its token, if that has one.
    pub owner: Option<Arc<str>>,
    pub started: Instant,
    progress: Mutex<Progress>,
    pub(crate) stopped: CancellationToken,
}

#[derive(Default)]
struct Progress {
    lane: Option<Arc<Control>>,
    /// Why it was stopped.
    reason: Option<Error>,
    has_ended: bool,
}

#[derive(Default)]
pub struct Running(Mutex<List>);

#[derive(Default)]
struct List {
    last_id: u64,
    statements: BTreeMap<u64, Arc<Statement>>,
}

pub(crate) fn cancelled() -> Error {
    Kind::Cancelled.error("the statement was cancelled")
}

impl Running {
    pub(crate) fn add(&self, sql: &str, protocol: Protocol, owner: Option<Arc<str>>) -> Result<Arc<Statement>> {
        let sql = sql.chars().take(SQL_CHARACTERS_KEPT).collect();
        let mut list = self.0.lock();
        if list.statements.len() >= MOST_STATEMENTS {
            let error = Kind::Busy.error(format!("{MOST_STATEMENTS} statements are already running or waiting"));
            return Err(error.hint("Try again shortly."));
        }
        list.last_id += 1;
        let statement = Arc::new(Statement {
            id: list.last_id,
            sql,
            protocol,
            owner,
            started: Instant::now(),
            progress: Mutex::default(),
            stopped: CancellationToken::new(),
        });
        list.statements.insert(statement.id, statement.clone());
        Ok(statement)
    }

    pub(crate) fn remove(&self, statement: &Statement) {
        // Its lane may go on to another statement, which a late cancel must not reach.
        *statement.progress.lock() = Progress { has_ended: true, ..Progress::default() };
        self.0.lock().statements.remove(&statement.id);
    }

    /// The oldest first.
    pub fn all(&self) -> Vec<Arc<Statement>> {
        self.0.lock().statements.values().cloned().collect()
    }

    /// Returns false for a write that has begun to commit.
    pub fn cancel(&self, id: &str) -> Result<bool> {
        let found = id.parse().ok().and_then(|id| self.0.lock().statements.get(&id).cloned());
        let missing = || Kind::NotFound.error(format!("no statement \"{id}\" is running")).hint("It may have ended.");
        found.map(|statement| statement.stop(cancelled())).ok_or_else(missing)
    }
}

impl Statement {
    pub fn state(&self) -> StatementState {
        match &self.progress.lock().lane {
            None => StatementState::Queued,
            Some(lane) if lane.is_committing() => StatementState::Committing,
            Some(_) => StatementState::Running,
        }
    }

    pub fn memory_bytes(&self) -> usize {
        self.progress.lock().lane.as_ref().map_or(0, |lane| lane.bytes())
    }

    /// Returns false if it is too late.
    pub(crate) fn stop(&self, reason: Error) -> bool {
        let mut progress = self.progress.lock();
        let is_in_time = !progress.has_ended && progress.lane.as_ref().is_none_or(|lane| lane.stop());
        if is_in_time {
            progress.reason.get_or_insert(reason);
            self.stopped.cancel();
        }
        is_in_time
    }

    pub(crate) fn reason_to_stop(&self) -> Option<Error> {
        self.progress.lock().reason.clone()
    }

    /// Fails if it has been stopped.
    pub(crate) fn move_to(&self, lane: Option<&Arc<Control>>) -> Result<()> {
        let mut progress = self.progress.lock();
        progress.lane = lane.cloned();
        progress.reason.clone().map_or(Ok(()), Err)
    }
}
