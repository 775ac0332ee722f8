//! A recursive CTE. Each round runs its second input over the rows that the last round gave.
//!
//! The rounds go on only while rows are read, so a LIMIT can end a recursion that has no end of its own.

use base::error::{Kind, Result};
use futures::channel::mpsc::{self, Sender};
use futures::{FutureExt, SinkExt, StreamExt, TryStreamExt, stream};
use optimizer::Operator;

use crate::chunk::{Chunk, Chunks};
use crate::keys::Grouper;
use crate::run::address;
use crate::stage::Stage;
use crate::streaming::branch;

pub(crate) fn start(stage: &Stage) -> Result<Vec<Chunks>> {
    let lost = || Kind::Internal.error("a recursive CTE has lost its plan");
    let run = stage.run.itself.upgrade().ok_or_else(lost)?;
    let own = address(stage.node);
    let (sender, chunks) = mpsc::channel(0);
    let work = async move {
        let node = run.plan.subplans.iter().flat_map(|subplan| subplan.root.walk()).find(|node| address(node) == own);
        rounds(&Stage { run: &run, node: node.ok_or_else(lost)?, meter: None }, sender).await
    };
    let failure = work.into_stream().filter_map(|outcome| std::future::ready(outcome.err().map(Err)));
    Ok(vec![stream::select(chunks.map(Ok), failure).boxed()])
}

async fn rounds(stage: &Stage<'_>, mut output: Sender<Chunk>) -> Result<()> {
    let Operator::Recursive { name, is_distinct, columns } = &stage.node.operator else { return Ok(()) };
    let own = stage.node.operator.defines();
    let passed = stage.passed(&own)?;
    let mut seen = is_distinct.then(|| Grouper::new(&stage.types(&own))).transpose()?;
    let claim = stage.claim("a recursive CTE");
    let mut streams = branch(stage, 0, columns).await?;
    loop {
        let mut chunks = stream::iter(streams).flatten();
        let mut found = Vec::new();
        let mut bytes = 0;
        while let Some(mut chunk) = chunks.try_next().await? {
            if let Some(seen) = &mut seen {
                chunk = chunk.pick(&seen.insert_new(&chunk.vectors()?, chunk.rows)?);
            }
            let (chunk, own_bytes) = chunk.materialized()?;
            bytes += own_bytes;
            // The last round's rows are still held too.
            claim.try_resize(2 * bytes + seen.as_ref().map_or(0, Grouper::bytes))?;
            if chunk.rows > 0 {
                // The reader and this loop are dropped together, so sending cannot fail.
                let _ = output.send(chunk.select(&passed)).await;
                found.push(chunk);
            }
        }
        if found.is_empty() {
            return Ok(());
        }
        stage.run.given.lock().insert(name.clone(), found);
        streams = branch(stage, 1, columns).await?;
    }
}
