//! Sees one statement through: the queue, a lane, its timeout, a cancel, and a second try in less memory.
//!
//! All of this runs on the threads that answer requests, so it never depends on the statement yielding.

use std::sync::Arc;

use base::error::{Error, Kind, Result, out_of_memory};
use base::lanes::{Lane, Turn};
use futures::future::OptionFuture;
use sql::ExecutionMode;
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::{Instant, sleep_until};
use tokio_util::sync::CancellationToken;

use crate::Warehouse;
use crate::running::{Protocol, Statement, cancelled};
use crate::tokens::Grant;

/// Who sent a statement.
#[derive(Clone)]
pub struct Caller {
    pub protocol: Protocol,
    /// Dropping a statement's future stops it too, but leaves unknown whether a write has committed.
    pub cancel: Option<CancellationToken>,
    /// The name of its token, if that has one.
    owner: Option<Arc<str>>,
}

impl Caller {
    pub const HTTP: Self = Self { protocol: Protocol::Http, cancel: None, owner: None };

    pub fn new(protocol: Protocol, grant: &Grant) -> Self {
        Self { protocol, cancel: None, owner: grant.name().map(Arc::from) }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Work {
    Read,
    Write,
    /// It has no timeout.
    Load,
}

/// Dropping it ends the statement.
pub(crate) struct Supervision {
    watch: Watch,
    work: Work,
    lane: Option<Lane>,
    turn: Option<Turn>,
    spilling: Option<OwnedSemaphorePermit>,
}

struct Watch {
    warehouse: Arc<Warehouse>,
    statement: Arc<Statement>,
    deadline: Option<Instant>,
    cancel: Option<CancellationToken>,
}

impl Warehouse {
    pub(crate) fn supervise(self: &Arc<Self>, sql: &str, work: Work, caller: &Caller) -> Result<Supervision> {
        let statement = self.running.add(sql, caller.protocol, caller.owner.clone())?;
        let deadline = Instant::now().checked_add(self.config.query_timeout).filter(|_| work != Work::Load);
        let watch = Watch { warehouse: self.clone(), statement, deadline, cancel: caller.cancel.clone() };
        Ok(Supervision { watch, work, lane: None, turn: None, spilling: None })
    }
}

impl Supervision {
    /// Runs the quickest plan, and if memory is too short for that, one that spills.
    /// The first try has changed nothing, since it has not committed.
    pub async fn run<T: Send + 'static, F: Future<Output = Result<T>> + Send + 'static>(
        &mut self,
        work: impl Fn(ExecutionMode) -> F,
        spills_at_once: bool,
    ) -> Result<T> {
        if !spills_at_once {
            match self.run_once(work(ExecutionMode::Interactive)).await {
                Err(error) if error.kind == Kind::OutOfMemory => {}
                outcome => return outcome,
            }
        }
        self.watch.statement.move_to(None)?;
        self.turn = None;
        OptionFuture::from(self.lane.take().map(Lane::close)).await;
        self.spilling = self.watch.wait_for(self.watch.warehouse.spilling.clone().acquire_owned()).await?.ok();
        self.watch.warehouse.metrics.spilling_statements.inc();
        self.run_once(work(ExecutionMode::Spilling)).await
    }

    pub async fn run_once<T: Send + 'static>(
        &mut self,
        work: impl Future<Output = Result<T>> + Send + 'static,
    ) -> Result<T> {
        let warehouse = &self.watch.warehouse;
        self.turn = self.watch.wait_for(warehouse.queue.wait(self.work != Work::Read)).await?;
        let lane = self.lane.insert(warehouse.lanes.open()?);
        self.watch.statement.move_to(Some(lane.control()))?;
        self.on_lane(work).await
    }

    /// Computes the rest of a result, on the lane that computed its start.
    pub async fn stream(mut self, work: impl Future<Output = Result<()>> + Send + 'static) -> Result<()> {
        self.turn.iter_mut().for_each(Turn::note_streaming);
        self.on_lane(work).await
    }

    async fn on_lane<T: Send + 'static>(
        &mut self,
        work: impl Future<Output = Result<T>> + Send + 'static,
    ) -> Result<T> {
        let Self { watch, lane: Some(lane), turn, .. } = self else { return Err(cancelled()) };
        let mut outcome = std::pin::pin!(lane.run(work, || turn.iter_mut().for_each(Turn::note_long)));
        let outcome = tokio::select! {
            biased;
            outcome = &mut outcome => outcome,
            reason = watch.interruption() => {
                // This ends the lane's work at once, unless that is a commit, whose outcome is the answer.
                watch.statement.stop(reason);
                outcome.await
            }
        };
        // Only the watchdog stops a lane without giving a reason.
        outcome.unwrap_or_else(|| Err(watch.statement.reason_to_stop().unwrap_or_else(out_of_memory)))
    }
}

impl Watch {
    async fn wait_for<T>(&self, turn: impl Future<Output = T>) -> Result<T> {
        tokio::select! {
            biased;
            reason = self.interruption() => Err(reason),
            turn = turn => Ok(turn),
        }
    }

    async fn interruption(&self) -> Error {
        tokio::select! {
            Some(()) = OptionFuture::from(self.deadline.map(sleep_until)) => self.timed_out(),
            Some(()) = OptionFuture::from(self.cancel.as_ref().map(CancellationToken::cancelled)) => cancelled(),
            () = self.statement.stopped.cancelled() => cancelled(),
        }
    }

    fn timed_out(&self) -> Error {
        let limit = humantime::format_duration(self.warehouse.config.query_timeout);
        Kind::Timeout
            .error(format!("the query was stopped at the timeout of {limit}"))
            .hint("Narrow the query, or raise --query-timeout.")
    }
}

// `watch` is the first field, so the statement leaves the list before its lane goes to another.
impl Drop for Watch {
    fn drop(&mut self) {
        self.warehouse.running.remove(&self.statement);
    }
}
