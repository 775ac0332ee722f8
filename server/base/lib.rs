//! What every other crate stands on: errors, names, types, the clock, threads and jobs.

pub mod allocator;
pub mod clock;
pub mod error;
pub mod jobs;
pub mod lanes;
pub mod memory;
pub mod names;
pub mod system;
pub mod types;
pub mod values;
