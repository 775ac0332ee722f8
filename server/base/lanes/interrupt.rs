//! Stops work that does not await: a join within one batch, a window over one partition, a plan being optimized.
//!
//! Such work calls [`checkpoint`] often. Once its lane is stopped, that call unwinds, as a panic would but
//! in silence. It is no error, because much code takes an error as an answer: a constant that cannot be
//! folded, a key that cannot be checked, a view that cannot follow a change.

use std::cell::{Cell, OnceCell};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicIsize, AtomicU8, Ordering};
use std::sync::{Arc, Once};
use std::task::Poll;
use std::time::{Duration, Instant};

use tokio::sync::Notify;

const RUNNING: u8 = 0;
const STOPPED: u8 = 1;
const COMMITTING: u8 = 2;

/// What a lane's threads share with those who watch them.
#[derive(Default)]
pub struct Control {
    state: AtomicU8,
    on_stop: Notify,
    bytes: AtomicIsize,
}

thread_local! {
    static CONTROL: OnceCell<Arc<Control>> = const { OnceCell::new() };
    /// Set while [`briefly`] runs its work.
    static DEADLINE: Cell<Option<Instant>> = const { Cell::new(None) };
    static CHECKS: Cell<u8> = const { Cell::new(0) };
}

struct Interrupted;

impl Control {
    /// Returns false if the work has begun to commit, and so goes on.
    pub fn stop(&self) -> bool {
        let is_stopped = self.leave_running(STOPPED);
        self.on_stop.notify_waiters();
        is_stopped
    }

    /// Of a stop and a commit, only the first happens.
    fn leave_running(&self, next: u8) -> bool {
        let before = self.state.compare_exchange(RUNNING, next, Ordering::AcqRel, Ordering::Acquire);
        before.is_ok() || before == Err(next)
    }

    pub fn is_stopped(&self) -> bool {
        self.state.load(Ordering::Acquire) == STOPPED
    }

    pub fn is_committing(&self) -> bool {
        self.state.load(Ordering::Acquire) == COMMITTING
    }

    pub(super) async fn stopped(&self) {
        loop {
            let news = self.on_stop.notified();
            if self.is_stopped() {
                return;
            }
            news.await;
        }
    }

    /// About what the lane's threads have allocated and not freed.
    pub fn bytes(&self) -> usize {
        self.bytes.load(Ordering::Relaxed).max(0) as usize
    }

    /// What is left belongs to the cache, or to a result that is on its way.
    pub(super) fn forget_bytes(&self) {
        self.bytes.store(0, Ordering::Relaxed);
    }

    pub(super) fn reset(&self) {
        self.forget_bytes();
        self.state.store(RUNNING, Ordering::Release);
    }

    /// Makes the calling thread one of this lane's.
    pub(super) fn adopt_thread(self: &Arc<Self>) {
        CONTROL.with(|own| drop(own.set(self.clone())));
    }
}

fn of_this_thread<T>(read: impl FnOnce(&Control) -> T) -> Option<T> {
    CONTROL.try_with(|control| control.get().map(|control| read(control))).ok().flatten()
}

/// Has planning pass [`checkpoint`], and keeps the log free of the panics that follow from a stop.
pub(super) fn install() {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        recursive::set_hook(checkpoint);
        let report = std::panic::take_hook();
        // A task that shares a future with one that was unwound finds it poisoned.
        std::panic::set_hook(Box::new(move |panic| {
            if !is_interrupted() {
                report(panic);
            }
        }));
    });
}

/// Whether the calling thread works for a lane that has been stopped.
pub fn is_interrupted() -> bool {
    of_this_thread(Control::is_stopped) == Some(true)
}

/// Does not return if the work is to stop. It takes a few nanoseconds.
pub fn checkpoint() {
    // The clock costs more, so it is read only now and then.
    let is_late =
        |deadline| CHECKS.replace(CHECKS.get().wrapping_add(1)).is_multiple_of(16) && Instant::now() > deadline;
    if (is_interrupted() || DEADLINE.get().is_some_and(is_late)) && !std::thread::panicking() {
        resume_unwind(Box::new(Interrupted));
    }
}

/// The last checkpoint of a write. After it nothing stops the lane, so its client hears what the commit did.
pub fn begin_commit() {
    if of_this_thread(|control| control.leave_running(COMMITTING)) == Some(false) {
        resume_unwind(Box::new(Interrupted));
    }
}

/// Counts memory towards the calling thread's lane. The allocator calls it, so it must not allocate.
pub fn charge(bytes: isize) {
    of_this_thread(|control| control.bytes.fetch_add(bytes, Ordering::Relaxed));
}

/// Runs `work` on the calling thread, which is no lane's, and gives up on it after about `limit`.
pub async fn briefly<T>(limit: Duration, work: impl Future<Output = T>) -> Option<T> {
    let deadline = Instant::now() + limit;
    let mut work = std::pin::pin!(work);
    std::future::poll_fn(|context| {
        DEADLINE.set(Some(deadline));
        let polled = catch_unwind(AssertUnwindSafe(|| work.as_mut().poll(context)));
        DEADLINE.set(None);
        match polled {
            Ok(progress) => progress.map(Some),
            Err(cause) if cause.is::<Interrupted>() => Poll::Ready(None),
            Err(panic) => resume_unwind(panic),
        }
    })
    .await
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn of_a_stop_and_a_commit_only_the_first_happens() {
        let commits = |control: &Arc<Control>| {
            let control = control.clone();
            let write = move || {
                control.adopt_thread();
                begin_commit();
            };
            std::thread::spawn(write).join().is_ok()
        };
        let stopped = Arc::<Control>::default();
        let committed = Arc::<Control>::default();
        assert!(stopped.stop() && !commits(&stopped));
        assert!(commits(&committed) && !committed.stop() && !committed.is_stopped());
    }

    #[tokio::test]
    async fn brief_work_ends_and_endless_work_is_given_up() {
        assert_eq!(briefly(Duration::from_secs(60), async { checkpoint() }).await, Some(()));
        assert_eq!(briefly(Duration::ZERO, async { std::iter::repeat_with(checkpoint).count() }).await, None);
        checkpoint();
    }
}
