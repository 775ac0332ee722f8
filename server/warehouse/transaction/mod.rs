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
use sql::Relation;
use sql::write::OnCommit;

pub(crate) use self::draft::{Draft, RowChange};
pub(crate) use self::merge::is_conflict;
use crate::supervision::Work;
use crate::{Caller, Warehouse};

/// What one connection sees and no other does. A statement never changes it, but returns another, so a copy is a savepoint.
#[derive(Clone, Default)]
pub struct Workspace {
    temporary: Temporary,
    /// Within a transaction block.
    draft: Option<Draft>,
}

#[derive(Clone, Default)]
struct Temporary {
    /// By key.
    relations: BTreeMap<String, Relation>,
    /// By the table's id.
    on_commit: BTreeMap<u64, OnCommit>,
}

impl Workspace {
    /// Takes the snapshot of a transaction block, unless it has one.
    pub fn begin(&mut self, warehouse: &Warehouse) {
        if self.draft.is_none() {
            self.draft = Some(self.draft(warehouse));
        }
    }

    /// Goes back to a copy that was made in this block. The block's snapshot stays, even if the copy had none.
    pub fn return_to(&mut self, earlier: &Self) {
        let restarted = || self.draft.as_ref().map(|draft| Draft::new(draft.base.clone(), &earlier.temporary));
        *self = Self { draft: earlier.draft.clone().or_else(restarted), temporary: earlier.temporary.clone() };
    }

    /// Ends the block, and forgets what it changed.
    pub fn roll_back(&mut self) {
        self.draft = None;
    }

    pub fn drop_temporary(&mut self) {
        self.temporary = Temporary::default();
        self.draft.iter_mut().for_each(Draft::drop_temporary);
    }

    pub(crate) fn is_in_block(&self) -> bool {
        self.draft.is_some()
    }

    pub(crate) fn draft(&self, warehouse: &Warehouse) -> Draft {
        self.draft.clone().unwrap_or_else(|| Draft::new(warehouse.snapshot(), &self.temporary))
    }

    pub(crate) fn with_draft(&self, draft: Draft) -> Self {
        Self { temporary: self.temporary.clone(), draft: Some(draft) }
    }

    pub(crate) fn snapshot(&self, warehouse: &Warehouse) -> Arc<Snapshot> {
        self.draft.as_ref().map_or_else(|| self.draft(warehouse).now, |draft| draft.now.clone())
    }

    /// Whether others see another table under this key, or none.
    pub(crate) fn owns(&self, key: &str) -> bool {
        self.temporary.relations.contains_key(key)
            || self.draft.as_ref().is_some_and(|draft| draft.changes.contains_key(key))
    }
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
                let locks = warehouse.table_locks.lock_all(draft.changes.keys().cloned().collect()).await;
                warehouse.commit_draft(&draft, locks).await
            };
            warnings = self.supervise("COMMIT", Work::Load, caller)?.run_once(commit).await?;
        }
        workspace.temporary = temporary;
        Ok(warnings)
    }
}
