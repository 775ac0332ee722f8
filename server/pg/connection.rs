//! One connection: its messages, and the transactions that they imply.

use std::collections::BTreeMap;
use std::os::fd::{AsRawFd, RawFd};
use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use futures::future::OptionFuture;
use parking_lot::Mutex;
use pgwire::messages::extendedquery::{CloseComplete, TARGET_TYPE_BYTE_STATEMENT};
use pgwire::messages::response::{EmptyQueryResponse, ReadyForQuery, TransactionStatus};
use pgwire::messages::startup::{Authentication, BackendKeyData, ParameterStatus};
use pgwire::messages::{PgWireBackendMessage as Reply, PgWireFrontendMessage as Request};
use pgwire::tokio::server::negotiate_tls;
use sql::split_script;
use system::{Activity, Client};
use tokio::net::TcpStream;
use warehouse::Access;
use warehouse::tokens::Grant;

use crate::cursor::Cursor;
use crate::failure::{Failure, Outcome, PROTOCOL_VIOLATION};
use crate::interruption::Interruption;
use crate::portal::{Portal, Statement};
use crate::session::Session;
use crate::settings::Settings;
use crate::wire::Wire;
use crate::{MAX_CONNECTIONS, Server, startup};

const STARTUP_TIME: Duration = Duration::from_secs(30);
const QUERY_CHARACTERS_SHOWN: usize = 1_024;

pub(crate) struct Connection<'a> {
    pub wire: &'a mut Wire,
    pub session: Session,
    /// The unnamed one of each has the empty name.
    pub statements: HashMap<String, Arc<Statement>>,
    pub portals: HashMap<String, Portal>,
    pub cursors: HashMap<String, Cursor>,
    activity: Arc<Mutex<Activity>>,
    /// As the client was last told them.
    reported: Option<Settings>,
}

pub(crate) async fn serve(socket: TcpStream, server: Arc<Server>) {
    let descriptor = socket.as_raw_fd();
    let Ok(Ok(Some(socket))) = tokio::time::timeout(STARTUP_TIME, negotiate_tls(socket, server.tls.clone())).await
    else {
        return;
    };
    let mut wire = Wire::new(socket);
    if let Err(failure) = converse(&mut wire, descriptor, &server).await {
        // The client may have gone, or stopped reading.
        let _ = tokio::time::timeout(STARTUP_TIME, wire.report(failure.fatal())).await;
    }
}

/// Whatever the connection has not committed is dropped with it.
async fn converse(wire: &mut Wire, socket: RawFd, server: &Server) -> Outcome<()> {
    let Ok(admitted) = tokio::time::timeout(STARTUP_TIME, startup::admit(wire, server)).await else { return Ok(()) };
    let Some((parameters, grant)) = admitted? else { return Ok(()) };
    tokio::select! {
        biased;
        () = grant.lapse(&server.warehouse) => Err(Failure::new("28000", "the token has been revoked, or has expired")),
        outcome = serve_admitted(wire, socket, server, parameters, &grant) => outcome,
    }
}

async fn serve_admitted(
    wire: &mut Wire,
    socket: RawFd,
    server: &Server,
    parameters: BTreeMap<String, String>,
    grant: &Grant,
) -> Outcome<()> {
    let too_many = |_| Failure::new("53300", format!("the limit of {MAX_CONNECTIONS} connections is reached"));
    let _place = server.places.try_acquire().map_err(too_many)?;
    let cancellable = server.cancellations.register();
    let connections = server.cancellations.connections.clone();
    let client =
        Client { pid: cancellable.pid, may_write: grant.access() == Access::Write, connections, ..Client::default() };
    let settings = Settings::new(parameters, client, server.options.dialect)?;
    let (user, database) = (settings.client.user.clone(), settings.client.database.clone());
    *cancellable.activity.lock() = Activity { user, database, connected: chrono::Utc::now(), ..Activity::default() };
    wire.send(Reply::Authentication(Authentication::Ok)).await?;
    wire.send(Reply::BackendKeyData(BackendKeyData::new(cancellable.pid, cancellable.secret.clone()))).await?;
    let (statements, portals, cursors) = Default::default();
    let session = Session::new(server.warehouse.clone(), settings, grant);
    let activity = cancellable.activity.clone();
    let mut connection = Connection { wire, session, statements, portals, cursors, activity, reported: None };
    connection.ready().await?;

    let mut awaits_sync = false;
    loop {
        let stopping = || Failure::new("57P01", "the server is stopping");
        let request = server.stop.run_until_cancelled(connection.next_request(server)).await.ok_or_else(stopping)??;
        let request = match request {
            None | Some(Request::Terminate(_)) => return Ok(()),
            // They follow a COPY that has failed.
            Some(Request::CopyData(_) | Request::CopyDone(_) | Request::CopyFail(_)) => continue,
            Some(request) if !awaits_sync || matches!(request, Request::Sync(_)) => request,
            Some(_) => continue,
        };
        let ends_a_turn = matches!(request, Request::Query(_) | Request::Sync(_));
        let interruption = Interruption::of_request(&mut connection.session, &cancellable.signal, socket);
        let outcome = interruption.watch(connection.handle(request)).await;
        awaits_sync = outcome.is_err() && !ends_a_turn;
        match outcome {
            Err(failure) if failure.is_fatal => return Err(failure),
            Err(failure) => {
                connection.session.note_failure();
                connection.wire.report(failure).await?;
            }
            Ok(()) => {}
        }
        if ends_a_turn {
            connection.ready().await?;
        }
    }
}

impl Connection<'_> {
    /// An open transaction keeps the files of its snapshot on disk, so it may not wait for ever.
    async fn next_request(&mut self, server: &Server) -> Outcome<Option<Request>> {
        let limits = [Some(server.options.idle_transaction_timeout), self.session.settings.idle_timeout()];
        let limit = limits.into_iter().flatten().filter(|own| !own.is_zero() && self.session.is_in_block()).min();
        tokio::select! {
            biased;
            request = self.wire.receive() => request,
            Some(()) = OptionFuture::from(limit.map(tokio::time::sleep)) => {
                Err(Failure::new("25P03", "terminating connection due to idle-in-transaction timeout").hint("Its transaction was rolled back."))
            }
        }
    }

    async fn ready(&mut self) -> Outcome<()> {
        let status = self.session.status();
        if status == TransactionStatus::Idle {
            self.portals.clear();
        }
        if !self.session.is_in_block() {
            self.cursors.retain(|_, cursor| cursor.holds);
        }
        let settings = self.session.settings.clone();
        let told = self.reported.replace(settings.clone());
        if told.as_ref().is_none_or(|told| !Arc::ptr_eq(&told.client, &settings.client)) {
            for (name, value) in
                settings.reported().filter(|own| told.as_ref().is_none_or(|told| told.get(own.0).ok() != Some(own.1)))
            {
                self.wire.send(Reply::ParameterStatus(ParameterStatus::new(name.to_owned(), value.to_owned()))).await?;
            }
            settings.get("application_name")?.clone_into(&mut self.activity.lock().application);
        }
        self.activity.lock().transaction_started.take_if(|_| status == TransactionStatus::Idle);
        self.activity.lock().state = match status {
            TransactionStatus::Idle => "idle",
            TransactionStatus::Transaction => "idle in transaction",
            TransactionStatus::Error => "idle in transaction (aborted)",
        };
        self.wire.send(Reply::ReadyForQuery(ReadyForQuery::new(status))).await?;
        self.wire.flush().await
    }

    pub fn note_start(&self, text: &str) {
        let mut activity = self.activity.lock();
        (activity.state, activity.started) = ("active", Some(chrono::Utc::now()));
        activity.transaction_started = activity.transaction_started.or(activity.started);
        activity.query = text.chars().take(QUERY_CHARACTERS_SHOWN).collect();
    }

    async fn handle(&mut self, request: Request) -> Outcome<()> {
        match request {
            Request::Query(query) => self.run_script(&query.query).await,
            Request::Sync(_) => self.commit_implicit().await,
            Request::Parse(parse) => self.parse(parse).await,
            Request::Bind(bind) => self.bind(bind).await,
            Request::Describe(what) if what.target_type == TARGET_TYPE_BYTE_STATEMENT => {
                self.describe_statement(&what.name.unwrap_or_default()).await
            }
            Request::Describe(what) => self.describe_portal(&what.name.unwrap_or_default()).await,
            Request::Execute(execute) => {
                // All that comes before the next Sync is one transaction. A statement that is alone needs no block,
                // and so takes its turn at its table rather than risk a conflict.
                if !self.session.is_in_block() && !matches!(self.wire.peek().await?, Some(Request::Sync(_))) {
                    self.session.begin_implicitly();
                }
                let most_rows = usize::try_from(execute.max_rows).ok().filter(|rows| *rows > 0);
                self.execute_portal(&execute.name.unwrap_or_default(), most_rows).await
            }
            Request::Close(what) => {
                let name = what.name.unwrap_or_default();
                match what.target_type {
                    TARGET_TYPE_BYTE_STATEMENT => drop(self.statements.remove(&name)),
                    _ => drop((self.portals.remove(&name), self.cursors.remove(&name))),
                }
                self.wire.send(Reply::CloseComplete(CloseComplete::new())).await
            }
            Request::Flush(_) => self.wire.flush().await,
            _ => Err(Failure::new(PROTOCOL_VIOLATION, "this message is not expected here").fatal()),
        }
    }

    async fn commit_implicit(&mut self) -> Outcome<()> {
        let warnings = self.session.commit_implicit().await?;
        self.wire.warn(&warnings).await
    }

    async fn run_script(&mut self, script: &str) -> Outcome<()> {
        let statements = split_script(script)?;
        if statements.is_empty() {
            self.wire.send(Reply::EmptyQueryResponse(EmptyQueryResponse::new())).await?;
        }
        let has_several = statements.len() > 1;
        for (_, text) in statements {
            if has_several {
                self.session.begin_implicitly();
            }
            self.run_alone(text).await?;
        }
        self.commit_implicit().await
    }
}
