//! Tessera, an OLAP warehouse server that tunes itself.
//!
//! The supported interfaces are the command line, HTTP and the PostgreSQL protocol. Each folder of
//! `server/` is a crate, and `docs/architecture.md` says how they fit together.

#[doc(hidden)]
pub use base::allocator::Allocator;

/// `build.rs` lists these files. Only this crate holds them, so an edit under `web/` recompiles no other.
const DASHBOARD: &[(&str, &[u8])] = include!(concat!(env!("OUT_DIR"), "/dashboard.rs"));

#[doc(hidden)]
pub fn main() -> std::process::ExitCode {
    cli::main(DASHBOARD)
}
