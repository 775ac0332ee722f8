//! Hands the rest of a long result from its statement's lane to the thread that sends it.

use std::collections::VecDeque;
use std::sync::Arc;

use base::error::Result;
use catalog::Snapshot;
use datafusion::arrow::array::RecordBatch;
use futures::future::OptionFuture;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use tokio::sync::mpsc;
use tokio_util::task::AbortOnDropHandle;
use tracing::Instrument;

use crate::slow_log::SlowLog;
use crate::supervision::Supervision;

pub(crate) type Batches = BoxStream<'static, Result<RecordBatch>>;

/// Computes the rest of a result on its lane, a little ahead of its reader. The work ends when the
/// reader goes, and at a cancel or the timeout even if the reader stalls.
pub(crate) fn stream_rest(
    mut rest: Batches,
    snapshot: Arc<Snapshot>,
    supervision: Supervision,
    mut slow_log: SlowLog,
) -> Batches {
    const AHEAD: usize = 2;
    let (sender, receiver) = mpsc::channel(AHEAD);
    let pump = async move {
        let _keeps_its_files = snapshot;
        // A batch is freed here, after its reader is done with it, so that the lane's count of memory stays true.
        let mut sent = VecDeque::new();
        while let Some(batch) = rest.try_next().await?
            && sender.send(batch.clone()).await.is_ok()
        {
            sent.push_front(batch);
            sent.truncate(AHEAD + 1);
        }
        Ok(())
    };
    let pump = async move { supervision.stream(pump).await.inspect_err(|error| slow_log.note_failure(error)) };
    let pump = AbortOnDropHandle::new(tokio::spawn(pump.in_current_span()));
    let next =
        async |(mut receiver, mut pump): (mpsc::Receiver<RecordBatch>, Option<AbortOnDropHandle<Result<()>>>)| {
            // An error is told at once. A good end leaves some batches to be read.
            loop {
                tokio::select! {
                    biased;
                    Some(outcome) = OptionFuture::from(pump.as_mut()) => {
                        outcome??;
                        pump = None;
                    }
                    batch = receiver.recv() => match (batch, pump) {
                        (Some(batch), pump) => return Ok(Some((batch, (receiver, pump)))),
                        (None, Some(pump)) => return pump.await?.map(|()| None),
                        (None, None) => return Ok(None),
                    },
                }
            }
        };
    stream::try_unfold((receiver, Some(pump)), next).boxed()
}
