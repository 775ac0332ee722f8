//! One client's socket, as messages.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::task::Poll;

use futures::{SinkExt, StreamExt};
use pgwire::error::ErrorInfo;
use pgwire::messages::{PgWireBackendMessage as Reply, PgWireFrontendMessage as Request};
use pgwire::tokio::server::{MaybeTls, PgWireMessageServerCodec};
use tokio_util::codec::Framed;

use crate::failure::{Failure, Outcome, PROTOCOL_VIOLATION, without_nul};

/// The same as a JSON request to the HTTP routes.
const MAX_MESSAGE_BYTES: usize = 16 << 20;

pub(crate) struct Wire(pub Framed<MaybeTls, PgWireMessageServerCodec<()>>);

impl Wire {
    /// `None` once the client has gone.
    pub async fn receive(&mut self) -> Outcome<Option<Request>> {
        let violation = |what: &str| Poll::Ready(Err(Failure::new(PROTOCOL_VIOLATION, what).fatal()));
        // The decoder trusts the counts within a message, and panics where they overrun it.
        std::future::poll_fn(|context| match catch_unwind(AssertUnwindSafe(|| self.0.poll_next_unpin(context))) {
            Ok(Poll::Ready(request)) => Poll::Ready(Ok(request.transpose()?)),
            Ok(Poll::Pending) if self.0.read_buffer().len() <= MAX_MESSAGE_BYTES => Poll::Pending,
            Ok(Poll::Pending) => violation("a message is longer than the limit of 16 MiB"),
            Err(_) => violation("a message is malformed"),
        })
        .await
    }

    /// The reply may wait for [`Self::flush`].
    pub async fn send(&mut self, reply: Reply) -> Outcome<()> {
        Ok(self.0.feed(reply).await?)
    }

    pub async fn flush(&mut self) -> Outcome<()> {
        Ok(self.0.flush().await?)
    }

    pub async fn warn(&mut self, warning: &str) -> Outcome<()> {
        let notice = ErrorInfo::new("WARNING".to_owned(), "01000".to_owned(), without_nul(warning));
        self.send(Reply::NoticeResponse(notice.into())).await
    }

    pub async fn report(&mut self, failure: Failure) -> Outcome<()> {
        self.send(Reply::ErrorResponse(failure.into_info().into())).await?;
        self.flush().await
    }
}
