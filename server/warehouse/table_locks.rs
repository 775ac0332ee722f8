//! One change to a table at a time. A change holds its table while it computes its rows, and the
//! catalog's writer only to commit them, so a long one does not hold up changes to other tables.

use std::sync::{Arc, Weak};

use base::names::fold_case;
use foldhash::HashMap;
use tokio::sync::{Mutex, OwnedMutexGuard};

/// They are taken before the catalog's writer, and several in the order of their names.
#[derive(Default)]
pub(crate) struct TableLocks(parking_lot::Mutex<HashMap<String, Weak<Mutex<()>>>>);

impl TableLocks {
    /// The table need not exist.
    pub async fn lock(&self, table: &str) -> OwnedMutexGuard<()> {
        let lock = {
            let mut locks = self.0.lock();
            locks.retain(|_, lock| lock.strong_count() > 0);
            let known = locks.entry(fold_case(table)).or_default();
            let lock = known.upgrade().unwrap_or_default();
            *known = Arc::downgrade(&lock);
            lock
        };
        lock.lock_owned().await
    }
}
