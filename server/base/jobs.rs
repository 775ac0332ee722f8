//! Long work that a client can watch and cancel.

use std::collections::VecDeque;
use std::future::Future;
use std::panic::AssertUnwindSafe;
use std::sync::{Arc, Weak};

use futures::FutureExt;
use parking_lot::Mutex;
use serde::Serialize;
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use crate::error::{Error, Kind, Result, out_of_memory};
use crate::lanes::{Control, Lanes, is_interrupted};
use crate::system::Priority;

const ENDED_JOBS_KEPT: usize = 100;
const MAX_RUNNING: usize = 32;

#[derive(Debug, Clone)]
pub enum State {
    Running,
    Done(serde_json::Value),
    Failed(Error),
    Cancelled,
}

#[derive(Debug, Clone)]
pub struct Status {
    pub state: State,
    pub progress: f64,
    /// What it is doing now.
    pub stage: String,
}

pub struct Job {
    pub id: u64,
    pub kind: &'static str,
    status: watch::Sender<Status>,
    cancellation: CancellationToken,
    lane: Weak<Control>,
}

impl Job {
    pub fn status(&self) -> Status {
        self.status.borrow().clone()
    }

    pub fn is_running(&self) -> bool {
        matches!(self.status.borrow().state, State::Running)
    }

    /// Progress never goes back.
    pub fn report(&self, progress: f64, stage: impl Into<String>) {
        self.status
            .send_modify(|status| (status.progress, status.stage) = (status.progress.max(progress), stage.into()));
    }

    pub async fn ended(&self) -> Status {
        let _ = self.status.subscribe().wait_for(|status| !matches!(status.state, State::Running)).await;
        self.status()
    }

    /// The work stops where it next awaits, or passes a checkpoint.
    pub fn cancel(&self) {
        self.cancellation.cancel();
        self.lane.upgrade().map(|lane| lane.stop());
    }
}

pub struct Jobs {
    lanes: Lanes,
    /// The oldest first.
    list: Mutex<VecDeque<Arc<Job>>>,
}

impl Jobs {
    pub fn new(lanes: Lanes) -> Self {
        Self { lanes, list: Mutex::default() }
    }

    pub fn start<T: Serialize, F: Future<Output = Result<T>> + Send + 'static>(
        &self,
        kind: &'static str,
        work: impl FnOnce(Arc<Job>) -> F,
    ) -> Result<Arc<Job>> {
        let mut list = self.list.lock();
        let running = list.iter().filter(|job| job.is_running()).count();
        if running >= MAX_RUNNING {
            return Err(Kind::Busy
                .error(format!("{MAX_RUNNING} jobs are already running"))
                .hint("Wait for one, or cancel one."));
        }
        let lane = self.lanes.open()?;
        // This also keeps the lane from serving again, so a late cancel reaches no other work.
        lane.lower_priority(Priority::Background);
        let status = watch::Sender::new(Status { state: State::Running, progress: 0.0, stage: "waiting".to_owned() });
        let id = list.back().map_or(1, |last| last.id + 1);
        let job = Arc::new(Job {
            id,
            kind,
            status,
            cancellation: CancellationToken::new(),
            lane: Arc::downgrade(lane.control()),
        });
        if list.len() - running >= ENDED_JOBS_KEPT
            && let Some(oldest) = list.iter().position(|job| !job.is_running())
        {
            list.remove(oldest);
        }
        list.push_back(job.clone());

        let work = AssertUnwindSafe(work(job.clone())).catch_unwind();
        let running = job.clone();
        let run = lane.spawn(async move {
            let state = match running.cancellation.run_until_cancelled(work).await {
                None => State::Cancelled,
                Some(Err(_) | Ok(Err(_))) if running.cancellation.is_cancelled() => State::Cancelled,
                Some(Err(_) | Ok(Err(_))) if is_interrupted() => State::Failed(out_of_memory()),
                Some(Err(_)) => {
                    State::Failed(Kind::Internal.error("the job failed unexpectedly; see the server's log"))
                }
                Some(Ok(outcome)) => {
                    outcome.and_then(|result| Ok(serde_json::to_value(result)?)).map_or_else(State::Failed, State::Done)
                }
            };
            if let State::Failed(error) = &state {
                tracing::warn!("job {id} ({kind}) failed: {error}");
            }
            running.status.send_modify(|status| {
                let progress = if matches!(state, State::Done(_)) { 1.0 } else { status.progress };
                *status = Status { state, progress, stage: String::new() };
            });
        });
        tokio::spawn(run.map(move |_| drop(lane)));
        Ok(job)
    }

    pub fn all(&self) -> Vec<Arc<Job>> {
        self.list.lock().iter().cloned().collect()
    }

    pub fn find(&self, id: &str) -> Result<Arc<Job>> {
        let found = self.list.lock().iter().find(|job| job.id.to_string() == id).cloned();
        found.ok_or_else(|| Kind::NotFound.error(format!("unknown job \"{id}\"")))
    }
}
