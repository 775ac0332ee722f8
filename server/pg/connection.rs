//! One connection: simple queries, and the statements and portals of the extended protocol.

use std::collections::BTreeMap;
use std::os::fd::{AsRawFd, RawFd};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use datafusion::arrow::datatypes::Schema;
use foldhash::HashMap;
use futures::TryStreamExt;
use parking_lot::Mutex;
use pgwire::api::Type;
use pgwire::messages::data::{DataRow, NoData, ParameterDescription, RowDescription};
use pgwire::messages::extendedquery::{
    Bind, BindComplete, CloseComplete, Parse, ParseComplete, PortalSuspended, TARGET_TYPE_BYTE_STATEMENT,
};
use pgwire::messages::response::{CommandComplete, EmptyQueryResponse, ReadyForQuery, TransactionStatus};
use pgwire::messages::startup::{Authentication, BackendKeyData, ParameterStatus};
use pgwire::messages::{PgWireBackendMessage as Reply, PgWireFrontendMessage as Request};
use pgwire::tokio::server::negotiate_tls;
use sql::{Sql, split_script};
use tokio::net::TcpStream;
use warehouse::Answer;

use crate::command::Command;
use crate::failure::{Failure, NOT_SUPPORTED, Outcome, PROTOCOL_VIOLATION};
use crate::interruption::Interruption;
use crate::parameters::{self, Parameter};
use crate::results::{data_rows, describe, pg_type};
use crate::session::{CommandResult, Session};
use crate::settings::Settings;
use crate::wire::Wire;
use crate::{MAX_CONNECTIONS, Server, catalog, startup};

const STARTUP_TIME: Duration = Duration::from_secs(30);
const MOST_STATEMENTS: usize = 4_096;
/// An open portal counts as a running query.
const MOST_PORTALS: usize = 64;

struct Connection<'a> {
    wire: &'a mut Wire,
    session: Session,
    /// The unnamed one of each has the empty name.
    statements: HashMap<String, Arc<Statement>>,
    portals: HashMap<String, Portal>,
}

struct Statement {
    text: String,
    command: Command,
    parameters: Vec<Type>,
    /// The types of its result as the client last had them described, and may still expect.
    described: Mutex<Option<Vec<Type>>>,
}

struct Portal {
    statement: Arc<Statement>,
    sql: Sql,
    formats: Vec<i16>,
    /// From the time it is described or executed.
    rows: Option<OpenResult>,
    has_run: bool,
}

struct OpenResult {
    answer: Answer,
    binary: Vec<bool>,
    pending: std::vec::IntoIter<DataRow>,
}

pub(crate) async fn serve(socket: TcpStream, server: Arc<Server>) {
    let descriptor = socket.as_raw_fd();
    let Ok(Ok(Some(socket))) = tokio::time::timeout(STARTUP_TIME, negotiate_tls(socket, server.tls.clone())).await
    else {
        return;
    };
    let mut wire = Wire(socket);
    if let Err(failure) = converse(&mut wire, descriptor, &server).await {
        // The client may have gone, or stopped reading.
        let _ = tokio::time::timeout(STARTUP_TIME, wire.report(failure.fatal())).await;
    }
}

async fn converse(wire: &mut Wire, socket: RawFd, server: &Server) -> Outcome<()> {
    let Ok(admitted) = tokio::time::timeout(STARTUP_TIME, startup::admit(wire, server)).await else { return Ok(()) };
    let Some((parameters, access)) = admitted? else { return Ok(()) };
    let too_many = |_| Failure::new("53300", format!("the limit of {MAX_CONNECTIONS} connections is reached"));
    let _place = server.places.try_acquire().map_err(too_many)?;
    let cancellable = server.cancellations.register();
    let session = Session::new(server.warehouse.clone(), Settings::new(parameters), access);
    wire.send(Reply::Authentication(Authentication::Ok)).await?;
    for (name, value) in session.settings.reported() {
        wire.send(Reply::ParameterStatus(ParameterStatus::new(name.to_owned(), value.to_owned()))).await?;
    }
    wire.send(Reply::BackendKeyData(BackendKeyData::new(cancellable.pid, cancellable.secret.clone()))).await?;
    let mut connection = Connection { wire, session, statements: HashMap::default(), portals: HashMap::default() };
    connection.ready().await?;

    let mut awaits_sync = false;
    loop {
        let stopping = || Failure::new("57P01", "the server is stopping");
        let request = server.stop.run_until_cancelled(connection.wire.receive()).await.ok_or_else(stopping)??;
        let request = match request {
            None | Some(Request::Terminate(_)) => return Ok(()),
            Some(Request::Sync(_)) => {
                awaits_sync = false;
                connection.ready().await?;
                continue;
            }
            Some(_) if awaits_sync => continue,
            Some(request) => request,
        };
        let is_simple = matches!(request, Request::Query(_));
        let interruption = Interruption::of_request(&mut connection.session, &cancellable.signal, socket);
        let outcome = interruption.watch(connection.handle(request)).await;
        match outcome {
            Err(failure) if failure.is_fatal => return Err(failure),
            Err(failure) => {
                connection.session.note_failure();
                connection.wire.report(failure).await?;
                awaits_sync = !is_simple;
            }
            Ok(()) => {}
        }
        if is_simple {
            connection.ready().await?;
        }
    }
}

impl Connection<'_> {
    async fn ready(&mut self) -> Outcome<()> {
        if self.session.status() != TransactionStatus::Transaction {
            self.portals.clear();
        }
        self.wire.send(Reply::ReadyForQuery(ReadyForQuery::new(self.session.status()))).await?;
        self.wire.flush().await
    }

    async fn handle(&mut self, request: Request) -> Outcome<()> {
        match request {
            Request::Query(query) => self.run_script(&query.query).await,
            Request::Parse(parse) => self.parse(parse).await,
            Request::Bind(bind) => self.bind(bind).await,
            Request::Describe(what) if what.target_type == TARGET_TYPE_BYTE_STATEMENT => {
                self.describe_statement(&what.name.unwrap_or_default()).await
            }
            Request::Describe(what) => {
                let (name, mut portal) = self.take_portal(what.name)?;
                self.describe_portal(&mut portal).await?;
                self.portals.insert(name, portal);
                Ok(())
            }
            Request::Execute(execute) => {
                let (name, mut portal) = self.take_portal(execute.name)?;
                self.execute(&mut portal, usize::try_from(execute.max_rows).ok().filter(|rows| *rows > 0)).await?;
                self.portals.insert(name, portal);
                Ok(())
            }
            Request::Close(what) => {
                match what.target_type {
                    TARGET_TYPE_BYTE_STATEMENT => drop(self.statements.remove(&what.name.unwrap_or_default())),
                    _ => drop(self.portals.remove(&what.name.unwrap_or_default())),
                }
                self.wire.send(Reply::CloseComplete(CloseComplete::new())).await
            }
            Request::Flush(_) => self.wire.flush().await,
            _ => Err(Failure::new(PROTOCOL_VIOLATION, "this message is not expected here").fatal()),
        }
    }

    async fn run_script(&mut self, script: &str) -> Outcome<()> {
        let statements = split_script(script)?;
        if statements.is_empty() {
            return self.wire.send(Reply::EmptyQueryResponse(EmptyQueryResponse::new())).await;
        }
        for (_, text) in statements {
            let sql = Sql::from(text.as_str());
            let command = Command::of(&text)?;
            let statement = Arc::new(Statement { text, command, parameters: Vec::new(), described: Mutex::default() });
            let mut portal = Portal { statement, sql, formats: Vec::new(), rows: None, has_run: false };
            if portal.statement.command.returns_rows() {
                self.describe_portal(&mut portal).await?;
            }
            self.execute(&mut portal, None).await?;
        }
        Ok(())
    }

    async fn parse(&mut self, Parse { name, query: text, type_oids, .. }: Parse) -> Outcome<()> {
        let name = name.unwrap_or_default();
        let command = Command::of(&text)?;
        if !name.is_empty() && self.statements.contains_key(&name) {
            return Err(Failure::new("42P05", format!("prepared statement \"{name}\" already exists")));
        }
        if self.statements.len() >= MOST_STATEMENTS {
            return Err(Failure::new("54000", format!("a connection may have {MOST_STATEMENTS} prepared statements")));
        }
        let declared = |index: usize| Type::from_oid(*type_oids.get(index)?).filter(|own| *own != Type::UNKNOWN);

        let count = parameters::count(&text)?.max(type_oids.len());
        let mut inferred = BTreeMap::new();
        if (0..count).any(|index| declared(index).is_none()) {
            inferred = self.session.warehouse.parameter_types(text.as_str().into(), &self.session.caller).await?;
        }
        let type_of = |index: usize| {
            declared(index).or_else(|| inferred.get(&(index + 1)).map(parameters::type_for)).unwrap_or(Type::TEXT)
        };
        let parameters = (0..count).map(type_of).collect();
        self.statements.insert(name, Arc::new(Statement { text, command, parameters, described: Mutex::default() }));
        self.wire.send(Reply::ParseComplete(ParseComplete::new())).await
    }

    fn statement(&self, name: &str) -> Outcome<Arc<Statement>> {
        let missing = || Failure::new("26000", format!("prepared statement \"{name}\" does not exist"));
        self.statements.get(name).cloned().ok_or_else(missing)
    }

    fn take_portal(&mut self, name: Option<String>) -> Outcome<(String, Portal)> {
        let name = name.unwrap_or_default();
        self.portals
            .remove_entry(&name)
            .ok_or_else(|| Failure::new("34000", format!("portal \"{name}\" does not exist")))
    }

    async fn bind(&mut self, bind: Bind) -> Outcome<()> {
        let statement = self.statement(&bind.statement_name.unwrap_or_default())?;
        let given = bind.parameters.len();
        let wanted = statement.parameters.len();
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
        let sql = parameters::bind(&statement.text, &values)?;
        let formats = bind.result_column_format_codes;
        self.portals.insert(
            bind.portal_name.unwrap_or_default(),
            Portal { statement, sql, formats, rows: None, has_run: false },
        );
        self.wire.send(Reply::BindComplete(BindComplete::new())).await
    }

    async fn describe_statement(&mut self, name: &str) -> Outcome<()> {
        let statement = self.statement(name)?;
        let mut reply = Reply::NoData(NoData::new());
        if statement.command.returns_rows() {
            let stand_ins: Vec<Parameter> = statement.parameters.iter().map(Parameter::stand_in).collect();
            let (names, schema) =
                self.session.describe(&statement.command, parameters::bind(&statement.text, &stand_ins)?).await?;
            reply = statement.description(&names, &schema, &vec![false; names.len()]);
        }
        let types = statement.parameters.iter().map(Type::oid).collect();
        self.wire.send(Reply::ParameterDescription(ParameterDescription::new(types))).await?;
        self.wire.send(reply).await
    }

    /// A query starts here, since its result says best what its columns are.
    async fn describe_portal(&mut self, portal: &mut Portal) -> Outcome<()> {
        if portal.statement.command.returns_rows() {
            self.start(portal).await?;
        }
        let reply = portal.rows.as_ref().map(|OpenResult { answer, binary, .. }| {
            portal.statement.description(&answer.names, &answer.schema, binary)
        });
        self.wire.send(reply.unwrap_or(Reply::NoData(NoData::new()))).await
    }

    /// Runs the portal's statement, unless it has run. Returns its tag if it has no rows.
    async fn start(&mut self, portal: &mut Portal) -> Outcome<Option<String>> {
        if std::mem::replace(&mut portal.has_run, true) {
            return Ok(None);
        }
        let command = &portal.statement.command;
        let (tag, warnings) = match self.session.run(command, portal.sql.clone()).await? {
            CommandResult::Done(tag, warnings) => (Some(tag), warnings),
            CommandResult::Rows(answer) => {
                let binary = which_are_binary(&portal.formats, answer.names.len())?;
                (
                    None,
                    portal
                        .rows
                        .insert(OpenResult { answer, binary, pending: Vec::new().into_iter() })
                        .answer
                        .warnings
                        .clone(),
                )
            }
        };
        match command {
            Command::Deallocate(Some(name)) => drop(self.statements.remove(name)),
            Command::Deallocate(None) | Command::Discard => self.statements.clear(),
            _ => {}
        }
        for warning in warnings {
            self.wire.warn(&warning).await?;
        }
        Ok(tag)
    }

    async fn execute(&mut self, portal: &mut Portal, most_rows: Option<usize>) -> Outcome<()> {
        if portal.statement.command == Command::Empty {
            return self.wire.send(Reply::EmptyQueryResponse(EmptyQueryResponse::new())).await;
        }
        let tag = self.start(portal).await?;
        let Some(OpenResult { answer, binary, pending }) = &mut portal.rows else {
            let tag = tag.ok_or_else(|| Failure::new("55000", "this portal has already run"))?;
            self.wire.send(Reply::CommandComplete(CommandComplete::new(tag))).await?;
            self.session.owes_outcome.store(false, Ordering::Relaxed);
            return Ok(());
        };
        // The catalog's columns have the types of their values, which may vary from run to run.
        if portal.statement.described.lock().as_ref().is_some_and(|described| *described != types_of(&answer.schema))
            && catalog::recognise(&portal.sql, &self.session.warehouse.snapshot().tables).is_none()
        {
            return Err(Failure::new(NOT_SUPPORTED, "cached plan must not change result type"));
        }
        let mut sent = 0;
        while most_rows != Some(sent) {
            if let Some(row) = pending.next() {
                self.wire.send(Reply::DataRow(row)).await?;
                sent += 1;
            } else if let Some(batch) = answer.batches.try_next().await? {
                *pending = data_rows(&batch, binary)?.into_iter();
            } else {
                // Letting go of the stream ends the query's turn.
                answer.batches = Box::pin(futures::stream::empty());
                return self.wire.send(Reply::CommandComplete(CommandComplete::new(format!("SELECT {sent}")))).await;
            }
        }
        self.wire.send(Reply::PortalSuspended(PortalSuspended::new())).await
    }
}

impl Statement {
    fn description(&self, names: &[String], schema: &Schema, binary: &[bool]) -> Reply {
        *self.described.lock() = Some(types_of(schema));
        let fields = itertools::izip!(names, schema.fields(), binary)
            .map(|(name, field, binary)| describe(name, field.data_type(), *binary));
        Reply::RowDescription(RowDescription::new(fields.collect()))
    }
}

fn types_of(schema: &Schema) -> Vec<Type> {
    schema.fields().iter().map(|field| pg_type(field.data_type())).collect()
}

/// A client gives no format, one for all values, or one for each.
fn which_are_binary(formats: &[i16], values: usize) -> Outcome<Vec<bool>> {
    match formats {
        _ if values > i16::MAX as usize * 2 => {
            Err(Failure::new("54011", "there are more columns than the protocol can carry"))
        }
        [] => Ok(vec![false; values]),
        [format] => Ok(vec![*format == 1; values]),
        _ if formats.len() == values => Ok(formats.iter().map(|format| *format == 1).collect()),
        _ => Err(Failure::new(PROTOCOL_VIOLATION, format!("{} formats are given for {values} values", formats.len()))),
    }
}
