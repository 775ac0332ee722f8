//! The statements that write. Each changes a draft, which is committed at once unless it is a transaction block's.

mod alter;
mod create;
mod drop;
mod rows;

use std::sync::Arc;

use base::error::{Kind, Result};
use base::names::{TableName, fold_case};
use datafusion::arrow::array::{ArrayRef, Int64Array, RecordBatch};
use router::Route;
use sql::write::{Alteration, Commented, RelationKind, Write};
use sql::{ExecutionMode, Parsed, Relation, Settings, Tables, WrittenName};

pub(crate) use self::create::declared_type;
use crate::table_locks::LockMode;
use crate::transaction::{Draft, is_conflict};
use crate::{Answer, Query, Warehouse, Workspace};

/// A statement holds the locks of its tables, so it conflicts only where a name has just changed its meaning.
const TRIES: usize = 4;

/// What a write has done.
pub struct Written {
    pub rows: u64,
    /// In PostgreSQL's words.
    pub tag: String,
    /// Of things that it had no need to do.
    pub notices: Vec<String>,
    /// Its connection's, from now on.
    pub workspace: Workspace,
}

struct Statement<'a> {
    warehouse: &'a Warehouse,
    parsed: &'a Parsed,
    use_views: bool,
    mode: ExecutionMode,
    draft: Draft,
    /// The rows that it has written or removed.
    count: u64,
    warnings: Vec<String>,
    notices: Vec<String>,
    /// Of the aggregates in its query.
    routes: Vec<Route>,
}

impl Warehouse {
    /// The answer is one row: how many rows were written or removed.
    pub(crate) async fn write(
        &self,
        write: &Write,
        parsed: &Parsed,
        query: &Query,
        mode: ExecutionMode,
    ) -> Result<Answer> {
        query.check_may_write()?;
        for _ in 1..TRIES {
            match self.try_write(write, parsed, query, mode).await {
                Err(error) if is_conflict(&error) && !query.workspace.is_in_block() => {}
                outcome => return outcome,
            }
        }
        self.try_write(write, parsed, query, mode).await
    }

    async fn try_write(&self, write: &Write, parsed: &Parsed, query: &Query, mode: ExecutionMode) -> Result<Answer> {
        let workspace = &query.workspace;
        let only_appends = query.copied.is_some() || matches!(write, Write::Rows(write) if write.only_appends());
        let locks = match workspace.is_in_block() {
            true => None,
            false => {
                let keys = targets(write, &workspace.snapshot(self).tables, &parsed.settings);
                Some(
                    self.table_locks
                        .lock(keys, if only_appends { LockMode::Shared } else { LockMode::Exclusive })
                        .await,
                )
            }
        };
        let mut statement = Statement {
            warehouse: self,
            parsed,
            use_views: query.use_views,
            mode,
            draft: workspace.draft(self),
            count: 0,
            warnings: Vec::new(),
            notices: Vec::new(),
            routes: Vec::new(),
        };
        statement.run(write).await?;
        let Statement { draft, count, mut warnings, notices, routes, .. } = statement;
        if query.client.is_none() && draft.tables().temporary().next().is_some() {
            let error = Kind::InvalidSql.error("a temporary table or view is not supported here");
            return Err(error.hint("It needs a connection, so make it through the PostgreSQL port."));
        }
        let workspace = match locks {
            Some(locks) => {
                warnings.extend(self.commit_draft(&draft, locks).await?);
                draft.workspace_after_commit()
            }
            // A block that is bound to fail is told so at once.
            None => draft.merged_into(&self.snapshot().tables).map(|_| workspace.with_draft(draft))?,
        };
        let counts =
            RecordBatch::try_from_iter([("count", Arc::new(Int64Array::from(vec![count as i64])) as ArrayRef)])?;
        let written = Some(Written { rows: count, tag: write.tag(count), notices, workspace });
        Ok(Answer { routes, warnings, written, ..Answer::of(counts) })
    }

    /// Drops a table, and every view that reads it.
    pub async fn drop_table(&self, name: &str) -> Result<()> {
        let key = self.snapshot().table(name)?.key.clone();
        let locks = self.table_locks.lock(vec![key.clone()], LockMode::Exclusive).await;
        let mut draft = Workspace::default().draft(self);
        draft.now.table(name)?;
        drop::remove_with_readers(&mut draft, &[key], false)?;
        self.commit_draft(&draft, locks).await.map(std::mem::drop)
    }
}

/// The keys of the tables that a write may change.
fn targets(write: &Write, tables: &Tables, settings: &Settings) -> Vec<String> {
    let found = |name: &WrittenName| Some(tables.find(name, settings)?.name().key());
    let new = |name: &WrittenName, is_temporary| Some(tables.new_name(name, is_temporary, settings).ok()?.key());
    let held_by = |schemas: &[&String]| {
        let is_held =
            |key: &&String| schemas.iter().any(|schema| fold_case(schema) == TableName::from_stored(key).schema);
        tables.keys().filter(is_held).cloned().collect()
    };
    let keys: Vec<String> = match write {
        Write::Rows(write) => found(&write.table).into_iter().collect(),
        Write::Truncate(names) | Write::Drop { names, .. } => names.iter().filter_map(found).collect(),
        Write::CreateTable(create) => new(&create.name, create.is_temporary).into_iter().collect(),
        Write::Alter { name, actions, .. } => {
            let old = tables.find(name, settings).map(|relation| relation.name().clone());
            let renamed = |action: &Alteration| alter::new_name(old.as_ref()?, action, tables).ok()?;
            actions.iter().filter_map(renamed).chain(old.clone()).map(|name| name.key()).collect()
        }
        Write::Comment { on: Commented::Relation(_, name) | Commented::Column(name, _), .. } => {
            found(name).into_iter().collect()
        }
        Write::DropSchemas { names, .. } => held_by(&names.iter().collect::<Vec<_>>()),
        Write::RenameSchema { name, .. } => held_by(&[name]),
        _ => Vec::new(),
    };
    keys.into_iter().filter(|key| !TableName::from_stored(key).is_temporary()).collect()
}

impl Statement<'_> {
    async fn run(&mut self, write: &Write) -> Result<()> {
        match write {
            Write::Rows(write) => self.write_rows(write).await,
            Write::Truncate(names) => names.iter().try_for_each(|name| self.truncate(name)),
            Write::CreateTable(create) => self.create_table(create).await,
            Write::CreateSqlView(create) => self.create_sql_view(create),
            Write::CreateSchema { name, if_not_exists } => self.create_schema(name, *if_not_exists),
            Write::Refresh(name) => self.refresh(name),
            Write::Alter { name, if_exists: true, .. } if self.find(name).is_none() => Ok(()),
            Write::Alter { kind, name, actions, .. } => self.alter(*kind, name, actions).await,
            Write::RenameSchema { name, to } => self.rename_schema(name, to),
            Write::Comment { on, text } => self.comment(on, text.clone()),
            Write::Drop { kind, names, if_exists, cascades } => self.drop(*kind, names, *if_exists, *cascades),
            Write::DropSchemas { names, if_exists, cascades } => self.drop_schemas(names, *if_exists, *cascades),
            Write::Needless { notice, table, .. } => {
                self.notices.push((*notice).to_owned());
                table.iter().try_for_each(|name| self.require(name).map(std::mem::drop))
            }
        }
    }

    fn tables(&self) -> &Tables {
        self.draft.tables()
    }

    fn find(&self, name: &WrittenName) -> Option<Relation> {
        self.tables().find(name, &self.parsed.settings)
    }

    fn require(&self, name: &WrittenName) -> Result<Relation> {
        self.tables().require(name, &self.parsed.settings)
    }
}

fn check_kind(relation: &Relation, wanted: RelationKind) -> Result<()> {
    if relation.kind() == wanted.name() {
        return Ok(());
    }
    let message = format!("\"{}\" is a {}, not a {}", relation.name(), relation.kind(), wanted.name());
    Err(Kind::InvalidSql.error(message).sqlstate("42809"))
}

fn already_exists(relation: &Relation) -> base::error::Error {
    Kind::Conflict.error(format!("the {} \"{}\" already exists", relation.kind(), relation.name()))
}
