//! Whether some columns are unique, which is what makes a join to them many-to-one.

use std::time::{Duration, Instant};

use base::error::Error;
use datafusion::arrow::datatypes::DataType;
use foldhash::HashMap;
use parking_lot::Mutex;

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

/// The keys that have been checked in one version of a table: what was found, and until when that is believed.
#[derive(Debug, Default)]
pub(crate) struct CheckedKeys(Mutex<HashMap<Key, (Uniqueness, Option<Instant>)>>);

impl CheckedKeys {
    pub fn get(&self, key: &Key) -> Option<Uniqueness> {
        let (uniqueness, expiry) = self.0.lock().get(key)?.clone();
        expiry.is_none_or(|expiry| Instant::now() < expiry).then_some(uniqueness)
    }

    pub fn insert(&self, key: &Key, uniqueness: Uniqueness) {
        let expiry = matches!(uniqueness, Uniqueness::Unknown(_)).then(|| Instant::now() + RETRY);
        self.0.lock().insert(key.clone(), (uniqueness, expiry));
    }
}

impl Clone for CheckedKeys {
    fn clone(&self) -> Self {
        Self(Mutex::new(self.0.lock().clone()))
    }
}
