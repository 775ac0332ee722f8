//! Lets a client stop its statement, from another connection, with the key that it was given.

use std::sync::Arc;

use foldhash::HashMap;
use parking_lot::Mutex;
use pgwire::messages::cancel::CancelRequest;
use pgwire::messages::startup::SecretKey;
use tokio::sync::Notify;

/// By process number, which is all the name that a connection has.
#[derive(Default)]
pub(crate) struct Cancellations(Mutex<HashMap<i32, (SecretKey, Arc<Notify>)>>);

/// A connection's entry, for as long as it lives.
pub(crate) struct Cancellable<'a> {
    pub pid: i32,
    pub secret: SecretKey,
    /// It wakes only a statement that is running, so a late request stops no later one.
    pub signal: Arc<Notify>,
    all: &'a Cancellations,
}

impl Cancellations {
    pub fn register(&self) -> Cancellable<'_> {
        // The last bytes of a UUID are random, from the system's generator.
        let secret = SecretKey::I32(uuid::Uuid::new_v4().as_u128() as i32);
        let signal = Arc::new(Notify::new());
        let mut all = self.0.lock();
        let pid = std::iter::repeat_with(|| fastrand::i32(1..)).find(|pid| !all.contains_key(pid)).unwrap_or_default();
        all.insert(pid, (secret.clone(), signal.clone()));
        Cancellable { pid, secret, signal, all: self }
    }

    pub fn cancel(&self, request: &CancelRequest) {
        if let Some((_, signal)) =
            self.0.lock().get(&request.pid).filter(|(secret, _)| secret.eq_value(&request.secret_key))
        {
            signal.notify_waiters();
        }
    }
}

impl Drop for Cancellable<'_> {
    fn drop(&mut self) {
        self.all.0.lock().remove(&self.pid);
    }
}
