//! One client's socket, as messages.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::task::Poll;

use futures::{SinkExt, StreamExt};
use pgwire::error::ErrorInfo;
use pgwire::messages::{PgWireBackendMessage as Reply, PgWireFrontendMessage as Request};
use pgwire::tokio::server::{MaybeTls, PgWireMessageServerCodec};
use tokio_util::codec::Framed;

use crate::failure::{Failure, Outcome, PROTOCOL_VIOLATION, without_nul};

/// It has room for the longest SQL.
const MAX_MESSAGE_BYTES: usize = sql::MAX_INSERT_BYTES + 1_024;

type Socket = Framed<MaybeTls, PgWireMessageServerCodec<()>>;

pub(crate) struct Wire {
    pub socket: Socket,
    /// A request that has only been looked at.
    next: Option<Request>,
}

impl Wire {
    pub fn new(socket: Socket) -> Self {
        Self { socket, next: None }
    }

    /// A client sends a Sync or a Flush before it waits, so after any other message one is sure to come.
    pub async fn peek(&mut self) -> Outcome<Option<&Request>> {
        self.next = self.receive().await?;
        Ok(self.next.as_ref())
    }

    /// `None` once the client has gone.
    pub async fn receive(&mut self) -> Outcome<Option<Request>> {
        if let Some(request) = self.next.take() {
            return Ok(Some(request));
        }
        let violation = |what: &str| Poll::Ready(Err(Failure::new(PROTOCOL_VIOLATION, what).fatal()));
        // The decoder trusts the counts within a message, and panics where they overrun it.
        std::future::poll_fn(|context| match catch_unwind(AssertUnwindSafe(|| self.socket.poll_next_unpin(context))) {
            Ok(Poll::Ready(request)) => Poll::Ready(Ok(request.transpose()?)),
            Ok(Poll::Pending) if self.socket.read_buffer().len() <= MAX_MESSAGE_BYTES => Poll::Pending,
            Ok(Poll::Pending) => violation("a message is longer than the limit of 32 MiB"),
            Err(_) => violation("a message is malformed"),
        })
        .await
    }

    /// The reply may wait for [`Self::flush`].
    pub async fn send(&mut self, reply: Reply) -> Outcome<()> {
        Ok(self.socket.feed(reply).await?)
    }

    pub async fn flush(&mut self) -> Outcome<()> {
        Ok(self.socket.flush().await?)
    }

    pub async fn warn(&mut self, warnings: &[String]) -> Outcome<()> {
        self.tell("WARNING", "01000", warnings).await
    }

    pub async fn warn_as(&mut self, code: &str, warning: &str) -> Outcome<()> {
        self.tell("WARNING", code, &[warning.to_owned()]).await
    }

    pub async fn notify(&mut self, notices: &[String]) -> Outcome<()> {
        self.tell("NOTICE", "00000", notices).await
    }

    async fn tell(&mut self, severity: &str, code: &str, messages: &[String]) -> Outcome<()> {
        for message in messages {
            let notice = ErrorInfo::new(severity.to_owned(), code.to_owned(), without_nul(message));
            self.send(Reply::NoticeResponse(notice.into())).await?;
        }
        Ok(())
    }

    pub async fn report(&mut self, failure: Failure) -> Outcome<()> {
        self.send(Reply::ErrorResponse(failure.into_info().into())).await?;
        self.flush().await
    }
}
