//! Does what each command asks.

use std::sync::Arc;

use base::error::Result;
use datafusion::arrow::array::{ArrayRef, RecordBatch, StringArray};
use futures::StreamExt;
use itertools::Itertools;
use pgwire::messages::response::TransactionStatus;
use sql::Sql;
use warehouse::{Answer, Description};

use crate::command::{Command, syntax};
use crate::connection::Connection;
use crate::cursor::{Cursor, Direction};
use crate::failure::{Failure, Outcome};
use crate::parameters;
use crate::portal::MOST_PORTALS;
use crate::settings::READ_ONLY;

pub(crate) enum Done {
    /// `verb` is the first word of its tag.
    Rows {
        answer: Box<Answer>,
        verb: &'static str,
        is_binary: bool,
    },
    Tag(String),
}

impl Done {
    fn rows(answer: Answer, verb: &'static str) -> Self {
        Self::Rows { answer: answer.into(), verb, is_binary: false }
    }
}

fn no_cursor(name: &str) -> Failure {
    Failure::new("34000", format!("cursor \"{name}\" does not exist"))
}

impl Connection<'_> {
    /// `sql` is the command's text, with its parameters.
    pub async fn run(&mut self, command: &Command, sql: Sql) -> Outcome<Done> {
        if !matches!(command, Command::End { .. } | Command::RollbackTo(_) | Command::Empty) {
            self.session.check_not_failed()?;
        }
        let session = &mut self.session;
        let tag = match command {
            Command::Statement { .. } => return self.run_statement(sql).await,
            Command::Execute { name, values } => return self.run_statement(self.with_values(name, values)?).await,
            Command::Show(name) => return Ok(Done::rows(self.show(name.as_deref())?, "SHOW")),
            Command::Fetch { name, direction: Direction::Rows(rows @ 0..), returns_rows: false }
                if self.portals.contains_key(name) =>
            {
                return Ok(Done::Tag(format!("MOVE {}", self.move_portal(name, *rows as usize).await?)));
            }
            Command::Fetch { name, direction, returns_rows } => {
                return self.fetch(name, *direction, *returns_rows).await;
            }
            Command::Copy(copy) => return Ok(Done::Tag(format!("COPY {}", self.copy(copy).await?))),
            Command::Declare { .. } => self.declare(sql).await.map(|()| "DECLARE CURSOR")?,
            Command::Close(Some(name)) => {
                self.cursors.remove(name).map(|_| "CLOSE CURSOR").ok_or_else(|| no_cursor(name))?
            }
            Command::Close(None) => {
                self.cursors.clear();
                "CLOSE CURSOR ALL"
            }
            Command::Begin { tag, read_only } => {
                if session.status() != TransactionStatus::Idle {
                    self.wire.warn_as("25001", "there is already a transaction in progress").await?;
                }
                session.begin(*read_only)?;
                tag
            }
            Command::End { commits, chains } => self.end_transaction(*commits, *chains).await?,
            Command::Savepoint(name) => session.add_savepoint(name).map(|()| "SAVEPOINT")?,
            Command::Release(name) => session.release(name).map(|()| "RELEASE")?,
            Command::RollbackTo(name) => {
                let cursors = session.return_to(name)?;
                self.cursors.retain(|_, cursor| cursor.number < cursors);
                "ROLLBACK"
            }
            Command::Set { name, value, is_local } => {
                session.change_settings(*is_local, |settings| settings.assign(name, value.as_deref()))?;
                if (*is_local || name == READ_ONLY) && !session.is_in_block() {
                    let what = if *is_local { "LOCAL" } else { "TRANSACTION" };
                    self.wire.warn(&[format!("SET {what} can only be used in transaction blocks")]).await?;
                }
                "SET"
            }
            Command::Reset(name) => {
                session.change_settings(false, |settings| settings.assign(name, None)).map(|()| "RESET")?
            }
            Command::ResetAll => session.change_settings(false, |settings| settings.reset_all()).map(|()| "RESET")?,
            Command::Prepare { name, types, text } => {
                self.prepare_in_sql(name, types, text).await.map(|()| "PREPARE")?
            }
            Command::Deallocate(Some(name)) => {
                self.statement(name)?;
                self.statements.remove(name);
                "DEALLOCATE"
            }
            Command::Deallocate(None) => {
                self.statements.clear();
                "DEALLOCATE ALL"
            }
            Command::DiscardAll | Command::DiscardTemporary => self.discard(*command == Command::DiscardAll)?,
            Command::Idle(tag) => tag,
            Command::Empty => "",
        };
        Ok(Done::Tag(tag.to_owned()))
    }

    /// The names and types of the rows that a command would return. No table is read.
    pub async fn describe(&mut self, command: &Command, sql: Sql) -> Outcome<Option<Description>> {
        let sql = match command {
            Command::Show(name) => return self.show(name.as_deref()).map(|own| Some((own.names, own.schema))),
            Command::Fetch { name, .. } => {
                return Ok(self.cursors.get(name).map(|own| (own.answer.names.clone(), own.answer.schema.clone())));
            }
            Command::Execute { name, values } => self.with_values(name, values)?,
            _ => sql,
        };
        let query = self.session.query(sql).await;
        Ok(self.session.warehouse.describe(query).await?)
    }

    async fn run_statement(&mut self, sql: Sql) -> Outcome<Done> {
        let query = self.session.query(sql).await;
        let mut answer = self.session.run(query).await?;
        self.wire.warn(&answer.warnings).await?;
        let Some(written) = answer.written.take() else { return Ok(Done::rows(answer, "SELECT")) };
        self.wire.notify(&written.notices).await?;
        Ok(Done::Tag(written.tag))
    }

    async fn end_transaction(&mut self, commits: bool, chains: bool) -> Outcome<&'static str> {
        let was_read_only = self.session.settings.is_on(READ_ONLY);
        let commits = commits && self.session.status() != TransactionStatus::Error;
        if self.session.status() == TransactionStatus::Idle {
            if chains {
                return Err(Failure::new("25P01", "AND CHAIN can only be used in transaction blocks"));
            }
            self.wire.warn_as("25P01", "there is no transaction in progress").await?;
        }
        let earlier = self.session.cursors_before_block();
        self.cursors.retain(|_, cursor| cursor.holds && (commits || cursor.number < earlier));
        self.portals.clear();
        if commits {
            let warnings = self.session.commit().await?;
            self.wire.warn(&warnings).await?;
        } else {
            self.session.roll_back();
        }
        if chains {
            self.session.begin(Some(was_read_only))?;
        }
        Ok(if commits { "COMMIT" } else { "ROLLBACK" })
    }

    fn discard(&mut self, all: bool) -> Outcome<&'static str> {
        if self.session.status() != TransactionStatus::Idle {
            return Err(Failure::new("25001", "DISCARD cannot run inside a transaction block"));
        }
        self.session.workspace.drop_temporary();
        if !all {
            return Ok("DISCARD TEMP");
        }
        self.statements.clear();
        self.cursors.clear();
        self.session.change_settings(false, |settings| settings.reset_all()).map(|()| "DISCARD ALL")
    }

    fn show(&self, name: Option<&str>) -> Outcome<Answer> {
        let settings = &self.session.settings;
        Ok(match name {
            Some(name) => texts([(settings.spelling(name), vec![settings.get(name)?.to_owned()])])?,
            None => {
                let (names, values) = settings.client.settings.clone().into_iter().unzip();
                texts([("name", names), ("setting", values)])?
            }
        })
    }

    async fn prepare_in_sql(&mut self, name: &str, types: &[String], text: &str) -> Outcome<()> {
        if !matches!(Command::of(text)?, Command::Statement { .. }) {
            return Err(syntax("only a query or a write can be prepared"));
        }
        let unknown = |name: &String| Failure::new("42704", format!("type \"{}\" does not exist", name.trim()));
        let declared = types.iter().map(|name| system::types::named(name).map(Some).ok_or_else(|| unknown(name)));
        self.prepare(name.to_owned(), text.to_owned(), declared.try_collect()?, true).await
    }

    /// A prepared statement, with these expressions in the place of its parameters.
    fn with_values(&self, name: &str, values: &[String]) -> Outcome<Sql> {
        let statement = self.statement(name)?;
        let (given, wanted) = (values.len(), statement.parameters.len());
        if given != wanted || !matches!(statement.command, Command::Statement { .. }) {
            return Err(syntax(format!(
                "the prepared statement \"{name}\" takes {wanted} parameters, but got {given}"
            )));
        }
        parameters::spelt_out(&statement.text, &statement.parameters, values)
    }

    async fn declare(&mut self, sql: Sql) -> Outcome<()> {
        // Its text now holds the casts of its parameters.
        let Command::Declare { name, query, is_binary, scrolls, holds } = Command::of(&sql.text)? else {
            return Ok(());
        };
        if !holds && !self.session.is_in_block() {
            return Err(Failure::new("25P01", "DECLARE CURSOR can only be used in transaction blocks"));
        }
        if self.cursors.contains_key(&name) {
            return Err(Failure::new("42P03", format!("cursor \"{name}\" already exists")));
        }
        if self.cursors.len() >= MOST_PORTALS {
            return Err(Failure::new("54000", format!("a connection may have {MOST_PORTALS} open cursors")));
        }
        let answer = self.read(Sql { text: query, ..sql }).await?;
        self.cursors.insert(name, Cursor::new(answer, self.session.cursors_made, is_binary, scrolls, holds).await?);
        self.session.cursors_made += 1;
        Ok(())
    }

    /// Runs a statement that must be a query.
    pub async fn read(&mut self, sql: Sql) -> Outcome<Answer> {
        let query = warehouse::Query { is_read_only: true, ..self.session.query(sql).await };
        self.session.run(query).await
    }

    async fn fetch(&mut self, name: &str, direction: Direction, returns_rows: bool) -> Outcome<Done> {
        let cursor = self.cursors.get_mut(name).ok_or_else(|| no_cursor(name))?;
        let rows = cursor.fetch(direction).await?;
        if !returns_rows {
            return Ok(Done::Tag(format!("MOVE {}", rows.iter().map(RecordBatch::num_rows).sum::<usize>())));
        }
        let empty = Answer::of(RecordBatch::new_empty(cursor.answer.schema.clone()));
        let batches = futures::stream::iter(rows.into_iter().map(Ok)).boxed();
        let answer = Answer { names: cursor.answer.names.clone(), batches, ..empty };
        Ok(Done::Rows { answer: answer.into(), verb: "FETCH", is_binary: cursor.is_binary })
    }
}

fn texts<const N: usize>(columns: [(&str, Vec<String>); N]) -> Result<Answer> {
    let columns = columns.map(|(name, values)| (name, Arc::new(StringArray::from(values)) as ArrayRef));
    Ok(Answer::of(RecordBatch::try_from_iter(columns)?))
}
