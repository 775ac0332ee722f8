//! Whether some columns are unique, which is what makes a join to them many-to-one.

use std::time::{Duration, Instant};

use base::error::Error;
use datafusion::arrow::datatypes::DataType;

use crate::table::Table;

/// The cause of a failed check may pass, so it is made again after this long.
const RETRY: Duration = Duration::from_secs(600);

/// Columns, each with the type in which a join compares it: '1' and '01' are one INTEGER.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Key(pub Vec<(String, DataType)>);

#[derive(Debug, Clone)]
pub enum Uniqueness {
    Unique,
    Repeats,
    /// The check failed, so the key is not trusted.
    Unknown(Error),
}

impl Table {
    /// `None` until the key has been checked in this version.
    pub fn uniqueness(&self, key: &Key) -> Option<Uniqueness> {
        let (uniqueness, expiry) = self.keys.lock().get(key)?.clone();
        expiry.is_none_or(|expiry| Instant::now() < expiry).then_some(uniqueness)
    }

    /// Remembers what a check found.
    pub fn note_uniqueness(&self, key: &Key, uniqueness: Uniqueness) {
        let expiry = matches!(uniqueness, Uniqueness::Unknown(_)).then(|| Instant::now() + RETRY);
        self.keys.lock().insert(key.clone(), (uniqueness, expiry));
    }
}
