//! Starts the server, and stops it without losing anything.

use std::net::{SocketAddr, ToSocketAddrs};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use axum::serve::ListenerExt;
use base::error::{Error, Kind, Result};
use base::system::{Priority, Thread, runtime};
use base::{allocator, memory, system};
use catalog::StoreChoice;
use clap::builder::NonEmptyStringValueParser;
use clap::{Args, ValueEnum};
use futures::future::OptionFuture;
use http::Dashboard;
use sql::Dialect;
use tokio::net::{TcpListener, TcpSocket};
use tokio::runtime::Handle;
use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;
use warehouse::tokens::Tokens;
use warehouse::{Config, Warehouse};

use crate::flags::{parse_address, parse_memory, parse_scheduler_url, parse_size, parse_store};
use crate::tls::{self, TlsListener};
use crate::{display, logging};

pub(crate) const DEFAULT_DATA: &str = "./tessera-data";
/// Connections that wait to be accepted. The default of 128 drops some when a crowd arrives at once.
const BACKLOG: u32 = 4_096;
/// How long requests that are under way may take after a signal to stop.
const DRAIN: Duration = Duration::from_secs(60);

#[derive(Args)]
pub(crate) struct Serve {
    /// The folder for tables, views and the catalog.
    #[arg(long, env = "TESSERA_DATA", default_value = DEFAULT_DATA, value_name = "DIR")]
    data: PathBuf,
    /// The address to listen on. Any but loopback needs a token.
    #[arg(long, env = "TESSERA_LISTEN", default_value = "127.0.0.1:7878", value_name = "ADDR", value_parser = parse_address)]
    listen: String,
    /// A certificate chain in PEM. With it, the server speaks HTTPS.
    #[arg(long, env = "TESSERA_CERT", value_name = "FILE", requires = "key", alias = "tls-cert")]
    cert: Option<PathBuf>,
    /// The certificate's private key, in PEM.
    #[arg(long, env = "TESSERA_KEY", value_name = "FILE", requires = "cert", alias = "tls-key")]
    key: Option<PathBuf>,
    /// The most that views may take on disk [default: half of the tables, and at least 64MB].
    #[arg(long, env = "TESSERA_BUDGET", value_name = "SIZE", value_parser = parse_size)]
    budget: Option<u64>,
    /// The most memory that the server may take [default: 60% of the machine's].
    #[arg(long, env = "TESSERA_MEMORY", value_name = "SIZE", value_parser = parse_memory)]
    memory: Option<u64>,
    /// How long a statement may run.
    #[arg(long, env = "TESSERA_QUERY_TIMEOUT", default_value = "60s", value_name = "TIME", value_parser = humantime::parse_duration)]
    query_timeout: Duration,
    /// Log each statement that takes at least this long.
    #[arg(long, env = "TESSERA_SLOW_QUERY", default_value = "1s", value_name = "TIME", value_parser = humantime::parse_duration)]
    slow_query: Duration,
    /// A token that may do everything.
    #[arg(long, env = "TESSERA_TOKEN", hide_env_values = true, value_parser = NonEmptyStringValueParser::new())]
    token: Option<String>,
    /// A token that may only read.
    #[arg(long, env = "TESSERA_READ_TOKEN", hide_env_values = true, value_name = "TOKEN", value_parser = NonEmptyStringValueParser::new())]
    read_token: Option<String>,
    /// Whether the server selects views by itself.
    #[arg(long, env = "TESSERA_AUTO_TUNE", default_value = "on")]
    auto_tune: Switch,
    /// Also serve PostgreSQL's clients, on this address. Their password is a token.
    #[arg(long, env = "TESSERA_PG", value_name = "ADDR", value_parser = parse_address)]
    pg: Option<String>,
    /// A certificate chain in PEM. With it, PostgreSQL's clients must use TLS.
    #[arg(long, env = "TESSERA_PG_CERT", value_name = "FILE", requires_all = ["pg", "pg_key"])]
    pg_cert: Option<PathBuf>,
    /// The certificate's private key, in PEM.
    #[arg(long, env = "TESSERA_PG_KEY", value_name = "FILE", requires = "pg_cert")]
    pg_key: Option<PathBuf>,
    /// The dialect of PostgreSQL's clients: tessera or postgres [default: postgres, but tessera in a data folder from before there were two].
    #[arg(long, env = "TESSERA_PG_DIALECT", value_name = "DIALECT")]
    pg_dialect: Option<Dialect>,
    /// How long a transaction may wait for its next statement before it is rolled back. 0s is for ever.
    #[arg(long, env = "TESSERA_IDLE_TRANSACTION_TIMEOUT", default_value = "30m", value_name = "TIME", value_parser = humantime::parse_duration)]
    idle_transaction_timeout: Duration,
    /// Keep the files of tables and views in an S3-compatible store. The catalog stays in --data.
    #[arg(long, env = "TESSERA_STORE", value_name = "s3://BUCKET/PREFIX", value_parser = parse_store)]
    store: Option<String>,
    /// Say that --data was moved here and has no original left, so that it keeps its files in the store instead of copying them.
    #[arg(long, env = "TESSERA_MOVED", requires = "store")]
    moved: bool,
    /// A scheduler, whose executors build views and run large queries.
    #[arg(long, env = "TESSERA_CLUSTER", value_name = "URL", value_parser = parse_scheduler_url)]
    cluster: Option<url::Url>,
    /// Work goes to the cluster if it reads a table of at least this many rows.
    #[arg(long, env = "TESSERA_CLUSTER_ROWS", default_value_t = 500_000, value_name = "N")]
    cluster_rows: u64,
    /// How long the cluster may take over a view or a query, before the server computes it itself.
    #[arg(long, env = "TESSERA_CLUSTER_TIMEOUT", default_value = "10m", value_name = "TIME", value_parser = humantime::parse_duration)]
    cluster_timeout: Duration,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Switch {
    On,
    Off,
}

/// Where the server may listen, of the addresses that `address` stands for.
struct Endpoint<'a>(&'a str, Vec<SocketAddr>);

impl<'a> Endpoint<'a> {
    fn new(address: &'a str, tokens: &Tokens) -> Result<Self> {
        let addresses: Vec<_> = address.to_socket_addrs().map_err(|error| cannot_listen(address, &error))?.collect();
        if !tokens.are_set() && addresses.iter().any(|address| !address.ip().is_loopback()) {
            let error = Kind::Forbidden.error(format!("{address} is not a loopback address, and no token is set"));
            return Err(error.hint("Set --token, or listen on 127.0.0.1."));
        }
        Ok(Self(address, addresses))
    }

    fn open(self) -> Result<TcpListener> {
        let listen = |address: &SocketAddr| {
            let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
            socket.set_reuseaddr(true)?;
            socket.bind(*address)?;
            socket.listen(BACKLOG)
        };
        let none = Err(std::io::ErrorKind::AddrNotAvailable.into());
        let first = self.1.iter().fold(none, |earlier, address| earlier.or_else(|_| listen(address)));
        first.map_err(|error| cannot_listen(self.0, &error))
    }
}

fn cannot_listen(address: &str, error: &std::io::Error) -> Error {
    Kind::Conflict.error(format!("cannot listen on {address}: {error}"))
}

impl Serve {
    /// `prepare` runs after the data folder has opened, and before the first request.
    pub fn run<F: Future<Output = Result<()>> + Send + 'static>(
        self,
        dashboard: Dashboard,
        prepare: impl FnOnce(Arc<Warehouse>) -> F + Send + 'static,
    ) -> Result<()> {
        logging::start();
        allocator::keep_freed_memory();
        system::raise_open_file_limit();
        let requests = runtime("request", || ())?;
        let background = runtime("background", || Thread::current().lower_to(Priority::Background))?;
        let builders = rayon::ThreadPoolBuilder::new().stack_size(system::STACK_BYTES);
        let builders = builders.start_handler(|_| Thread::current().lower_to(Priority::Background));
        builders.build_global().map_err(|error| Kind::Internal.error(error))?;
        let outcome = requests.block_on(requests.spawn(self.serve(dashboard, background.handle().clone(), prepare)));
        // What is still running has not been acknowledged, and leaves only files that the next start sweeps.
        [requests, background].into_iter().for_each(tokio::runtime::Runtime::shutdown_background);
        outcome?
    }

    async fn serve<F: Future<Output = Result<()>>>(
        self,
        dashboard: Dashboard,
        background: Handle,
        prepare: impl FnOnce(Arc<Warehouse>) -> F,
    ) -> Result<()> {
        let tokens = Arc::new(Tokens { write: self.token, read: self.read_token });
        let endpoint = Endpoint::new(&self.listen, &tokens)?;
        let pg_endpoint = self.pg.as_deref().map(|address| Endpoint::new(address, &tokens)).transpose()?;
        let acceptor = |files: Option<(PathBuf, PathBuf)>, protocol| {
            files.map(|(certificate, key)| tls::acceptor(&certificate, &key, protocol)).transpose()
        };
        let https = acceptor(self.cert.zip(self.key), "http/1.1")?;
        let tls = acceptor(self.pg_cert.zip(self.pg_key), "postgresql")?;
        let stop = stop_signal()?;
        let config = Config {
            data: self.data,
            store: self.store.map(|url| StoreChoice { url, was_moved: self.moved }),
            cluster: self
                .cluster
                .map(|url| cluster::connect(&url, self.cluster_rows, self.cluster_timeout))
                .transpose()?,
            budget: self.budget,
            memory: self.memory.unwrap_or_else(|| memory::available() / 10 * 6),
            query_timeout: self.query_timeout,
            slow_query: self.slow_query,
            auto_tune: self.auto_tune == Switch::On,
            clock: base::clock::system(),
        };
        let warehouse = Warehouse::open(config).await?;
        let served = async {
            let listener = endpoint.open()?;
            let pg_listener = pg_endpoint.map(Endpoint::open).transpose()?;
            let Some(prepared) = stop.run_until_cancelled(prepare(warehouse.clone())).await else { return Ok(()) };
            prepared?;
            warehouse.start_background_work(&background);
            if let Some(listener) = &pg_listener {
                display::print(format!("postgres on {}", listener.local_addr()?))?;
            }
            let scheme = if https.is_some() { "https" } else { "http" };
            display::print(format!("listening on {scheme}://{}", listener.local_addr()?))?;

            let listener = listener.tap_io(|connection| drop(connection.set_nodelay(true)));
            let dialect = self.pg_dialect.or(warehouse.notes().state("pg_dialect")?).unwrap_or(Dialect::Postgres);
            let options = pg::Options { dialect, idle_transaction_timeout: self.idle_transaction_timeout };
            let serving_pg = pg_listener
                .map(|listener| pg::serve(listener, warehouse.clone(), tokens.clone(), tls, options, stop.clone()));
            let (routes, stopped) =
                (http::router(warehouse.clone(), tokens, dashboard), stop.clone().cancelled_owned());
            let serving = async {
                match https {
                    Some(https) => {
                        axum::serve(TlsListener::new(listener, https), routes).with_graceful_shutdown(stopped).await
                    }
                    None => axum::serve(listener, routes).with_graceful_shutdown(stopped).await,
                }
            };
            let drain = async {
                stop.cancelled().await;
                warehouse.jobs.all().iter().for_each(|job| job.cancel());
                tokio::time::sleep(DRAIN).await;
            };
            tokio::select! {
                (served, _) = futures::future::join(serving, OptionFuture::from(serving_pg)) => served?,
                () = drain => tracing::warn!("some requests had not ended after {DRAIN:?}"),
            }
            Ok(())
        };
        let served: Result<()> = served.await;
        served.and(warehouse.close())
    }
}

/// Cancelled by SIGTERM or Ctrl-C. A second one ends the process at once.
fn stop_signal() -> Result<CancellationToken> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    // With a handler, a write past the limit on file size fails instead of ending the process.
    drop(signal(SignalKind::from_raw(libc::SIGXFSZ))?);
    let stop = CancellationToken::new();
    let stopping = stop.clone();
    tokio::spawn(async move {
        loop {
            tokio::select! {
                _ = terminate.recv() => {}
                _ = interrupt.recv() => {}
            }
            if stopping.is_cancelled() {
                std::process::exit(1);
            }
            stopping.cancel();
        }
    });
    Ok(stop)
}
