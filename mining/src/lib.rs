//! Decision and regression trees, classifier rules and frequent itemsets, for Tessera's server alone.
//!
//! Nothing here reads a file or a clock, or knows SQL. Values come as [keys](key), rows come from a
//! [`Source`], and a [`Supervisor`] grants memory and says when to stop.

pub mod baskets;
mod examples;
pub mod key;
pub mod regression;
pub mod rules;
pub mod trees;

pub use examples::{Accuracy, Block, Examples, MOST_CLASSES, Source, mix};

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Debug)]
pub enum Error {
    Cancelled,
    OutOfMemory,
    /// The weights of the examples add up to more than `u32::MAX`.
    TooManyRows,
    TooManyClasses,
    Source(std::io::Error),
}

pub trait Supervisor: Sync {
    /// Takes the share of the work that is done, and fails if the rest is not wanted.
    fn report(&self, share: f64) -> Result<()>;

    /// Takes all the bytes that the work is about to hold, and fails if that is too many.
    fn hold(&self, bytes: usize) -> Result<()>;
}

/// A limit in bytes, with no one watching.
impl Supervisor for usize {
    fn report(&self, _: f64) -> Result<()> {
        Ok(())
    }

    fn hold(&self, bytes: usize) -> Result<()> {
        if bytes <= *self { Ok(()) } else { Err(Error::OutOfMemory) }
    }
}

/// The place of the largest count, and of the first among equals.
pub fn commonest(counts: &[u64]) -> usize {
    (0..counts.len()).rev().max_by_key(|&class| counts[class]).unwrap_or(0)
}
