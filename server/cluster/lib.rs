//! Runs large plans on Apache DataFusion Ballista, over files that every machine can read.

#[cfg(not(feature = "ballista"))]
mod absent;
#[cfg(feature = "ballista")]
mod client;
#[cfg(feature = "ballista")]
mod parts;
#[cfg(feature = "ballista")]
mod session;
#[cfg(feature = "ballista")]
mod tables;

use std::net::SocketAddr;
use std::num::NonZeroUsize;
use std::path::PathBuf;

#[cfg(not(feature = "ballista"))]
pub use absent::{connect, run_executor, run_scheduler};
#[cfg(feature = "ballista")]
pub use {client::connect, parts::run_executor, parts::run_scheduler};

pub struct SchedulerSettings {
    pub listen: SocketAddr,
    /// The name by which other machines reach this one, if not the address listened on.
    pub advertise: Option<String>,
}

pub struct ExecutorSettings {
    pub scheduler: url::Url,
    pub listen: SocketAddr,
    pub advertise: Option<String>,
    pub cores: Option<NonZeroUsize>,
    pub memory: Option<u64>,
    pub scratch: Option<PathBuf>,
}
