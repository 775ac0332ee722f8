//! The PostgreSQL endpoint. It speaks the protocol, and leaves each query to the warehouse.

// A connection's future nests those of a whole statement.
#![recursion_limit = "256"]

mod cancel;
mod command;
mod connection;
mod copy;
mod cursor;
mod failure;
mod interruption;
mod numeric;
mod parameters;
mod portal;
mod results;
mod run;
mod session;
mod settings;
mod startup;
mod values;
mod wire;

use std::sync::Arc;
use std::time::Duration;

use pgwire::tokio::TlsAcceptor;
use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use warehouse::Warehouse;
use warehouse::tokens::Tokens;

use self::cancel::Cancellations;

const MAX_CONNECTIONS: usize = 4_096;

pub struct Options {
    /// That of a connection which asks for none.
    pub dialect: sql::Dialect,
    /// How long a transaction may wait for its next statement. Zero is for ever.
    pub idle_transaction_timeout: Duration,
}

struct Server {
    options: Options,
    warehouse: Arc<Warehouse>,
    tokens: Arc<Tokens>,
    tls: Option<TlsAcceptor>,
    cancellations: Cancellations,
    places: Semaphore,
    stop: CancellationToken,
}

/// Serves until `stop`, and then until the statements that are under way have ended.
pub async fn serve(
    listener: TcpListener,
    warehouse: Arc<Warehouse>,
    tokens: Arc<Tokens>,
    tls: Option<TlsAcceptor>,
    options: Options,
    stop: CancellationToken,
) {
    let cancellations = Cancellations::default();
    let places = Semaphore::new(MAX_CONNECTIONS);
    let server = Arc::new(Server { options, warehouse, tokens, tls, cancellations, places, stop });
    let connections = TaskTracker::new();
    while let Some(accepted) = server.stop.run_until_cancelled(listener.accept()).await {
        match accepted {
            Ok((socket, _)) => drop(connections.spawn(connection::serve(socket, server.clone()))),
            // The usual cause is a lack of file handles, which passes.
            Err(error) => {
                tracing::warn!("a PostgreSQL client was not accepted: {error}");
                tokio::time::sleep(Duration::from_secs(1)).await;
            }
        }
    }
    connections.close();
    connections.wait().await;
}
