//! The operators that run an optimized plan in memory.
//!
//! They pass each other [chunks](chunk) and not Arrow batches, whose fixed types cannot carry a narrow integer, a
//! dictionary's codes or a column that has not been read yet. Functions, and the rarer operators, are DataFusion's.
//! Nothing here spills: an operator that is refused memory fails, and the caller then has DataFusion run the plan.

mod aggregate;
mod chunk;
mod delegate;
mod expr;
mod int_set;
mod join;
mod keys;
mod meter;
mod output;
mod recursion;
mod run;
mod scan;
mod sort;
mod stage;
mod streaming;
mod window;

pub use delegate::Delegate;
pub use meter::Meter;
pub use run::{Context, Run};
pub use scan::{CacheSampler, Read, Reads};
