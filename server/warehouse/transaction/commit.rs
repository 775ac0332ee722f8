//! The one path by which tables change, taking their views with them.

use std::sync::Arc;

use base::error::Result;
use base::lanes::begin_commit;
use builder::Delta;
use catalog::Snapshot;
use itertools::Itertools;
use sql::Tables;
use views::{OutOfService, View};

use super::draft::{Change, Draft, RowChange};
use super::merge::rebased;
use crate::Warehouse;
use crate::table_locks::Locks;

/// After more removals than this in one transaction, views are built anew.
const MOST_STEPS_MAINTAINED: usize = 8;
const MOST_VIEWS_WAITING: usize = 200;

impl Warehouse {
    /// Views of which a changed table is the fact table are brought up to date in the same commit. Returns any warnings.
    pub(crate) async fn commit_draft(&self, draft: &Draft, locks: Locks) -> Result<Vec<String>> {
        if !draft.has_changes() {
            return Ok(Vec::new());
        }
        let writer = self.catalog.writer().await;
        let current = self.snapshot();
        let mut next = Snapshot { tables: draft.merged_into(&current.tables)?, ..writer.draft() };
        let mut warnings = Vec::new();
        for (key, change) in &draft.changes {
            match (change, current.tables.get(key), next.tables.get(key)) {
                (Change::Rows { steps, .. }, Some(old), Some(new)) if old.schema == new.schema => {
                    self.maintain_views(key, steps, draft, &current.tables, &mut next).await;
                }
                (_, _, Some(_)) => warnings.extend(rebind_views(&mut next, key)),
                (Change::Definition { was_renamed: true }, ..) => set_views_aside(&mut next, key)?,
                _ => next.views.retain(|view| !view.definition.reads(key)),
            }
        }
        if draft.changes.keys().any(|key| next.tables.contains_key(key) && !current.tables.contains_key(key)) {
            self.take_views_back(&mut next);
        }
        next.release_pins();
        next.fit_budget();
        let tables = next.tables.clone();
        begin_commit();
        writer.commit(next)?;
        drop((writer, locks));

        for (key, change) in &draft.changes {
            match change {
                _ if !tables.contains_key(key) => self.changes.forget(key),
                Change::Rows { steps, .. } if steps.is_empty() => {}
                Change::Rows { .. } => self.changes.count(key, tuning::Change::Rows),
                Change::Definition { .. } => self.changes.count(key, tuning::Change::Replacement),
            }
        }
        self.metrics.rows_loaded.inc_by(draft.rows_loaded);
        self.upkeep_is_due.notify_one();
        for view in draft.changes.keys().filter_map(|key| tables.sql_views.get(key)).filter(|view| view.is_materialized)
        {
            warnings.extend(self.pin_sql_view(view).await);
        }
        Ok(warnings)
    }

    /// A view that cannot follow leaves service. It never fails the change.
    async fn maintain_views(
        &self,
        key: &str,
        steps: &[Arc<RowChange>],
        draft: &Draft,
        current: &Tables,
        next: &mut Snapshot,
    ) {
        let can_follow = |view: &&Arc<View>| {
            let has_same_rows = |join: &views::Join| {
                next.tables.get(&join.table).map(|own| own.version) == current.get(&join.table).map(|own| own.version)
            };
            view.contents.is_ok()
                && view.definition.reads_only_as_fact(key)
                && view.definition.tree.joins.iter().all(has_same_rows)
        };
        let mut views = next.views.iter().filter(can_follow).cloned().collect_vec();
        let (base, table) = (&draft.base.tables[key], next.tables[key].clone());
        for step in steps.iter().filter(|_| steps.len() <= MOST_STEPS_MAINTAINED) {
            let Some(unchanged) = rebased(&step.unchanged, base, &current[key]) else { return };
            let [unchanged, added, removed] =
                [unchanged, step.added.clone(), step.removed.clone()].map(|files| Arc::new(table.with_files(files)));
            let maintained = self.builder.maintain(&views, &Delta { added, removed, unchanged }, &next.tables).await;
            let (kept, failed): (Vec<_>, Vec<_>) = views
                .iter()
                .zip(maintained)
                .map(|(view, own)| {
                    view.with_contents(own.map_err(|error| OutOfService::MaintenanceFailed(error.message)))
                })
                .partition(|view| view.contents.is_ok());
            failed.into_iter().for_each(|view| next.put_view(view));
            views = kept;
        }
        views.into_iter().for_each(|view| next.put_view(view));
    }

    /// Those whose tables all have their names again are built anew.
    fn take_views_back(&self, next: &mut Snapshot) {
        for record in std::mem::take(&mut next.settings.views_waiting) {
            let read = serde_json::from_value(record.clone()).ok();
            match read.and_then(|read| View::from_record(read, &next.tables, &self.builder.store, &self.engine).ok()) {
                Some(view) => next.put_view(Arc::new(view)),
                None => next.settings.views_waiting.push(record),
            }
        }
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

fn replaced(table: &str) -> OutOfService {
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
