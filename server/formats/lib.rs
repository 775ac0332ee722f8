//! Files to Arrow, and Arrow to the formats that a client can ask for.

pub mod ingest;
pub mod output;
