//! Has the views follow each commit, in the background. A write does not wait for that, and a query that needs them does.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use base::error::Result;
use base::names::{TableName, fold_case};
use catalog::Snapshot;
use itertools::Itertools;
use parking_lot::Mutex;
use sql::Tables;
use storage::{Repack, Table};
use tokio::sync::{oneshot, watch};
use views::{Contents, OutOfService, View};

use crate::Warehouse;

/// When a round has taken this long, queries go to the base tables until it ends.
const LONGEST_WAIT: Duration = Duration::from_secs(3);

#[derive(Default)]
pub(crate) struct Follower {
    /// Each is sent the snapshot of the next round.
    waiting: Mutex<Vec<oneshot::Sender<Arc<Snapshot>>>>,
    /// Held through each round.
    round: tokio::sync::Mutex<()>,
    is_overdue: watch::Sender<bool>,
    has_started: AtomicBool,
}

/// A wrong yes only costs a wait, and a wrong no a read of the base tables.
fn may_read(sql: &str, snapshot: &Snapshot) -> bool {
    let text = fold_case(sql);
    // The table that an INSERT fills is not read.
    let text = text
        .split_once("select")
        .filter(|(start, _)| start.trim_start().starts_with("insert"))
        .map_or(&*text, |own| own.1);
    let facts = snapshot.views_behind().map(|view| &view.definition.tree.fact);
    let is_named = |key: &String| TableName::from_stored(key).name.split('"').all(|part| text.contains(part));
    facts.dedup().chain(snapshot.tables.sql_views.keys()).any(is_named)
}

impl Warehouse {
    /// The tables as they are now or a little later, with no view behind them.
    pub async fn followed_snapshot(&self) -> Arc<Snapshot> {
        let now = self.snapshot();
        if now.views_behind().next().is_none() || !self.follower.has_started.load(Ordering::Relaxed) {
            return now;
        }
        let (sender, receiver) = oneshot::channel();
        self.follower.waiting.lock().push(sender);
        self.catalog.views_are_behind.notify_one();
        receiver.await.unwrap_or(now)
    }

    /// The same, unless that takes too long. With a text, it waits only if that may read a view that is behind.
    pub async fn snapshot_for(&self, sql: Option<&str>) -> Arc<Snapshot> {
        let now = self.snapshot();
        if now.views_behind().next().is_none() || sql.is_some_and(|sql| !may_read(sql, &now)) {
            return now;
        }
        drop(now);
        let mut is_overdue = self.follower.is_overdue.subscribe();
        tokio::select! {
            biased;
            () = async { drop(is_overdue.wait_for(|own| *own).await) } => self.snapshot(),
            followed = self.followed_snapshot() => followed,
        }
    }

    pub(crate) fn start_following(self: &Arc<Self>, threads: &tokio::runtime::Handle) {
        self.follower.has_started.store(true, Ordering::Relaxed);
        threads.spawn(self.clone().keep_following());
    }

    async fn keep_following(self: Arc<Self>) {
        loop {
            let mut waiting = std::mem::take(&mut *self.follower.waiting.lock());
            let mut round = std::pin::pin!(self.follow());
            let followed = match tokio::time::timeout(LONGEST_WAIT, &mut round).await {
                Ok(followed) => followed,
                Err(_) => {
                    self.follower.is_overdue.send_replace(true);
                    round.await
                }
            };
            self.follower.is_overdue.send_if_modified(std::mem::take);
            waiting.drain(..).for_each(|sender| drop(sender.send(followed.clone())));
            drop(followed);
            self.catalog.views_are_behind.notified().await;
        }
    }

    /// One round. Returns the snapshot that it began with, with its views up to date.
    async fn follow(self: &Arc<Self>) -> Arc<Snapshot> {
        let _round = self.follower.round.lock().await;
        let then = self.snapshot();
        let behind = then.views_behind().cloned().collect_vec();
        if behind.is_empty() {
            return then;
        }
        let (warehouse, views, tables) = (self.clone(), behind.clone(), then.tables.clone());
        let followed = self.lanes.run(async move { Ok(warehouse.maintained(&views, &tables).await) }).await;
        let followed = followed.unwrap_or_else(|error| {
            let failed = OutOfService::MaintenanceFailed(error.message);
            behind.iter().map(|view| view.with_contents(Err(failed.clone()))).collect()
        });
        if let Err(error) = self.publish_followed(&behind, &followed).await {
            tracing::warn!("the views' state after a change was not recorded: {error}");
        }
        self.upkeep_is_due.notify_one();
        let mut then = Arc::unwrap_or_clone(then);
        followed.into_iter().for_each(|view| then.put_view(view));
        Arc::new(then)
    }

    /// A view that cannot follow leaves service. It never fails the change.
    pub(crate) async fn maintained(&self, views: &[Arc<View>], tables: &Tables) -> Vec<Arc<View>> {
        let contents = self.builder.maintain(views, tables).await;
        views.iter().zip(contents).map(|(view, own)| view.with_contents(own)).collect()
    }

    /// Puts the new files of a repack into a table. Returns false if the old ones have changed since it was `then`.
    ///
    /// The versions that views are behind at get them too, or the rows that have moved would be taken for changed.
    pub(crate) async fn commit_repack(&self, then: &Table, repack: &Repack) -> Result<bool> {
        self.followed_snapshot().await;
        let _no_round = self.follower.round.lock().await;
        let writer = self.catalog.writer().await;
        let mut draft = writer.draft();
        let repacked = |table: &Arc<Table>| {
            (table.key == then.key && table.schema == then.schema).then(|| table.with_repack(repack).map(Arc::new))?
        };
        let Some(table) = draft.tables.get(&then.key).and_then(repacked) else { return Ok(false) };
        draft.tables.insert(then.key.clone(), table);
        for view in draft.views.iter_mut().filter(|view| view.definition.reads(&then.key)) {
            let Err(OutOfService::Behind(held)) = &view.contents else { continue };
            let basis = held.basis.iter().map(|own| repacked(own).unwrap_or_else(|| own.clone())).collect();
            *view = view.with_contents(Ok(Contents { basis, ..Contents::clone(held) }));
        }
        writer.commit_with_views(draft).map(|()| true)
    }

    async fn publish_followed(&self, before: &[Arc<View>], after: &[Arc<View>]) -> Result<()> {
        let writer = self.catalog.writer().await;
        let mut draft = writer.draft();
        before.iter().zip(after).for_each(|(before, after)| put_followed(&mut draft, before, after));
        draft.fit_budget();
        writer.commit(draft)
    }
}

/// Unless the view has been dropped, or given other pieces, since it was as `before`.
pub(crate) fn put_followed(draft: &mut Snapshot, before: &View, after: &View) {
    let Some(now) = draft.view_by_id(before.id) else { return };
    if now.held().zip(before.held()).is_some_and(|(now, then)| Arc::ptr_eq(&now.pieces, &then.pieces)) {
        draft.put_view(Arc::new(View { contents: after.contents.clone(), ..View::clone(now) }));
    }
}
