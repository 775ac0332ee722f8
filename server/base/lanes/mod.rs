//! Lanes: threads that work for one statement or job at a time, apart from those that answer requests.
//!
//! DataFusion's operators can compute for minutes without yielding, so a pool that statements shared would
//! be held up by any one of them. With threads of its own, a statement is scheduled by the system, sinks in
//! priority once it proves long, has its memory counted, and can be stopped alone.

mod interrupt;
mod queue;

use std::collections::VecDeque;
use std::sync::{Arc, Weak};
use std::time::Duration;

pub use interrupt::{Control, begin_commit, briefly, charge, checkpoint, is_interrupted};
use parking_lot::Mutex;
pub use queue::{Queue, Turn};
use tokio::runtime::{Handle, Runtime};
use tokio::task::JoinHandle;
use tokio::time::Instant;

use crate::error::{Error, Kind, Result, out_of_memory};
use crate::system::{self, Priority, Thread};

/// Starting threads takes longer than many queries do, so this many lanes wait for the next one.
const IDLE_LANES: usize = 8;
/// Work that has taken this long gives way to newer work.
const LONG: Duration = Duration::from_millis(100);

#[derive(Clone)]
pub struct Lanes(Arc<Pool>);

#[derive(Default)]
struct Pool {
    /// The one that has waited longest is first.
    idle: Mutex<VecDeque<Threads>>,
    /// Each lane that still has a thread.
    all: Mutex<Vec<Weak<Control>>>,
}

struct Threads {
    /// `None` only while it is dropped.
    runtime: Option<Runtime>,
    control: Arc<Control>,
    roster: Arc<Mutex<Roster>>,
}

#[derive(Default)]
struct Roster {
    threads: Vec<Thread>,
    lowered_to: Option<Priority>,
}

/// Dropping it stops what runs on it.
pub struct Lane {
    /// `None` only while it is dropped.
    threads: Option<Threads>,
    control: Arc<Control>,
    runtime: Handle,
    opened: Instant,
    pool: Arc<Pool>,
    /// Whether some work was started that has not been seen to end.
    is_busy: bool,
}

impl Default for Lanes {
    fn default() -> Self {
        interrupt::install();
        Self(Arc::default())
    }
}

impl Lanes {
    pub fn open(&self) -> Result<Lane> {
        // Tasks of the last statement may still be on their way to a checkpoint.
        let is_quiet = |threads: &Threads| threads.runtime.iter().all(|own| own.metrics().num_alive_tasks() == 0);
        let mut idle = self.0.idle.lock();
        let reused = idle.iter().rposition(is_quiet).and_then(|place| idle.remove(place));
        drop(idle);
        let threads = reused.map_or_else(|| self.start_threads(), Ok)?;
        threads.control.reset();
        let runtime = threads.runtime.as_ref().ok_or_else(|| Kind::Internal.error("a lane has no threads"))?;
        let control = threads.control.clone();
        let runtime = runtime.handle().clone();
        Ok(Lane {
            threads: Some(threads),
            control,
            runtime,
            opened: Instant::now(),
            pool: self.0.clone(),
            is_busy: false,
        })
    }

    /// Runs work that is no statement and waits in no queue. Dropping the future stops it.
    pub async fn run<T: Send + 'static>(&self, work: impl Future<Output = Result<T>> + Send + 'static) -> Result<T> {
        self.open()?.run(work, || ()).await.unwrap_or_else(|| Err(out_of_memory()))
    }

    fn start_threads(&self) -> Result<Threads> {
        let control = Arc::<Control>::default();
        let roster = Arc::<Mutex<Roster>>::default();
        let own = control.clone();
        let joined = roster.clone();
        let left = roster.clone();
        let mut builder = system::threads("lane");
        builder.on_thread_start(move || {
            own.adopt_thread();
            let mut roster = joined.lock();
            roster.threads.push(Thread::current());
            roster.lowered_to.into_iter().for_each(|priority| Thread::current().lower_to(priority));
        });
        builder.on_thread_stop(move || left.lock().threads.retain(|thread| *thread != Thread::current()));
        // The builder panics if the system refuses it a thread.
        let built = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| builder.build()));
        let runtime =
            built.map_err(|_| Kind::Busy.error("the system has no more threads").hint("Try again shortly."))?;
        let mut all = self.0.all.lock();
        all.retain(|control| control.strong_count() > 0);
        all.push(Arc::downgrade(&control));
        Ok(Threads { runtime: Some(runtime?), control, roster })
    }

    /// Of every lane, idle and stopped ones too.
    pub fn controls(&self) -> Vec<Arc<Control>> {
        self.0.all.lock().iter().filter_map(Weak::upgrade).collect()
    }
}

impl Lane {
    pub fn control(&self) -> &Arc<Control> {
        &self.control
    }

    pub fn lower_priority(&self, priority: Priority) {
        if let Some(threads) = &self.threads {
            let mut roster = threads.roster.lock();
            roster.lowered_to = Some(priority);
            roster.threads.iter().for_each(|thread| thread.lower_to(priority));
        }
    }

    /// `None` as soon as the lane is stopped. `when_long` is called if the work proves long.
    pub async fn run<T: Send + 'static>(
        &mut self,
        work: impl Future<Output = Result<T>> + Send + 'static,
        when_long: impl FnOnce(),
    ) -> Option<Result<T>> {
        self.is_busy = true;
        let task = self.spawn(work);
        let control = self.control.clone();
        let sink = async {
            tokio::time::sleep_until(self.opened + LONG).await;
            self.lower_priority(Priority::LongStatement);
            when_long();
            std::future::pending().await
        };
        let outcome = tokio::select! {
            biased;
            () = control.stopped() => return None,
            outcome = task => outcome,
            never = sink => never,
        };
        if outcome.is_err() && control.is_stopped() {
            return None;
        }
        self.is_busy = false;
        Some(outcome.map_err(Error::from).flatten())
    }

    pub fn spawn<T: Send + 'static>(&self, work: impl Future<Output = T> + Send + 'static) -> JoinHandle<T> {
        self.runtime.spawn(work)
    }

    /// Returns once its threads have ended and let go of their memory, or have had a fair time to.
    pub async fn close(mut self) {
        let control = Arc::downgrade(&self.control);
        self.is_busy = true;
        drop(self);
        let ended = async {
            while control.strong_count() > 0 {
                tokio::time::sleep(Duration::from_millis(2)).await;
            }
        };
        let _ = tokio::time::timeout(Duration::from_secs(5), ended).await;
    }
}

impl Drop for Lane {
    fn drop(&mut self) {
        // Even work that has ended leaves tasks behind, such as the other partitions under a LIMIT.
        self.control.stop();
        let is_reusable = |threads: &Threads| !self.is_busy && threads.roster.lock().lowered_to.is_none();
        if let Some(threads) = self.threads.take().filter(is_reusable) {
            threads.control.forget_bytes();
            let mut idle = self.pool.idle.lock();
            idle.push_back(threads);
            if idle.len() > IDLE_LANES {
                idle.pop_front();
            }
        }
    }
}

impl Drop for Threads {
    fn drop(&mut self) {
        self.runtime.take().into_iter().for_each(Runtime::shutdown_background);
    }
}
