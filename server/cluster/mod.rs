//! Runs large plans on Apache DataFusion Ballista, over files that every machine can read.

#[cfg(not(feature = "cluster"))]
mod absent;
#[cfg(feature = "cluster")]
mod client;
#[cfg(feature = "cluster")]
mod parts;
#[cfg(feature = "cluster")]
mod session;
#[cfg(feature = "cluster")]
mod tables;

use std::net::SocketAddr;
use std::path::PathBuf;

#[cfg(not(feature = "cluster"))]
pub use absent::{connect, run_executor, run_scheduler};
use clap::Args;
#[cfg(feature = "cluster")]
pub use {client::connect, parts::run_executor, parts::run_scheduler};

use crate::cli::parse_size;

#[derive(Args)]
#[cfg_attr(not(feature = "cluster"), allow(dead_code))]
pub struct Scheduler {
    /// The address to listen on. Whoever can reach it can read the warehouse's files.
    #[arg(long, default_value = "127.0.0.1:50050", value_name = "ADDR")]
    listen: SocketAddr,
    /// The name by which other machines reach this one [default: the address listened on].
    #[arg(long, value_name = "HOST")]
    advertise: Option<String>,
}

#[derive(Args)]
#[cfg_attr(not(feature = "cluster"), allow(dead_code))]
pub struct Executor {
    /// The scheduler to work for.
    #[arg(long, env = "TESSERA_CLUSTER", default_value = "http://127.0.0.1:50050", value_name = "URL", value_parser = parse_url)]
    cluster: url::Url,
    /// The address on which it hands out results. Port 0 is any free one.
    #[arg(long, default_value = "127.0.0.1:0", value_name = "ADDR")]
    listen: SocketAddr,
    /// The name by which other machines reach this one [default: the address listened on].
    #[arg(long, value_name = "HOST")]
    advertise: Option<String>,
    /// How many tasks it runs at once [default: the machine's cores].
    #[arg(long, value_name = "N")]
    cores: Option<std::num::NonZeroUsize>,
    /// The most that its tasks may take [default: Ballista's share of the machine's].
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    memory: Option<u64>,
    /// Where it keeps the rows that pass between stages [default: the system's temporary folder].
    #[arg(long, value_name = "DIR")]
    scratch: Option<PathBuf>,
}

pub fn parse_url(text: &str) -> Result<url::Url, String> {
    let is_whole = |url: &url::Url| url.scheme() == "http" && url.has_host();
    text.parse().ok().filter(is_whole).ok_or_else(|| "write a scheduler as http://HOST:PORT".to_owned())
}
