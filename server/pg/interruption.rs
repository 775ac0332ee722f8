//! Ends a request at a cancel, at `statement_timeout`, or when the client has gone.

use std::os::fd::RawFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use base::system::has_hung_up;
use futures::future::OptionFuture;
use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;

use crate::failure::{Failure, Outcome, QUERY_CANCELED};
use crate::session::Session;

/// Nothing reads the socket while a statement runs, so its end is looked for this often.
const HANG_UP_CHECKS: Duration = Duration::from_millis(100);

pub(crate) struct Interruption<'a> {
    signal: &'a Notify,
    timeout: Option<Duration>,
    socket: RawFd,
    cancel: CancellationToken,
    owes_outcome: Arc<AtomicBool>,
}

impl<'a> Interruption<'a> {
    pub fn of_request(session: &mut Session, signal: &'a Notify, socket: RawFd) -> Self {
        let cancel = session.caller.cancel.insert(CancellationToken::new()).clone();
        session.owes_outcome.store(false, Ordering::Relaxed);
        Self { signal, timeout: session.settings.timeout(), socket, cancel, owes_outcome: session.owes_outcome.clone() }
    }

    pub async fn watch(self, request: impl Future<Output = Outcome<()>>) -> Outcome<()> {
        let mut request = std::pin::pin!(request);
        let stopped = |why: &str| Failure::new(QUERY_CANCELED, format!("canceling statement due to {why}"));
        let reason = tokio::select! {
            biased;
            () = self.signal.notified() => stopped("user request"),
            outcome = &mut request => return outcome,
            Some(()) = OptionFuture::from(self.timeout.map(tokio::time::sleep)) => stopped("statement timeout"),
            () = self.hang_up() => Failure::new("08006", "the client has gone").fatal(),
        };
        if !self.owes_outcome.load(Ordering::Relaxed) {
            return Err(reason);
        }
        // A write may have begun to commit. Only the warehouse knows, so it is asked to stop and has the last word.
        // It refuses any later statement of the same script.
        self.cancel.cancel();
        request.await.map_err(|failure| if failure.code == QUERY_CANCELED { reason } else { failure })
    }

    async fn hang_up(&self) {
        loop {
            tokio::time::sleep(HANG_UP_CHECKS).await;
            if has_hung_up(self.socket) {
                return;
            }
        }
    }
}
