//! One client's settings and transaction, and the statements that it sends to the warehouse.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use pgwire::messages::response::TransactionStatus;
use sql::Sql;
use warehouse::tokens::Grant;
use warehouse::{Access, Answer, Caller, Protocol, Query, Warehouse, Workspace};

use crate::failure::{Failure, Outcome};
use crate::settings::{READ_ONLY, READ_ONLY_BY_DEFAULT, Settings};

const MOST_SAVEPOINTS: usize = 10_000;

pub(crate) struct Session {
    pub warehouse: Arc<Warehouse>,
    pub settings: Settings,
    pub caller: Caller,
    /// Set from the start of a write until the client has been told how it ended.
    pub owes_outcome: Arc<AtomicBool>,
    pub workspace: Workspace,
    pub cursors_made: u64,
    access: Access,
    block: Option<Block>,
}

/// A transaction of more than one statement.
struct Block {
    /// Whether it holds the statements of one message, and no BEGIN has come.
    is_implicit: bool,
    has_failed: bool,
    /// The settings for after a rollback, and for after a commit.
    before: Settings,
    after: Settings,
    savepoints: Vec<Savepoint>,
    cursors_made: u64,
}

struct Savepoint {
    name: String,
    workspace: Workspace,
    settings: Settings,
    after: Settings,
    cursors_made: u64,
}

impl Session {
    pub fn new(warehouse: Arc<Warehouse>, settings: Settings, grant: &Grant) -> Self {
        let (caller, access) = (Caller::new(Protocol::Postgres, grant), grant.access());
        Self {
            warehouse,
            settings,
            caller,
            owes_outcome: Arc::default(),
            workspace: Workspace::default(),
            cursors_made: 0,
            access,
            block: None,
        }
    }

    pub fn status(&self) -> TransactionStatus {
        match &self.block {
            None | Some(Block { is_implicit: true, .. }) => TransactionStatus::Idle,
            Some(Block { has_failed: true, .. }) => TransactionStatus::Error,
            Some(_) => TransactionStatus::Transaction,
        }
    }

    pub fn is_in_block(&self) -> bool {
        self.block.is_some()
    }

    pub fn check_not_failed(&self) -> Outcome<()> {
        if self.status() == TransactionStatus::Error {
            return Err(Failure::new(
                "25P02",
                "current transaction is aborted, commands ignored until end of transaction block",
            ));
        }
        Ok(())
    }

    pub fn note_failure(&mut self) {
        match &mut self.block {
            Some(Block { is_implicit: true, .. }) => self.roll_back(),
            Some(block) => block.has_failed = true,
            None => {}
        }
    }

    /// Unless a block is open.
    pub fn begin_implicitly(&mut self) {
        let (before, after) = (self.settings.clone(), self.settings.clone());
        self.block.get_or_insert(Block {
            is_implicit: true,
            has_failed: false,
            before,
            after,
            savepoints: Vec::new(),
            cursors_made: self.cursors_made,
        });
    }

    /// It takes in the statements of the same message that came before it.
    pub fn begin(&mut self, read_only: Option<bool>) -> Outcome<()> {
        self.check_stays_read_only(read_only != Some(false))?;
        self.begin_implicitly();
        self.block.iter_mut().for_each(|block| block.is_implicit = false);
        read_only.into_iter().for_each(|is_on| self.settings.set_read_only(is_on));
        Ok(())
    }

    fn check_stays_read_only(&self, stays: bool) -> Outcome<()> {
        if !stays && self.settings.is_on(READ_ONLY) && self.workspace.is_in_block() {
            return Err(Failure::new("25001", "transaction read-write mode must be set before any query"));
        }
        Ok(())
    }

    /// At the end of a message. Returns any warnings.
    pub async fn commit_implicit(&mut self) -> Outcome<Vec<String>> {
        if self.block.as_ref().is_some_and(|block| block.is_implicit) { self.commit().await } else { Ok(Vec::new()) }
    }

    /// The block ends, whatever the outcome.
    pub async fn commit(&mut self) -> Outcome<Vec<String>> {
        self.owes_outcome.store(true, Ordering::Relaxed);
        let outcome = self.warehouse.commit(&mut self.workspace, &self.caller).await;
        if let Some(Block { before, after, .. }) = self.block.take() {
            self.end_with(if outcome.is_ok() { after } else { before });
        }
        Ok(outcome?)
    }

    pub fn roll_back(&mut self) {
        self.workspace.roll_back();
        self.block.take().into_iter().for_each(|block| self.end_with(block.before));
    }

    fn end_with(&mut self, settings: Settings) {
        self.settings = settings;
        self.settings.set_read_only(self.settings.is_on(READ_ONLY_BY_DEFAULT));
    }

    fn explicit_block(&mut self) -> Outcome<&mut Block> {
        let block = self.block.as_mut().filter(|block| !block.is_implicit);
        block.ok_or_else(|| Failure::new("25P01", "savepoints can only be used in transaction blocks"))
    }

    pub fn add_savepoint(&mut self, name: &str) -> Outcome<()> {
        let (workspace, settings, cursors_made) = (self.workspace.clone(), self.settings.clone(), self.cursors_made);
        let block = self.explicit_block()?;
        if block.savepoints.len() >= MOST_SAVEPOINTS {
            return Err(Failure::new("54000", format!("a transaction may have {MOST_SAVEPOINTS} savepoints")));
        }
        block.savepoints.push(Savepoint {
            name: name.to_owned(),
            workspace,
            settings,
            after: block.after.clone(),
            cursors_made,
        });
        Ok(())
    }

    /// Forgets the newest of this name, and those after it.
    fn take_savepoint(&mut self, name: &str) -> Outcome<Savepoint> {
        let savepoints = &mut self.explicit_block()?.savepoints;
        let place = savepoints.iter().rposition(|own| own.name == name);
        let found = place.and_then(|place| savepoints.drain(place..).next());
        found.ok_or_else(|| Failure::new("3B001", format!("savepoint \"{name}\" does not exist")))
    }

    pub fn release(&mut self, name: &str) -> Outcome<()> {
        self.take_savepoint(name).map(drop)
    }

    pub fn cursors_before_block(&self) -> u64 {
        self.block.as_ref().map_or(self.cursors_made, |block| block.cursors_made)
    }

    /// Returns how many cursors had been made by then.
    pub fn return_to(&mut self, name: &str) -> Outcome<u64> {
        let savepoint = self.take_savepoint(name)?;
        self.workspace.return_to(&savepoint.workspace);
        self.settings = savepoint.settings.clone();
        let block = self.explicit_block()?;
        (block.has_failed, block.after) = (false, savepoint.after.clone());
        let cursors_made = savepoint.cursors_made;
        block.savepoints.push(savepoint);
        Ok(cursors_made)
    }

    /// Outside a block, a local change ends with its own statement.
    pub fn change_settings(&mut self, is_local: bool, change: impl Fn(&mut Settings) -> Outcome<()>) -> Outcome<()> {
        let mut changed = self.settings.clone();
        change(&mut changed)?;
        self.check_stays_read_only(changed.is_on(READ_ONLY))?;
        match &mut self.block {
            Some(block) => {
                (!is_local).then(|| change(&mut block.after)).transpose()?;
                self.settings = changed;
            }
            None if is_local => {}
            None => self.end_with(changed),
        }
        Ok(())
    }

    /// For the warehouse, in this session's settings and transaction.
    pub async fn query(&mut self, sql: Sql) -> Query {
        if self.block.is_some() {
            self.workspace.begin(&self.warehouse, &sql.text).await;
        }
        Query {
            use_views: self.settings.use_views(),
            is_read_only: self.settings.is_on(READ_ONLY),
            workspace: self.workspace.clone(),
            client: Some(self.settings.client.clone()),
            ..Query::new(Sql { settings: self.settings.sql.clone(), ..sql }, self.access, self.caller.clone())
        }
    }

    pub async fn run(&mut self, query: Query) -> Outcome<Answer> {
        // Even a statement that starts as a query does may turn out to write.
        let owed = self.owes_outcome.swap(true, Ordering::Relaxed);
        let answer = self.warehouse.query(query).await?;
        match &answer.written {
            Some(written) => self.workspace = written.workspace.clone(),
            None => self.owes_outcome.store(owed, Ordering::Relaxed),
        }
        for own in &answer.assignments {
            self.change_settings(own.is_local, |settings| settings.assign(&own.name, own.value.as_deref()))?;
        }
        Ok(answer)
    }
}
