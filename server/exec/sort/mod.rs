//! ORDER BY. It finds the order of the rows, and leaves them where they are.

mod order;
mod top_n;

use std::sync::Arc;

use base::error::{Result, out_of_memory};
use datafusion::arrow::compute::SortOptions;
use futures::TryStreamExt;
use itertools::Itertools;
use optimizer::{FilterId, SortKey};
use vector::{Rows, Vector};

use self::order::{Entry, Order};
use self::top_n::TopN;
use crate::chunk::{Chunk, Chunks};
use crate::stage::{Held, Stage, places, streams_of};

/// For more rows than this, keeping the best so far saves little.
const LARGEST_TOP_N: usize = 200_000;
/// What a sort holds for each row and key, roughly.
const BYTES_PER_KEY: usize = 24;

pub(crate) async fn start(
    stage: &Stage<'_>,
    keys: &[SortKey],
    fetch: Option<usize>,
    publishes: Option<FilterId>,
) -> Result<Vec<Chunks>> {
    let layout = stage.input_columns(0);
    let keys = places(keys.iter().map(|key| key.column), layout)?
        .into_iter()
        .zip(keys.iter().map(|key| key.options))
        .collect_vec();
    let slot = publishes.map(|id| stage.run.filter(id)).inspect(|slot| *slot.write() = None);
    let streams = stage.input(0).await?;
    let held = match fetch.filter(|fetch| *fetch <= LARGEST_TOP_N) {
        Some(fetch) => {
            let start = || TopN::new(keys.clone(), stage.types(layout), fetch, slot.clone(), stage.claim("a top-N"));
            let job = |mut chunks: Chunks| {
                let mut best = start();
                async move {
                    while let Some(chunk) = chunks.try_next().await? {
                        best.add(chunk)?;
                    }
                    Ok(best)
                }
            };
            let jobs = streams.into_iter().map(job).collect_vec();
            let found = stage.in_parallel(jobs).await?.into_iter().fold(start(), TopN::merged).finish()?;
            // The winners' other columns may still have to be read from their files.
            let count = stage.streams_for(found.chunks.len() * layout.len() * 1_000).min(found.chunks.len().max(1));
            let share = found.chunks.len().div_ceil(count).max(1);
            let part = |chunks: &[Chunk]| streams_of(Held { chunks: chunks.to_vec(), ..Held::default() }, 1);
            stage.hold(found.chunks.chunks(share).flat_map(part).collect()).await?
        }
        None => stage.hold(streams).await?,
    };
    let (rows, claim) = stage.concatenated(held, layout)?;
    let keys =
        keys.iter().map(|(place, options)| Ok((rows.columns[*place].values()?, *options))).collect::<Result<_>>()?;
    let order = sorted(stage, keys, rows.rows, fetch.unwrap_or(usize::MAX)).await?;
    claim.try_grow(order.len() * size_of::<u32>())?;
    let passed = stage.passed(layout)?;
    Ok(streams_of(Held::one(rows.select(&passed).pick(&order), claim), 1))
}

/// The first `wanted` rows in the order of the keys.
pub(crate) async fn sorted(
    stage: &Stage<'_>,
    keys: Vec<(Vector, SortOptions)>,
    rows: usize,
    wanted: usize,
) -> Result<Rows> {
    if rows > u32::MAX as usize {
        return Err(out_of_memory());
    }
    let claim = stage.claim("a sort");
    claim.try_grow(rows * (keys.len() + 1) * BYTES_PER_KEY)?;
    let order = Arc::new(Order::new(keys)?);
    let parts = if wanted < rows { 1 } else { stage.streams_for(rows * 2) };
    let job = |mut entries: Vec<Entry>| {
        let order = order.clone();
        async move {
            order.sort(&mut entries, wanted);
            Ok(entries)
        }
    };
    let jobs = by_first_digit(order.entries(rows), parts).into_iter().map(job).collect_vec();
    Ok(stage.in_parallel(jobs).await?.into_iter().flatten().take(wanted).map(|entry| entry.1).collect_vec().into())
}

/// Parts of about one size, each of which comes wholly before the next.
fn by_first_digit(entries: Vec<Entry>, parts: usize) -> Vec<Vec<Entry>> {
    const SAMPLE: usize = 64;
    if parts == 1 {
        return vec![entries];
    }
    let mut random = fastrand::Rng::with_seed(0);
    let sample = (0..parts * SAMPLE).map(|_| entries[random.usize(..entries.len())].0).sorted_unstable();
    let starts = sample.step_by(SAMPLE).skip(1).collect_vec();
    let mut split: Vec<Vec<Entry>> = (0..parts).map(|_| Vec::with_capacity(entries.len() / parts * 5 / 4)).collect();
    entries.into_iter().for_each(|entry| split[starts.partition_point(|start| *start <= entry.0)].push(entry));
    split
}
