//! Reads to its end a request's body that no handler wanted.
//!
//! Otherwise the connection is closed after the reply, unannounced. A client that is still sending then sees a reset
//! instead of its refusal, and one that keeps its connections loses its next request.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use axum::body::{Body, BodyDataStream, Bytes, HttpBody};
use axum::extract::Request;
use axum::http::{HeaderValue, header};
use axum::middleware::Next;
use axum::response::Response;
use futures::{Stream, StreamExt};

const MAX_DISCARDED_BYTES: usize = 1 << 30;
const LONGEST_SILENCE: Duration = Duration::from_secs(5);

pub(crate) async fn linger(request: Request, next: Next) -> Response {
    if request.body().is_end_stream() {
        return next.run(request).await;
    }
    let is_coming = Arc::new(AtomicBool::new(!request.headers().contains_key(header::EXPECT)));
    let watch = |body: Body| Lingering { rest: Some(body.into_data_stream()), is_coming: is_coming.clone() };
    let mut response = next.run(request.map(|body| Body::from_stream(watch(body)))).await;
    if !is_coming.load(Relaxed) {
        // The client may send the body after all, or not, so there is no telling where its next request starts.
        response.headers_mut().insert(header::CONNECTION, HeaderValue::from_static("close"));
    }
    response
}

struct Lingering {
    rest: Option<BodyDataStream>,
    /// After `Expect: 100-continue` the client waits, until the first read tells it to go on.
    is_coming: Arc<AtomicBool>,
}

impl Stream for Lingering {
    type Item = Result<Bytes, axum::Error>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.is_coming.store(true, Relaxed);
        let Some(rest) = &mut self.rest else { return Poll::Ready(None) };
        let chunk = ready!(rest.poll_next_unpin(context));
        if !matches!(chunk, Some(Ok(_))) {
            self.rest = None;
        }
        Poll::Ready(chunk)
    }
}

impl Drop for Lingering {
    fn drop(&mut self) {
        if let Some(rest) = self.rest.take()
            && self.is_coming.load(Relaxed)
            && let Ok(runtime) = tokio::runtime::Handle::try_current()
        {
            runtime.spawn(discard(rest));
        }
    }
}

async fn discard(mut rest: BodyDataStream) {
    let mut bytes = 0;
    while bytes <= MAX_DISCARDED_BYTES
        && let Ok(Some(Ok(chunk))) = tokio::time::timeout(LONGEST_SILENCE, rest.next()).await
    {
        bytes += chunk.len();
    }
}
