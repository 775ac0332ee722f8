//! Runs one client's statements, and keeps its settings and the state of its transaction.
//!
//! Each statement commits by itself. BEGIN and its kin are followed as far as drivers need, and a
//! rollback that would have to undo a write is an error.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use base::error::Result;
use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch, StringArray};
use datafusion::arrow::datatypes::{Int64Type, SchemaRef};
use futures::TryStreamExt;
use pgwire::messages::response::TransactionStatus;
use sql::Sql;
use warehouse::{Access, Answer, Caller, Protocol, Query, Savepoint, Transaction, Warehouse};

use crate::catalog;
use crate::command::Command;
use crate::failure::{Failure, NOT_SUPPORTED, Outcome};
use crate::settings::Settings;

pub(crate) struct Session {
    pub warehouse: Arc<Warehouse>,
    pub settings: Settings,
    pub caller: Caller,
    /// Set from the start of a write until the client has been told how it ended.
    pub owes_outcome: Arc<AtomicBool>,
    access: Access,
    transaction: Option<Transaction>,
    /// What SET LOCAL has replaced.
    replaced: Vec<(String, Option<String>)>,
}

pub(crate) enum CommandResult {
    Rows(Answer),
    /// The tag that says what was done, and any warnings.
    Done(String, Vec<String>),
}

impl Session {
    pub fn new(warehouse: Arc<Warehouse>, settings: Settings, access: Access) -> Self {
        let caller = Caller { protocol: Protocol::Postgres, cancel: None };
        Self {
            warehouse,
            settings,
            caller,
            owes_outcome: Arc::default(),
            access,
            transaction: None,
            replaced: Vec::new(),
        }
    }

    pub fn status(&self) -> TransactionStatus {
        match &self.transaction {
            None => TransactionStatus::Idle,
            Some(transaction) if transaction.has_failed => TransactionStatus::Error,
            Some(_) => TransactionStatus::Transaction,
        }
    }

    pub fn note_failure(&mut self) {
        self.transaction.iter_mut().for_each(|transaction| transaction.has_failed = true);
    }

    pub async fn run(&mut self, command: &Command, sql: Sql) -> Outcome<CommandResult> {
        let has_failed = self.status() == TransactionStatus::Error;
        if has_failed && !matches!(command, Command::Commit | Command::Rollback | Command::RollbackTo(_)) {
            return Err(Failure::new(
                "25P02",
                "current transaction is aborted, commands ignored until end of transaction block",
            ));
        }
        let tag = match command {
            Command::Query | Command::Show(_) => {
                return Ok(CommandResult::Rows(self.read(command, sql).await?));
            }
            Command::Write(tag) => return self.write(tag, sql).await,
            Command::Begin { read_only } => {
                self.transaction.get_or_insert_default().is_read_only |= read_only;
                "BEGIN"
            }
            Command::Commit if !has_failed => {
                self.end_transaction();
                "COMMIT"
            }
            Command::Commit | Command::Rollback => {
                check_nothing_to_undo(self.end_transaction()).map(|()| "ROLLBACK")?
            }
            Command::Savepoint(name) => {
                self.open_transaction()?.add_savepoint(name);
                "SAVEPOINT"
            }
            Command::Release(name) => {
                let transaction = self.open_transaction()?;
                transaction.release(savepoint(transaction, name)?);
                "RELEASE"
            }
            Command::RollbackTo(name) => {
                let transaction = self.open_transaction()?;
                let savepoint = savepoint(transaction, name)?;
                check_nothing_to_undo(transaction.writes_since(savepoint))?;
                transaction.return_to(savepoint);
                "ROLLBACK"
            }
            Command::Set { name, value, is_local } => {
                match (&self.transaction, is_local) {
                    (None, true) => {
                        return Ok(CommandResult::Done(
                            "SET".to_owned(),
                            vec!["SET LOCAL can only be used in transaction blocks".to_owned()],
                        ));
                    }
                    (Some(_), true) => {
                        self.replaced.push((name.clone(), self.settings.get(name).ok().map(str::to_owned)))
                    }
                    (_, false) => {}
                }
                self.settings.assign(name, value.as_deref()).map(|()| "SET")?
            }
            Command::SetTransaction { read_only } => {
                self.transaction.iter_mut().for_each(|transaction| transaction.is_read_only |= read_only);
                "SET"
            }
            Command::ResetAll | Command::Discard => {
                self.settings.reset_all();
                if *command == Command::Discard { "DISCARD ALL" } else { "RESET" }
            }
            Command::Deallocate(None) => "DEALLOCATE ALL",
            Command::Deallocate(Some(_)) => "DEALLOCATE",
            Command::Empty => "",
        };
        Ok(CommandResult::Done(tag.to_owned(), Vec::new()))
    }

    /// The names and types of the rows that a command would return. No table is read.
    pub async fn describe(&self, command: &Command, sql: Sql) -> Outcome<(Vec<String>, SchemaRef)> {
        if *command == Command::Query && catalog::recognise(&sql, &self.warehouse.snapshot().tables).is_none() {
            return Ok(self.warehouse.describe(sql, &self.caller).await?);
        }
        self.read(command, sql).await.map(|answer| (answer.names, answer.schema))
    }

    async fn read(&self, command: &Command, sql: Sql) -> Outcome<Answer> {
        let use_views = self.settings.use_views();
        Ok(match command {
            Command::Show(Some(name)) => texts([(name.as_str(), vec![self.settings.get(name)?.to_owned()])])?,
            Command::Show(None) => {
                let (names, values) = self.settings.all().map(|(name, value)| (name.clone(), value.clone())).unzip();
                texts([("name", names), ("setting", values)])?
            }
            _ => {
                let snapshot = self.warehouse.snapshot();
                match catalog::recognise(&sql, &snapshot.tables) {
                    Some(query) => {
                        Answer::of(catalog::answer(query, snapshot.tables.clone(), self.settings.clone()).await?)
                    }
                    None => {
                        self.warehouse
                            .query(Query {
                                sql,
                                use_views,
                                spills: false,
                                access: Access::Read,
                                caller: self.caller.clone(),
                            })
                            .await?
                    }
                }
            }
        })
    }

    async fn write(&mut self, tag: &str, sql: Sql) -> Outcome<CommandResult> {
        if self.settings.is_read_only() || self.transaction.as_ref().is_some_and(|transaction| transaction.is_read_only)
        {
            return Err(Failure::new("25006", "cannot write in a read-only transaction"));
        }
        self.owes_outcome.store(true, Ordering::Relaxed);
        let mut answer = self
            .warehouse
            .query(Query { sql, use_views: true, spills: false, access: self.access, caller: self.caller.clone() })
            .await?;
        let counts = answer.batches.try_next().await?;
        let rows = counts.map_or(0, |counts| counts.column(0).as_primitive::<Int64Type>().value(0));
        let is_of_table = tag.ends_with("TABLE");
        self.transaction.iter_mut().for_each(|transaction| transaction.writes += usize::from(is_of_table || rows > 0));
        Ok(CommandResult::Done(if is_of_table { tag.to_owned() } else { format!("{tag} {rows}") }, answer.warnings))
    }

    fn open_transaction(&mut self) -> Outcome<&mut Transaction> {
        self.transaction
            .as_mut()
            .ok_or_else(|| Failure::new("25P01", "savepoints can only be used in transaction blocks"))
    }

    /// Returns the number of its writes.
    fn end_transaction(&mut self) -> usize {
        for (name, value) in self.replaced.drain(..).rev() {
            // It was valid before.
            let _ = self.settings.assign(&name, value.as_deref());
        }
        self.transaction.take().map_or(0, |transaction| transaction.writes)
    }
}

fn savepoint(transaction: &Transaction, name: &str) -> Outcome<Savepoint> {
    transaction.savepoint(name).ok_or_else(|| Failure::new("3B001", format!("savepoint \"{name}\" does not exist")))
}

fn check_nothing_to_undo(writes: usize) -> Outcome<()> {
    if writes == 0 {
        return Ok(());
    }
    let statements = if writes == 1 { "1 write, which has".to_owned() } else { format!("{writes} writes, which have") };
    Err(Failure::new(NOT_SUPPORTED, format!("ROLLBACK cannot undo {statements} been committed"))
        .hint("Each statement commits by itself, in a transaction block too."))
}

fn texts<const N: usize>(columns: [(&str, Vec<String>); N]) -> Result<Answer> {
    let columns = columns.map(|(name, values)| (name, Arc::new(StringArray::from(values)) as ArrayRef));
    Ok(Answer::of(RecordBatch::try_from_iter(columns)?))
}
