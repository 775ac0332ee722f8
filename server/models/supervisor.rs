//! Ties the algorithms to a job: its progress, its cancelling, and the memory limit.

use std::sync::Arc;

use base::error::{Error, Kind, Result};
use base::jobs::Job;
use datafusion::execution::memory_pool::MemoryReservation;
use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;

/// Reading the source counts as this share of a job.
const READING: f64 = 0.1;

pub struct Supervisor {
    job: Arc<Job>,
    stage: &'static str,
    memory: Mutex<MemoryReservation>,
    stop: CancellationToken,
    /// A limit of the job's own, beside the server's.
    pub(crate) most_bytes: usize,
}

impl Supervisor {
    pub fn new(job: Arc<Job>, stage: &'static str, memory: MemoryReservation) -> Self {
        Self { job, stage, memory: Mutex::new(memory), stop: CancellationToken::new(), most_bytes: usize::MAX }
    }

    /// Runs `work` on a thread of its own. Dropping the future stops it.
    pub async fn run<T: Send + 'static>(self, work: impl FnOnce(Self) -> Result<T> + Send + 'static) -> Result<T> {
        let _stop_when_dropped = self.stop.clone().drop_guard();
        tokio::task::spawn_blocking(move || work(self)).await?
    }
}

impl mining::Supervisor for Supervisor {
    fn report(&self, share: f64) -> mining::Result<()> {
        if self.stop.is_cancelled() {
            return Err(mining::Error::Cancelled);
        }
        self.job.report(READING + share * (1.0 - READING), self.stage);
        Ok(())
    }

    fn hold(&self, bytes: usize) -> mining::Result<()> {
        let fits = bytes <= self.most_bytes && self.memory.lock().try_resize(bytes).is_ok();
        if fits { Ok(()) } else { Err(mining::Error::OutOfMemory) }
    }
}

pub(crate) fn mining_error(error: mining::Error) -> Error {
    match error {
        mining::Error::Source(error) => error.into(),
        mining::Error::Cancelled => Kind::Cancelled.error("the job was cancelled"),
        mining::Error::OutOfMemory => Kind::OutOfMemory
            .error("the model needs more memory than the server may use")
            .hint("Round the features that have very many values, or raise --memory."),
        mining::Error::TooManyRows => {
            Kind::TooLarge.error(format!("the source has more than {} rows", u32::MAX)).hint("Mine a sample.")
        }
        mining::Error::TooManyClasses => Kind::InvalidRequest
            .error(format!("the target has more than {} values", mining::MOST_CLASSES))
            .hint("Group them into classes, such as with CASE."),
    }
}
