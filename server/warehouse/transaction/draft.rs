//! A transaction's own snapshot, and what it has changed there.

use std::collections::BTreeMap;
use std::sync::Arc;

use base::names::TableName;
use catalog::{LoadedFile, Snapshot};
use itertools::Itertools;
use sql::write::OnCommit;
use sql::{Now, Relation, Schema, SqlView, Tables};
use storage::Table;

use super::{Temporary, Workspace};

#[derive(Clone)]
pub(crate) struct Draft {
    /// What was committed when it began.
    pub base: Arc<Snapshot>,
    /// That, with its changes and the connection's temporary tables. Only the views that are still exact serve in it.
    pub now: Arc<Snapshot>,
    /// By key. What is temporary is not among them.
    pub changes: BTreeMap<String, Change>,
    pub on_commit: BTreeMap<u64, OnCommit>,
    pub rows_loaded: u64,
    pub files_loaded: Vec<LoadedFile>,
    /// What `now()` is throughout.
    pub began: Now,
}

#[derive(Clone)]
pub(crate) enum Change {
    /// It is the same table, so the rows that others add meanwhile can stay, unless it has relied on there being none.
    Rows {
        relies_on_absence: bool,
        /// The columns that it has updated, if it has added and removed no row.
        only_columns: Option<Vec<String>>,
    },
    /// The key stands for something else now, or for nothing.
    Definition { was_renamed: bool },
}

impl Draft {
    pub(super) fn new(base: Arc<Snapshot>, temporary: &Temporary) -> Self {
        let mut now = base.clone();
        for (key, relation) in &temporary.relations {
            Arc::make_mut(&mut now).tables.set(key, Some(relation.clone()));
        }
        Self {
            base,
            now,
            changes: BTreeMap::new(),
            on_commit: temporary.on_commit.clone(),
            rows_loaded: 0,
            files_loaded: Vec::new(),
            began: Now::read(),
        }
    }

    pub fn tables(&self) -> &Tables {
        &self.now.tables
    }

    pub fn has_changes(&self) -> bool {
        !self.changes.is_empty() || !self.files_loaded.is_empty() || self.base.tables.schemas != self.now.tables.schemas
    }

    /// What its connection is left with once it has committed.
    pub fn workspace_after_commit(&self) -> Workspace {
        Workspace { temporary: self.temporary_after_commit(), ..Workspace::default() }
    }

    pub(super) fn temporary_after_commit(&self) -> Temporary {
        let mut temporary = Temporary::default();
        for mut relation in self.tables().temporary() {
            if let Relation::Table(table) = &mut relation
                && let Some(&action) = self.on_commit.get(&table.id)
            {
                if action == OnCommit::Drop {
                    continue;
                }
                temporary.on_commit.insert(table.id, action);
                *table = Arc::new(table.with_files(Vec::new()));
            }
            temporary.relations.insert(relation.name().key(), relation);
        }
        temporary
    }

    pub(super) fn drop_temporary(&mut self) {
        self.now.clone().tables.temporary().for_each(|relation| self.remove(&relation.name().key()));
    }

    fn set(&mut self, key: &str, relation: Option<Relation>, change: Change) {
        let Snapshot { tables, views, .. } = Arc::make_mut(&mut self.now);
        tables.set(key, relation);
        views.iter_mut().filter(|view| view.definition.reads(key)).for_each(|view| *view = view.aligned(tables));
        views.retain(|view| view.held().is_some() || !view.definition.reads(key));
        if !TableName::from_stored(key).is_temporary() {
            self.changes.insert(key.to_owned(), change);
        }
    }

    /// Puts a new version of a table in its place. `updated` is as [`Change::Rows::only_columns`].
    pub fn change_rows(&mut self, table: Table, relies_on_absence: bool, updated: Option<Vec<String>>) {
        let mut change = self.change_so_far(&table.key);
        if let Change::Rows { relies_on_absence: has_relied, only_columns } = &mut change {
            *has_relied |= relies_on_absence;
            *only_columns = only_columns
                .take()
                .zip(updated)
                .map(|(earlier, own)| earlier.into_iter().chain(own).unique().collect());
        }
        self.set(&table.key.clone(), Some(Relation::Table(Arc::new(table))), change);
    }

    /// For a change to what is declared of a table, which leaves its rows as they are.
    pub fn redeclare(&mut self, table: Table) {
        let key = table.key.clone();
        self.set(&key, Some(Relation::Table(Arc::new(table))), self.change_so_far(&key));
    }

    fn change_so_far(&self, key: &str) -> Change {
        self.changes
            .get(key)
            .cloned()
            .unwrap_or(Change::Rows { relies_on_absence: false, only_columns: Some(Vec::new()) })
    }

    /// Adds it, or puts it in the place of what has its name.
    pub fn define(&mut self, relation: Relation) {
        let key = relation.name().key();
        let is_refilled = self.tables().relation(&key).is_none() && self.base.tables.relation(&key).is_some();
        self.set(&key, Some(relation), Change::Definition { was_renamed: false });
        if is_refilled {
            self.return_readers_to(&key);
        }
    }

    pub fn put_sql_view(&mut self, view: SqlView) {
        let key = view.name.key();
        self.set(&key, Some(Relation::SqlView(Arc::new(view))), Change::Definition { was_renamed: false });
    }

    pub fn remove(&mut self, key: &str) {
        self.set(key, None, Change::Definition { was_renamed: false });
    }

    /// The SQL views that read it follow it.
    pub fn rename(&mut self, relation: &Relation, name: TableName) {
        let (old, new) = (relation.name().key(), name.key());
        let renamed = match relation {
            Relation::Table(table) => Relation::Table(Arc::new(table.renamed(&name))),
            Relation::SqlView(view) => Relation::SqlView(Arc::new(view.renamed(name))),
        };
        self.set(&old, None, Change::Definition { was_renamed: true });
        for reader in self.tables().readers_of(&old).cloned().collect::<Vec<_>>() {
            self.put_sql_view(reader.with_references(&old, |read| read.key.clone_from(&new)));
        }
        self.define(renamed);
    }

    /// A name that is given up and taken again in one transaction keeps its SQL views. So they go on answering while
    /// dbt puts a new table in the place of an old one, and are not dropped with the old one.
    fn return_readers_to(&mut self, key: &str) {
        for then in self.base.clone().tables.readers_of(key) {
            let own_key = then.name.key();
            let Some(now) = self.tables().sql_views.get(&own_key).filter(|now| now.id == then.id) else { continue };
            if now.query != then.query {
                continue;
            }
            let mut view = SqlView::clone(now);
            view.references.extend(then.references.clone().into_iter().filter(|(_, read)| read.key == key));
            if view == **then {
                Arc::make_mut(&mut self.now).tables.set(&own_key, Some(Relation::SqlView(then.clone())));
                self.changes.remove(&own_key);
            } else {
                self.put_sql_view(view);
            }
        }
    }

    pub fn schemas_mut(&mut self) -> &mut BTreeMap<String, Schema> {
        Arc::make_mut(&mut Arc::make_mut(&mut self.now).tables.schemas)
    }
}
