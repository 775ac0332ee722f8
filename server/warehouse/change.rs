//! The one path by which a table changes, taking its views with it. The caller holds the table's lock.

use std::sync::Arc;

use base::error::Result;
use base::lanes::begin_commit;
use base::names::fold_case;
use builder::Delta;
use catalog::{Snapshot, Writer};
use itertools::Itertools;
use storage::{Table, TableFile};
use tuning::Change;
use views::{OutOfService, View};

use crate::Warehouse;

/// A table's files after a change to some of its rows.
pub(crate) struct RowChange {
    pub unchanged: Vec<TableFile>,
    pub added: Vec<TableFile>,
    pub removed: Vec<TableFile>,
}

impl Warehouse {
    /// Commits a change to some rows. `table` has the name and the columns that it will have.
    /// Views of which it is the fact table are brought up to date in the same commit.
    pub(crate) async fn change_rows(&self, table: &Table, change: RowChange) -> Result<Vec<String>> {
        let writer = self.catalog.writer().await;
        let mut draft = writer.draft();
        let is_retyped = draft.table(&table.key)?.schema != table.schema;
        if change.added.is_empty() && change.removed.is_empty() && !is_retyped {
            return Ok(Vec::new());
        }
        let RowChange { unchanged, added, removed } = change;
        draft.tables.insert(table.key.clone(), Arc::new(table.with_files([&unchanged[..], &added].concat())));
        let warnings = if is_retyped { rebind_views(&mut draft, &table.key) } else { Vec::new() };

        let [unchanged, added, removed] = [unchanged, added, removed].map(|files| Arc::new(table.with_files(files)));
        let maintainable =
            draft.views.iter().filter(|view| view.contents.is_ok() && view.definition.reads_only_as_fact(&table.key));
        let views: Vec<Arc<View>> = maintainable.cloned().collect();
        let delta = Delta { added, removed, unchanged };
        for (view, contents) in views.iter().zip(self.builder.maintain(&views, &delta, &draft.tables).await) {
            // A view that cannot follow leaves service. It never fails the change.
            draft
                .put_view(view.with_contents(contents.map_err(|error| OutOfService::MaintenanceFailed(error.message))));
        }
        draft.fit_budget();
        self.commit_change(&writer, draft, &table.key, Change::Rows)?;
        self.metrics.rows_loaded.inc_by(delta.added.rows);
        Ok(warnings)
    }

    /// Commits a new table, or one in the place of another.
    pub(crate) async fn put_table(&self, table: Table) -> Result<Vec<String>> {
        let writer = self.catalog.writer().await;
        let mut draft = writer.draft();
        let key = table.key.clone();
        let rows = table.rows;
        draft.tables.insert(key.clone(), Arc::new(table));
        let warnings = rebind_views(&mut draft, &key);
        self.commit_change(&writer, draft, &key, Change::Replacement)?;
        self.metrics.rows_loaded.inc_by(rows);
        Ok(warnings)
    }

    fn commit_change(&self, writer: &Writer<'_>, draft: Snapshot, table: &str, change: Change) -> Result<()> {
        begin_commit();
        writer.commit(draft)?;
        self.changes.count(table, change);
        self.upkeep_is_due.notify_one();
        Ok(())
    }

    /// Drops tables, and every view that reads one of them. It takes their locks itself.
    pub async fn drop_tables(&self, names: &[String], must_exist: bool) -> Result<()> {
        let mut locks = Vec::new();
        for name in names.iter().map(|name| fold_case(name)).sorted().dedup() {
            locks.push(self.table_locks.lock(&name).await);
        }
        let writer = self.catalog.writer().await;
        let mut draft = writer.draft();
        let found = names.iter().map(|name| draft.table(name).map(|table| table.key.clone()));
        let keys = found.filter(|found| must_exist || found.is_ok()).collect::<Result<Vec<_>>>()?;
        for key in &keys {
            draft.tables.remove(key);
            draft.views.retain(|view| !view.definition.reads(key));
        }
        begin_commit();
        writer.commit(draft)?;
        keys.iter().for_each(|key| self.changes.forget(key));
        Ok(())
    }
}

/// Gives the views of a table its new column types, and drops those whose columns are gone.
fn rebind_views(draft: &mut Snapshot, table: &str) -> Vec<String> {
    let mut warnings = Vec::new();
    for view in draft.views.iter().filter(|view| view.definition.reads(table)).cloned().collect_vec() {
        match view.definition.rebound(&draft.tables) {
            Ok(definition) => {
                let contents = Err(OutOfService::TableReplaced(table.to_owned()));
                draft.put_view(Arc::new(View { definition: Arc::new(definition), contents, ..View::clone(&view) }));
            }
            Err(_) => {
                warnings.push(format!(
                    "the view {} was dropped, because the table no longer has the columns that it needs",
                    view.id
                ));
                draft.views.retain(|other| other.id != view.id);
            }
        }
    }
    warnings
}
