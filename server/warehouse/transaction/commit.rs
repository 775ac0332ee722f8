//! The one path by which tables change.
//!
//! Drafts wait in a queue, and whichever first gets the catalog's writer commits all that are there. So writes that come
//! together share one sync.

use std::sync::Arc;

use base::error::{Kind, Result};
use base::lanes::begin_commit;
use catalog::{Snapshot, Writer};
use itertools::Itertools;
use parking_lot::Mutex;
use storage::Table;
use tokio::sync::oneshot;
use views::{Contents, OutOfService, View};

use super::draft::{Change, Draft};
use crate::Warehouse;
use crate::following::put_followed;
use crate::table_locks::Locks;

const MOST_VIEWS_WAITING: usize = 200;
/// Views follow a change to more rows than this before it is committed, so that no query has to wait for them.
const LARGE_CHANGE: u64 = 50_000;

#[derive(Default)]
pub(crate) struct CommitQueue(Mutex<Vec<Queued>>);

struct Queued {
    draft: Draft,
    /// Views as they were, and as they are with the draft's changes.
    followed: Vec<(Arc<View>, Arc<View>)>,
    outcome: oneshot::Sender<Result<Vec<String>>>,
}

/// The rows that a change removes, and those that it adds.
fn rows_changed(old: &Table, new: &Table) -> [u64; 2] {
    let removed = (&**old.row_set() - new.row_set()).len();
    [removed, new.rows + removed - old.rows]
}

impl Warehouse {
    /// Returns any warnings.
    pub(crate) async fn commit_draft(&self, draft: &Draft, locks: Locks) -> Result<Vec<String>> {
        if !draft.has_changes() {
            return Ok(Vec::new());
        }
        let followed = self.follow_if_large(draft).await?;
        begin_commit();
        let (outcome, reply) = oneshot::channel();
        self.commits.0.lock().push(Queued { draft: draft.clone(), followed, outcome });
        self.commit_queued(&self.catalog.writer().await);
        let mut warnings = reply.await.map_err(|_| Kind::Internal.error("a commit ended without an outcome"))??;
        drop(locks);

        for (key, change) in &draft.changes {
            match (draft.base.tables.get(key), draft.tables().get(key), change) {
                (_, None, _) => self.changes.forget(key),
                (Some(old), Some(new), Change::Rows { .. }) if old.version != new.version => {
                    let [removed, added] =
                        rows_changed(old, new).map(|rows| rows as f64 / old.rows.max(new.rows) as f64);
                    self.changes.count(key, tuning::Change::Rows { removed, added });
                }
                (.., Change::Rows { .. }) => {}
                (.., Change::Definition { .. }) => self.changes.count(key, tuning::Change::Replacement),
            }
        }
        self.metrics.rows_loaded.inc_by(draft.rows_loaded);
        self.upkeep_is_due.notify_one();
        let sql_views = draft.changes.keys().filter_map(|key| draft.tables().sql_views.get(key));
        for view in sql_views.filter(|view| view.is_materialized) {
            warnings.extend(self.pin_sql_view(view).await);
        }
        Ok(warnings)
    }

    async fn follow_if_large(&self, draft: &Draft) -> Result<Vec<(Arc<View>, Arc<View>)>> {
        let is_large = |key: &String| {
            let versions = draft.base.tables.get(key).zip(draft.tables().get(key));
            versions.is_some_and(|(old, new)| rows_changed(old, new).iter().sum::<u64>() > LARGE_CHANGE)
        };
        if draft.base.views.is_empty() || !draft.changes.keys().any(is_large) {
            return Ok(Vec::new());
        }
        let now = self.snapshot_for(None).await;
        let (mut next, _) = self.with_draft(Snapshot::clone(&now), draft)?;
        next.align_views();
        let behind = next.views_behind().cloned().collect_vec();
        let followed = self.maintained(&behind, &next.tables).await;
        Ok(behind.into_iter().zip(followed).collect())
    }

    fn commit_queued(&self, writer: &Writer) {
        let queued = std::mem::take(&mut *self.commits.0.lock());
        let (mut next, mut merged, mut loaded) = (writer.draft(), Vec::new(), Vec::new());
        for Queued { draft, followed, outcome } in queued.into_iter().filter(|own| !own.outcome.is_closed()) {
            match self.with_draft(next.clone(), &draft) {
                Ok((changed, warnings)) => {
                    next = changed;
                    followed.iter().for_each(|(before, after)| put_followed(&mut next, before, after));
                    merged.push((outcome, warnings));
                    loaded.extend(draft.files_loaded);
                }
                Err(error) => drop(outcome.send(Err(error))),
            }
        }
        if !merged.is_empty() {
            next.release_pins();
            next.fit_budget();
            let committed = writer.commit_loads(next, &loaded);
            self.metrics.commits.inc();
            merged.into_iter().for_each(|(outcome, warnings)| drop(outcome.send(committed.clone().map(|()| warnings))));
        }
    }

    /// The snapshot after the draft's changes, and any warnings.
    fn with_draft(&self, mut next: Snapshot, draft: &Draft) -> Result<(Snapshot, Vec<String>)> {
        let merged = draft.merged_into(&next.tables)?;
        let current = std::mem::replace(&mut next.tables, merged);
        let mut warnings = Vec::new();
        for (key, change) in &draft.changes {
            match (change, current.get(key), next.tables.get(key).cloned()) {
                (_, Some(old), Some(new)) if old.schema == new.schema => {
                    if let Change::Rows { only_columns: Some(columns), .. } = change {
                        pass_over_update(&mut next, old, &new, columns);
                    }
                }
                (_, _, Some(_)) => warnings.extend(rebind_views(&mut next, key)),
                (Change::Definition { was_renamed: true }, ..) => set_views_aside(&mut next, key)?,
                _ => next.views.retain(|view| !view.definition.reads(key)),
            }
        }
        if draft.changes.keys().any(|key| next.tables.contains_key(key) && !current.contains_key(key)) {
            self.take_views_back(&mut next);
        }
        Ok((next, warnings))
    }

    /// Those whose tables all have their names again are built anew.
    fn take_views_back(&self, next: &mut Snapshot) {
        for record in std::mem::take(&mut next.settings.views_waiting) {
            let read = serde_json::from_value(record.clone()).ok();
            let view =
                |read| View::from_record(read, &next.tables, &Default::default(), &self.builder.store, &self.engine);
            match read.and_then(|read| view(read).ok()) {
                Some(view) => next.put_view(Arc::new(view)),
                None => next.settings.views_waiting.push(record),
            }
        }
    }
}

/// A view that reads none of the columns that were updated has the same rows for the new version.
fn pass_over_update(next: &mut Snapshot, old: &Table, new: &Arc<Table>, columns: &[String]) {
    for view in next.views.iter_mut().filter(|view| !view.definition.reads_any_of(&new.key, columns)) {
        let Some(held) = view.held().filter(|held| held.basis.iter().any(|own| own.version == old.version)) else {
            continue;
        };
        let basis = held.basis.iter().map(|own| if own.version == old.version { new } else { own }).cloned().collect();
        *view = view.with_contents(Ok(Contents { basis, ..Contents::clone(held) }));
    }
}

/// Views go by the names that queries use, and another table may soon take this one.
fn set_views_aside(next: &mut Snapshot, table: &str) -> Result<()> {
    let waiting = &mut next.settings.views_waiting;
    for view in next.views.extract_if(.., |view| view.definition.reads(table)) {
        waiting.push(serde_json::to_value(view.record().without_contents(&replaced(table)))?);
    }
    waiting.drain(..waiting.len().saturating_sub(MOST_VIEWS_WAITING));
    Ok(())
}

pub(crate) fn replaced(table: &str) -> OutOfService {
    OutOfService::TableReplaced(base::names::shown(table))
}

/// Gives the views of a table its new column types, and drops those whose columns are gone.
fn rebind_views(next: &mut Snapshot, table: &str) -> Vec<String> {
    let mut warnings = Vec::new();
    let has_its_tables = |view: &View| view.definition.tree.versions(&next.tables).is_some();
    for view in
        next.views.iter().filter(|view| view.definition.reads(table) && has_its_tables(view)).cloned().collect_vec()
    {
        match view.definition.rebound(&next.tables) {
            Ok(definition) => {
                let contents = Err(replaced(table));
                next.put_view(Arc::new(View { definition: Arc::new(definition), contents, ..View::clone(&view) }));
            }
            Err(_) => {
                warnings.push(format!(
                    "the view {} was dropped, because the table no longer has the columns that it needs",
                    view.id
                ));
                next.views.retain(|other| other.id != view.id);
            }
        }
    }
    warnings
}
