//! Follows the workload with no administrator.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use advisor::Strategy;
use base::jobs::Status;
use tuning::Triggers;

use crate::{Reselection, Warehouse};

const PERIOD: Duration = Duration::from_millis(500);

impl Warehouse {
    pub(crate) async fn keep_tuning(self: Arc<Self>) {
        let mut triggers = Triggers::default();
        let mut rest = PERIOD;
        loop {
            // A board that was just saved is about to be clicked on.
            let _ = tokio::time::timeout(rest, self.boards.has_news.notified()).await;
            let started = Instant::now();
            self.tune(&mut triggers).await;
            self.boards.is_being_tuned.store(false, Ordering::Relaxed);
            // Tuning takes at most half of the time, however restless the workload.
            rest = PERIOD.max(started.elapsed());
        }
    }

    /// Re-selects if the workload has given cause, and returns how that ended.
    async fn tune(self: &Arc<Self>, triggers: &mut Triggers) -> Option<Status> {
        let snapshot = self.followed_snapshot().await;
        if snapshot.settings.tuning_paused {
            *triggers = Triggers::default();
            return None;
        }
        let noticed = triggers.check(self.workload.misses(&snapshot.views), &snapshot.views);
        let trigger = self.boards.take_news().or(noticed)?;
        drop(snapshot);
        let request = Reselection {
            budget_bytes: None,
            max_views: None,
            strategy: Strategy::Tree,
            dry_run: false,
            curve: false,
            trigger: Some(trigger),
        };
        Some(self.reselect(request).ok()?.ended().await)
    }
}

#[cfg(test)]
mod tests;
