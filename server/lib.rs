//! Tessera, an OLAP warehouse server that tunes itself.
//!
//! The supported interfaces are the command line, HTTP and the PostgreSQL protocol. See `docs/architecture.md`.

mod catalog;
mod cli;
mod clock;
mod cluster;
mod demo;
mod error;
mod http;
mod ingest;
mod jobs;
mod lanes;
mod memory;
mod models;
mod output;
mod pg;
mod sql;
mod storage;
mod system;
mod tokens;
mod tuning;
mod views;
mod warehouse;
mod workload;

#[doc(hidden)]
pub use cli::main;
#[doc(hidden)]
pub use system::Allocator;
