//! One change to a table at a time. A change holds its table while it computes its rows, and the
//! catalog's writer only to commit them, so a long one does not hold up changes to other tables.

use std::sync::{Arc, Weak};

use foldhash::HashMap;
use tokio::sync::{Mutex, OwnedMutexGuard};

/// They are taken before the catalog's writer, and several in the order of their names.
#[derive(Default)]
pub(crate) struct TableLocks(parking_lot::Mutex<HashMap<String, Weak<Mutex<()>>>>);

pub(crate) type Locks = Vec<OwnedMutexGuard<()>>;

impl TableLocks {
    pub async fn lock_all(&self, keys: Vec<String>) -> Locks {
        let mut locks = Vec::new();
        for key in std::collections::BTreeSet::from_iter(keys) {
            locks.push(self.lock(&key).await);
        }
        locks
    }

    /// The table need not exist.
    pub async fn lock(&self, key: &str) -> OwnedMutexGuard<()> {
        let lock = {
            let mut locks = self.0.lock();
            locks.retain(|_, lock| lock.strong_count() > 0);
            let known = locks.entry(key.to_owned()).or_default();
            let lock = known.upgrade().unwrap_or_default();
            *known = Arc::downgrade(&lock);
            lock
        };
        lock.lock_owned().await
    }
}
