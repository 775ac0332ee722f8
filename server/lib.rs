//! Tessera, an OLAP warehouse server that tunes itself.
//!
//! The supported interfaces are the command line and HTTP. See `docs/architecture.md`.

mod catalog;
mod cli;
mod clock;
mod demo;
mod error;
mod http;
mod ingest;
mod jobs;
mod output;
mod sql;
mod storage;
mod system;
mod tuning;
mod views;
mod warehouse;
mod workload;

#[doc(hidden)]
pub use cli::main;
