//! Whether some columns are unique, which is what makes a join to them many-to-one.

use std::sync::Arc;
use std::time::{Duration, Instant};

use base::error::Error;
use datafusion::arrow::datatypes::DataType;
use foldhash::HashMap;
use parking_lot::Mutex;

use crate::row_set::RowSet;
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

#[derive(Debug, Default)]
pub(crate) struct CheckedKeys {
    /// In this version of the table: what was found, and until when that is believed.
    found: Mutex<HashMap<Key, (Uniqueness, Option<Instant>)>>,
    /// For each key, some rows among which it does not repeat. All versions share them.
    proofs: Arc<Mutex<HashMap<Key, Arc<RowSet>>>>,
}

impl CheckedKeys {
    pub fn for_other_rows(&self) -> Self {
        Self { found: Mutex::default(), proofs: self.proofs.clone() }
    }
}

impl Clone for CheckedKeys {
    fn clone(&self) -> Self {
        Self { found: Mutex::new(self.found.lock().clone()), proofs: self.proofs.clone() }
    }
}

impl Table {
    /// `None` until the key has been checked in this version.
    pub fn uniqueness(&self, key: &Key) -> Option<Uniqueness> {
        let (uniqueness, expiry) = self.keys.found.lock().get(key)?.clone();
        expiry.is_none_or(|expiry| Instant::now() < expiry).then_some(uniqueness)
    }

    /// Remembers what a check found.
    pub fn note_uniqueness(&self, key: &Key, uniqueness: Uniqueness) {
        if matches!(uniqueness, Uniqueness::Unique) {
            self.keys.proofs.lock().insert(key.clone(), self.row_set().clone());
        }
        let expiry = matches!(uniqueness, Uniqueness::Unknown(_)).then(|| Instant::now() + RETRY);
        self.keys.found.lock().insert(key.clone(), (uniqueness, expiry));
    }

    /// The key does not repeat among its other rows.
    pub fn unchecked_rows(&self, key: &Key) -> RowSet {
        &**self.row_set() - &self.keys.proofs.lock().get(key).cloned().unwrap_or_default()
    }
}
