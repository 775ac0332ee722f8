//! Lets a client stop its statement, from another connection, with the key that it was given.

use std::sync::Arc;

use foldhash::HashMap;
use parking_lot::Mutex;
use pgwire::messages::cancel::CancelRequest;
use pgwire::messages::startup::SecretKey;
use system::{Activity, Connections};
use tokio::sync::Notify;

/// By process number, which is all the name that a connection has.
#[derive(Default)]
pub(crate) struct Cancellations {
    keys: Mutex<HashMap<i32, (SecretKey, Arc<Notify>)>>,
    /// What the catalog shows of them.
    pub connections: Arc<Connections>,
}

/// A connection's entry, for as long as it lives.
pub(crate) struct Cancellable<'a> {
    pub pid: i32,
    pub secret: SecretKey,
    /// It wakes only a statement that is running, so a late request stops no later one.
    pub signal: Arc<Notify>,
    pub activity: Arc<Mutex<Activity>>,
    all: &'a Cancellations,
}

impl Cancellations {
    pub fn register(&self) -> Cancellable<'_> {
        // The last bytes of a UUID are random, from the system's generator.
        let secret = SecretKey::I32(uuid::Uuid::new_v4().as_u128() as i32);
        let signal = Arc::new(Notify::new());
        let mut all = self.keys.lock();
        let pid = std::iter::repeat_with(|| fastrand::i32(1..)).find(|pid| !all.contains_key(pid)).unwrap_or_default();
        all.insert(pid, (secret.clone(), signal.clone()));
        let activity = self.connections.lock().entry(pid).or_default().clone();
        Cancellable { pid, secret, signal, activity, all: self }
    }

    pub fn cancel(&self, request: &CancelRequest) {
        if let Some((_, signal)) =
            self.keys.lock().get(&request.pid).filter(|(secret, _)| secret.eq_value(&request.secret_key))
        {
            signal.notify_waiters();
        }
    }
}

impl Drop for Cancellable<'_> {
    fn drop(&mut self) {
        self.all.connections.lock().remove(&self.pid);
        self.all.keys.lock().remove(&self.pid);
    }
}
