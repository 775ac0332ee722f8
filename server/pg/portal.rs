//! Prepared statements, and the portals in which they run and give their rows.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use futures::{StreamExt, TryStreamExt};
use parking_lot::Mutex;
use pgwire::api::Type;
use pgwire::messages::data::{NoData, ParameterDescription};
use pgwire::messages::extendedquery::{Bind, BindComplete, Parse, ParseComplete, PortalSuspended};
use pgwire::messages::response::{CommandComplete, EmptyQueryResponse};
use pgwire::messages::{PgWireBackendMessage as Reply, PgWireFrontendMessage as Request};
use sql::Sql;
use system::types::pg_type;
use warehouse::{Answer, Description};

use crate::command::Command;
use crate::connection::Connection;
use crate::failure::{Failure, NOT_SUPPORTED, Outcome, PROTOCOL_VIOLATION};
use crate::parameters::{self, Parameter};
use crate::results::{Encoding, which_are_binary};
use crate::run::Done;

const MOST_STATEMENTS: usize = 4_096;
/// An open portal or cursor counts as a running query.
pub(crate) const MOST_PORTALS: usize = 64;

pub(crate) struct Statement {
    pub text: String,
    pub command: Command,
    pub parameters: Vec<Type>,
    /// Its result as the client last had it described, and may still expect it.
    described: Mutex<Option<SchemaRef>>,
}

pub(crate) struct Portal {
    statement: Arc<Statement>,
    sql: Sql,
    formats: Vec<i16>,
    state: State,
}

enum State {
    New,
    Rows(Box<OpenResult>),
    /// With its tag, until that is sent.
    Done(Option<String>),
}

struct OpenResult {
    answer: Answer,
    /// The first word of its tag.
    verb: &'static str,
    encoding: Encoding,
    /// What is left of the last batch.
    pending: Option<RecordBatch>,
}

impl OpenResult {
    /// At most so many. `None` at the end.
    async fn next_rows(&mut self, most: usize) -> Outcome<Option<RecordBatch>> {
        let next = if self.pending.is_some() { self.pending.take() } else { self.answer.batches.try_next().await? };
        let Some(rows) = next else {
            // Letting go of the stream ends the query's turn.
            self.answer.batches = futures::stream::empty().boxed();
            return Ok(None);
        };
        self.pending = (rows.num_rows() > most).then(|| rows.slice(most, rows.num_rows() - most));
        Ok(Some(if self.pending.is_some() { rows.slice(0, most) } else { rows }))
    }
}

impl Statement {
    /// For one that starts as a query does. It may say yes wrongly.
    fn may_write(&self) -> bool {
        let is_verb = |word: &str| ["into", "update", "delete"].iter().any(|verb| verb.eq_ignore_ascii_case(word));
        matches!(self.command, Command::Execute { .. })
            || self.text.split(|own: char| !own.is_alphanumeric() && own != '_').any(is_verb)
    }
}

impl Connection<'_> {
    /// A statement of a simple query.
    pub async fn run_alone(&mut self, text: String) -> Outcome<()> {
        let (sql, command) = (Sql::from(text.as_str()), Command::of(&text)?);
        let statement = Arc::new(Statement { text, command, parameters: Vec::new(), described: Mutex::default() });
        let mut portal = Portal { statement, sql, formats: Vec::new(), state: State::New };
        self.start(&mut portal).await?;
        if let State::Rows(open) = &portal.state {
            self.wire.send(open.encoding.description(&open.answer.names)).await?;
        }
        self.execute(&mut portal, None).await
    }

    pub async fn parse(&mut self, Parse { name, query, type_oids, .. }: Parse) -> Outcome<()> {
        let name = name.unwrap_or_default();
        let declared = type_oids.iter().map(|oid| Type::from_oid(*oid).filter(|own| *own != Type::UNKNOWN)).collect();
        // Its errors will come all the same, and a kept plan may spare it the binding.
        let runs_next = name.is_empty() && matches!(self.wire.peek().await?, Some(Request::Bind(_)));
        self.prepare(name, query, declared, !runs_next).await?;
        self.wire.send(Reply::ParseComplete(ParseComplete::new())).await
    }

    pub async fn prepare(
        &mut self,
        name: String,
        text: String,
        declared: Vec<Option<Type>>,
        checks: bool,
    ) -> Outcome<()> {
        let command = Command::of(&text)?;
        if !name.is_empty() && self.statements.contains_key(&name) {
            return Err(Failure::new("42P05", format!("prepared statement \"{name}\" already exists")));
        }
        if self.statements.len() >= MOST_STATEMENTS {
            return Err(Failure::new("54000", format!("a connection may have {MOST_STATEMENTS} prepared statements")));
        }
        let count = parameters::count(&text)?.max(declared.len());
        let declared = |index: usize| declared.get(index).cloned().flatten();
        let mut inferred = BTreeMap::new();
        let inner = match &command {
            Command::Statement { .. } => Some(&text),
            Command::Declare { query, .. } => Some(query),
            _ => None,
        };
        if let Some(inner) = inner.filter(|_| checks || (0..count).any(|index| declared(index).is_none())) {
            self.session.check_not_failed()?;
            let query = self.session.query(inner.as_str().into()).await;
            inferred = self.session.warehouse.parameter_types(query).await?;
        }
        let inferred = |index: usize| inferred.get(&(index + 1)).map(|field| pg_type(field, sql::Dialect::Postgres));
        let parameters =
            (0..count).map(|index| declared(index).or_else(|| inferred(index)).unwrap_or(Type::TEXT)).collect();
        self.statements.insert(name, Arc::new(Statement { text, command, parameters, described: Mutex::default() }));
        Ok(())
    }

    pub fn statement(&self, name: &str) -> Outcome<Arc<Statement>> {
        let missing = || Failure::new("26000", format!("prepared statement \"{name}\" does not exist"));
        self.statements.get(name).cloned().ok_or_else(missing)
    }

    fn take_portal(&mut self, name: &str) -> Outcome<Portal> {
        self.portals.remove(name).ok_or_else(|| Failure::new("34000", format!("portal \"{name}\" does not exist")))
    }

    pub async fn bind(&mut self, bind: Bind) -> Outcome<()> {
        let statement = self.statement(&bind.statement_name.unwrap_or_default())?;
        let (given, wanted) = (bind.parameters.len(), statement.parameters.len());
        if given != wanted {
            return Err(Failure::new(
                PROTOCOL_VIOLATION,
                format!("{given} parameters are bound, but the statement has {wanted}"),
            ));
        }
        if self.portals.len() >= MOST_PORTALS {
            return Err(Failure::new("54000", format!("a connection may have {MOST_PORTALS} open portals")));
        }
        let values = itertools::izip!(
            statement.parameters.clone(),
            bind.parameters,
            which_are_binary(&bind.parameter_format_codes, given)?
        );
        let values: Vec<Parameter> =
            values.map(|(own, bytes, is_binary)| Parameter { own, bytes, is_binary }).collect();
        let sql = parameters::bind(&statement.text, &values, self.session.settings.sql.dialect)?;
        let portal = Portal { statement, sql, formats: bind.result_column_format_codes, state: State::New };
        self.portals.insert(bind.portal_name.unwrap_or_default(), portal);
        self.wire.send(Reply::BindComplete(BindComplete::new())).await
    }

    fn encoding(&self, schema: &SchemaRef, formats: &[i16]) -> Outcome<Encoding> {
        Encoding::new(schema, formats, &self.session.settings.sql)
    }

    fn description(&self, described: Option<Description>) -> Outcome<Reply> {
        let Some((names, schema)) = described else { return Ok(Reply::NoData(NoData::new())) };
        Ok(self.encoding(&schema, &[])?.description(&names))
    }

    pub async fn describe_statement(&mut self, name: &str) -> Outcome<()> {
        let statement = self.statement(name)?;
        let mut described = None;
        if statement.command.returns_rows() {
            let dialect = self.session.settings.sql.dialect;
            let stand_ins: Vec<Parameter> = statement.parameters.iter().map(Parameter::stand_in).collect();
            described =
                self.describe(&statement.command, parameters::bind(&statement.text, &stand_ins, dialect)?).await?;
        }
        *statement.described.lock() = described.as_ref().map(|(_, schema)| schema.clone());
        let types = statement.parameters.iter().map(Type::oid).collect();
        self.wire.send(Reply::ParameterDescription(ParameterDescription::new(types))).await?;
        self.wire.send(self.description(described)?).await
    }

    /// A query starts here, since its result says best what its columns are.
    pub async fn describe_portal(&mut self, name: &str) -> Outcome<()> {
        if let Some(cursor) = self.cursors.get(name).filter(|_| !self.portals.contains_key(name)) {
            let described = Some((cursor.answer.names.clone(), cursor.answer.schema.clone()));
            return self.wire.send(self.description(described)?).await;
        }
        let mut portal = self.take_portal(name)?;
        if portal.statement.command.returns_rows() {
            if portal.statement.may_write() {
                self.session.begin_implicitly();
            }
            *portal.statement.described.lock() = None;
            self.start(&mut portal).await?;
        }
        let reply = match &portal.state {
            State::Rows(open) => {
                *portal.statement.described.lock() = Some(open.answer.schema.clone());
                open.encoding.description(&open.answer.names)
            }
            _ => Reply::NoData(NoData::new()),
        };
        self.portals.insert(name.to_owned(), portal);
        self.wire.send(reply).await
    }

    pub async fn execute_portal(&mut self, name: &str, most_rows: Option<usize>) -> Outcome<()> {
        let mut portal = self.take_portal(name)?;
        self.start(&mut portal).await?;
        self.execute(&mut portal, most_rows).await?;
        self.portals.insert(name.to_owned(), portal);
        Ok(())
    }

    /// MOVE takes a portal's name as it does a cursor's. Returns how many rows it has passed.
    pub async fn move_portal(&mut self, name: &str, rows: usize) -> Outcome<usize> {
        let mut portal = self.take_portal(name)?;
        Box::pin(self.start(&mut portal)).await?;
        let mut passed = 0;
        while let State::Rows(open) = &mut portal.state
            && passed < rows
            && let Some(batch) = open.next_rows(rows - passed).await?
        {
            passed += batch.num_rows();
        }
        self.portals.insert(name.to_owned(), portal);
        Ok(passed)
    }

    /// Runs the portal's statement, unless it has run.
    async fn start(&mut self, portal: &mut Portal) -> Outcome<()> {
        if !matches!(portal.state, State::New) {
            return self.session.check_not_failed();
        }
        self.note_start(&portal.statement.text);
        let (mut answer, verb, is_binary) = match self.run(&portal.statement.command, portal.sql.clone()).await? {
            Done::Rows { answer, verb, is_binary } => (*answer, verb, is_binary),
            Done::Tag(tag) => {
                portal.state = State::Done(Some(tag));
                return Ok(());
            }
        };
        let formats = if is_binary && portal.formats.is_empty() { &[1] } else { &portal.formats[..] };
        let mut encoding = self.encoding(&answer.schema, formats)?;
        if let Some(described) = portal.statement.described.lock().clone() {
            let expected = self.encoding(&described, formats)?;
            if expected.types != encoding.types {
                if !answer.has_loose_types || expected.types.len() != encoding.types.len() {
                    return Err(Failure::new(NOT_SUPPORTED, "cached plan must not change result type"));
                }
                answer.schema = described.clone();
                let conform =
                    move |rows: RecordBatch| base::types::conformed(rows.columns(), &described, rows.num_rows());
                answer.batches = answer.batches.map(move |rows| conform(rows?)).boxed();
                encoding = expected;
            }
        }
        portal.state = State::Rows(OpenResult { answer, verb, encoding, pending: None }.into());
        Ok(())
    }

    async fn execute(&mut self, portal: &mut Portal, most_rows: Option<usize>) -> Outcome<()> {
        let open = match &mut portal.state {
            _ if portal.statement.command == Command::Empty => {
                return self.wire.send(Reply::EmptyQueryResponse(EmptyQueryResponse::new())).await;
            }
            State::Rows(open) => open,
            State::Done(tag @ Some(_)) => {
                self.wire.send(Reply::CommandComplete(CommandComplete::new(tag.take().unwrap_or_default()))).await?;
                self.session.owes_outcome.store(false, Ordering::Relaxed);
                return Ok(());
            }
            _ => return Err(Failure::new("55000", "this portal has already run")),
        };
        let (mut sent, most) = (0, most_rows.unwrap_or(usize::MAX));
        while sent < most {
            let Some(batch) = open.next_rows(most - sent).await? else {
                let tag = if open.verb == "SHOW" { open.verb.to_owned() } else { format!("{} {sent}", open.verb) };
                return self.wire.send(Reply::CommandComplete(CommandComplete::new(tag))).await;
            };
            for row in open.encoding.data_rows(&batch)? {
                self.wire.send(Reply::DataRow(row)).await?;
            }
            sent += batch.num_rows();
        }
        self.wire.send(Reply::PortalSuspended(PortalSuspended::new())).await
    }
}
