//! Logs the statements that take at least `--slow-query`, however they end.

use std::sync::Arc;
use std::time::{Duration, Instant};

use base::error::Error;
use itertools::Itertools;
use router::Route;

use crate::Query;

const LONGEST_SQL: usize = 2_000;

/// It writes its line when it is dropped, so a result that streams counts until its last row is computed.
pub(crate) struct SlowLog {
    query: Arc<Query>,
    started: Instant,
    threshold: Duration,
    outcome: Outcome,
}

enum Outcome {
    /// Its client left first.
    Abandoned,
    Answered(Vec<Route>),
    Failed(String),
}

impl SlowLog {
    pub fn new(query: Arc<Query>, started: Instant, threshold: Duration) -> Self {
        Self { query, started, threshold, outcome: Outcome::Abandoned }
    }

    pub fn note_answer(&mut self, routes: &[Route]) {
        self.outcome = Outcome::Answered(routes.to_vec());
    }

    pub fn note_failure(&mut self, error: &Error) {
        self.outcome = Outcome::Failed(error.message.clone());
    }
}

impl Drop for SlowLog {
    fn drop(&mut self) {
        let elapsed = self.started.elapsed();
        if elapsed < self.threshold {
            return;
        }
        let outcome = match &self.outcome {
            Outcome::Abandoned => "its client left".to_owned(),
            Outcome::Answered(routes) if routes.is_empty() => "done".to_owned(),
            Outcome::Answered(routes) => routes.iter().join("; "),
            Outcome::Failed(message) => format!("failed: {message}"),
        };
        let sql: String = self.query.sql.text.chars().take(LONGEST_SQL).collect();
        // Both texts are quoted and escaped, so neither can forge a line of the log.
        tracing::info!(target: "tessera::slow_query", ms = elapsed.as_millis() as u64, ?outcome, ?sql);
    }
}
