//! One change to a table at a time, unless they only add rows of their own. A change holds its table while it computes
//! its rows, and the catalog's writer only to commit them, so a long one does not hold up changes to other tables.

use std::collections::BTreeSet;
use std::sync::{Arc, Weak};

use foldhash::HashMap;
use itertools::Either;
use tokio::sync::{OwnedRwLockReadGuard, OwnedRwLockWriteGuard, RwLock};

/// They are taken before the catalog's writer, and several in the order of their names.
#[derive(Default)]
pub(crate) struct TableLocks(parking_lot::Mutex<HashMap<String, Weak<RwLock<()>>>>);

pub(crate) type Locks = Vec<Either<OwnedRwLockReadGuard<()>, OwnedRwLockWriteGuard<()>>>;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum LockMode {
    Shared,
    Exclusive,
}

impl TableLocks {
    /// The tables need not exist.
    pub async fn lock(&self, keys: Vec<String>, mode: LockMode) -> Locks {
        let mut locks = Vec::new();
        for key in BTreeSet::from_iter(keys) {
            locks.push(match mode {
                LockMode::Shared => Either::Left(self.of(key).read_owned().await),
                LockMode::Exclusive => Either::Right(self.of(key).write_owned().await),
            });
        }
        locks
    }

    fn of(&self, key: String) -> Arc<RwLock<()>> {
        let mut locks = self.0.lock();
        locks.retain(|_, lock| lock.strong_count() > 0);
        let known = locks.entry(key).or_default();
        let lock = known.upgrade().unwrap_or_default();
        *known = Arc::downgrade(&lock);
        lock
    }
}
