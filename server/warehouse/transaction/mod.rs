//! Transactions, with snapshot isolation.
//!
//! Every write changes a [`Draft`]: a snapshot of its own, and a list of what it has changed there. A statement outside a
//! block locks its tables, and commits its draft at once. A block takes no lock until it commits, and fails then if another
//! has changed what it changed.

mod commit;
mod draft;
mod merge;

use std::collections::BTreeMap;
use std::sync::Arc;

use base::error::Result;
use catalog::Snapshot;
use sql::write::OnCommit;
use sql::{Now, Relation};

pub(crate) use self::commit::{CommitQueue, replaced};
pub(crate) use self::draft::Draft;
pub(crate) use self::merge::is_conflict;
use crate::query::is_write;
use crate::supervision::Work;
use crate::table_locks::LockMode;
use crate::{Caller, Warehouse};

/// What one connection sees and no other does. A statement never changes it, but returns another, so a copy is a savepoint.
#[derive(Clone, Default)]
pub struct Workspace {
    temporary: Temporary,
    /// Within a transaction block.
    draft: Option<Draft>,
    /// Outside one, what the statement at hand reads, if it has waited for the views.
    awaited: Option<Arc<Snapshot>>,
}

#[derive(Clone, Default)]
struct Temporary {
    /// By key.
    relations: BTreeMap<String, Relation>,
    /// By the table's id.
    on_commit: BTreeMap<u64, OnCommit>,
}

impl Workspace {
    /// Takes the snapshot of a transaction block, unless it has one. This is its first statement.
    pub async fn begin(&mut self, warehouse: &Warehouse, sql: &str) {
        if self.draft.is_none() {
            let base = if may_use_views(sql) { warehouse.snapshot_for(None).await } else { warehouse.snapshot() };
            self.draft = Some(Draft::new(base, &self.temporary));
        }
    }

    /// Waits for the views that a statement outside a block may need.
    pub(crate) async fn await_views(&mut self, warehouse: &Warehouse, sql: &str) {
        if self.draft.is_none() && may_use_views(sql) {
            self.awaited = Some(warehouse.snapshot_for(Some(sql)).await).filter(|_| !is_write(sql));
        }
    }

    /// Goes back to a copy that was made in this block. The block's snapshot stays, even if the copy had none.
    pub fn return_to(&mut self, earlier: &Self) {
        let restarted = || {
            self.draft
                .as_ref()
                .map(|draft| Draft { began: draft.began, ..Draft::new(draft.base.clone(), &earlier.temporary) })
        };
        *self = Self {
            draft: earlier.draft.clone().or_else(restarted),
            temporary: earlier.temporary.clone(),
            awaited: None,
        };
    }

    /// Ends the block, and forgets what it changed.
    pub fn roll_back(&mut self) {
        self.draft = None;
    }

    pub fn drop_temporary(&mut self) {
        self.temporary = Temporary::default();
        self.draft.iter_mut().for_each(Draft::drop_temporary);
    }

    pub(crate) fn now(&self) -> Now {
        self.draft.as_ref().map_or_else(Now::read, |draft| draft.began)
    }

    /// Whether a transaction block has taken its snapshot.
    pub fn is_in_block(&self) -> bool {
        self.draft.is_some()
    }

    pub(crate) fn draft(&self, warehouse: &Warehouse) -> Draft {
        self.draft.clone().unwrap_or_else(|| Draft::new(warehouse.snapshot(), &self.temporary))
    }

    pub(crate) fn with_draft(&self, draft: Draft) -> Self {
        Self { temporary: self.temporary.clone(), draft: Some(draft), awaited: None }
    }

    pub(crate) fn snapshot(&self, warehouse: &Warehouse) -> Arc<Snapshot> {
        let outside = || Draft::new(self.awaited.clone().unwrap_or_else(|| warehouse.snapshot()), &self.temporary).now;
        self.draft.as_ref().map_or_else(outside, |draft| draft.now.clone())
    }

    /// Whether others see another table under this key, or none.
    pub(crate) fn owns(&self, key: &str) -> bool {
        self.temporary.relations.contains_key(key)
            || self.draft.as_ref().is_some_and(|draft| draft.changes.contains_key(key))
    }
}

fn may_use_views(sql: &str) -> bool {
    !is_write(sql) || sql.as_bytes().windows(6).any(|word| word.eq_ignore_ascii_case(b"select"))
}

impl Warehouse {
    /// Ends a transaction block. If it fails, the block has changed nothing. Returns any warnings.
    pub async fn commit(self: &Arc<Self>, workspace: &mut Workspace, caller: &Caller) -> Result<Vec<String>> {
        let Some(draft) = workspace.draft.take() else { return Ok(Vec::new()) };
        let temporary = draft.temporary_after_commit();
        let mut warnings = Vec::new();
        if draft.has_changes() {
            let warehouse = self.clone();
            let commit = async move {
                let locks = warehouse.table_locks.lock(draft.changes.keys().cloned().collect(), LockMode::Shared).await;
                warehouse.commit_draft(&draft, locks).await
            };
            warnings = self.supervise("COMMIT", Work::Load, caller)?.run_once(commit).await?;
        }
        workspace.temporary = temporary;
        Ok(warnings)
    }
}
