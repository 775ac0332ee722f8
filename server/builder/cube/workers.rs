//! Shares the steps of a build among the cores.

use std::cmp::Reverse;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use base::error::{Kind, Result};
use base::system::STACK_BYTES;

/// Runs `work` once on each core. Each task comes with its size, and the largest that is left goes to whichever
/// worker falls idle. After a failure no more are handed out.
pub(super) fn share_out<T: Sync>(
    mut tasks: Vec<(usize, T)>,
    work: impl Fn(&mut dyn Iterator<Item = &T>) -> Result<()> + Sync,
) -> Result<()> {
    tasks.sort_by_key(|(size, _)| Reverse(*size));
    let workers = rayon::current_num_threads().min(tasks.len());
    let next = AtomicUsize::new(0);
    let has_failed = AtomicBool::new(false);
    let run = || {
        let own = std::iter::from_fn(|| tasks.get(next.fetch_add(1, Ordering::Relaxed)));
        let own = own.take_while(|_| !has_failed.load(Ordering::Relaxed));
        work(&mut own.map(|(_, task)| task)).inspect_err(|_| has_failed.store(true, Ordering::Relaxed))
    };
    // A task may wait for another, which rayon's own threads must not do.
    std::thread::scope(|scope| {
        let start = |_| std::thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, run);
        let threads: Vec<_> = (0..workers).map(start).collect::<Result<_, _>>()?;
        let crashed = |_| Err(Kind::Internal.error("a build failed unexpectedly; see the server's log"));
        let outcomes: Vec<Result<()>> =
            threads.into_iter().map(|thread| thread.join().unwrap_or_else(crashed)).collect();
        outcomes.into_iter().collect()
    })
}

#[cfg(test)]
mod tests {
    use parking_lot::Mutex;

    use super::*;

    #[test]
    fn each_task_runs_once_and_a_worker_takes_the_larger_first() {
        let turns = Mutex::new(Vec::new());
        let work = |tasks: &mut dyn Iterator<Item = &usize>| {
            let own: Vec<usize> = tasks.copied().collect();
            assert!(own.is_sorted_by(|a, b| a > b));
            turns.lock().extend(own);
            Ok(())
        };
        assert!(share_out((0..500).map(|size| (size, size)).collect(), work).is_ok());
        turns.lock().sort_unstable();
        assert_eq!(turns.into_inner(), Vec::from_iter(0..500));
    }
}
