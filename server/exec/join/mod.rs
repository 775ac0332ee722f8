//! The hash join. Without keys, all the rows of the table have one key, which makes it a nested loop.

mod probe;
mod table;

use std::sync::Arc;

use base::error::Result;
use futures::{StreamExt, TryStreamExt, stream};
use itertools::Itertools;
use optimizer::{ColumnId, Join, columns_of};
use tokio::sync::Mutex;

use self::probe::{Probe, Shared};
use crate::chunk::{CHUNK_ROWS, Chunks};
use crate::expr::Compiled;
use crate::stage::{Stage, places};

/// The columns of one input that the join reads: its keys, and those that it passes on or tests.
struct Side {
    keys: Vec<Compiled>,
    kept: Vec<ColumnId>,
    /// Of the kept columns in the input.
    places: Vec<usize>,
}

impl Side {
    fn new(stage: &Stage, join: &Join, input: usize) -> Result<Self> {
        let own = stage.input_columns(input);
        let key =
            |key: &optimizer::JoinKey| stage.compiler(own).compile(&stage.filled([&key.left, &key.right][input])?);
        let needed = stage.node.columns.iter().copied().chain(join.conditions.iter().flat_map(columns_of));
        let kept = needed.filter(|column| own.contains(column)).unique().collect_vec();
        Ok(Self { keys: join.keys.iter().map(key).try_collect()?, places: places(kept.iter().copied(), own)?, kept })
    }
}

pub(crate) async fn start(stage: &Stage<'_>, join: &Join) -> Result<Vec<Chunks>> {
    let left = Side::new(stage, join, 0)?;
    let right = Side::new(stage, join, 1)?;
    let pair = [&left.kept[..], &right.kept].concat();
    let conditions = stage.compiler(&pair).conjunction(stage.all_filled(&join.conditions)?)?;
    let table = table::build(stage, join, right).await?;
    if table.rows == 0 && !join.kind.keeps_lone_left() {
        return Ok(vec![stream::empty().boxed()]);
    }
    let mut streams = stage.input(0).await?;
    // A few rows that each find many are enough work for all cores.
    let matches = table.rows_per_key();
    if streams.len() == 1 && matches > 4 {
        let count = stage.streams_for((stage.node.inputs[0].rows * matches as f64 / 4.0) as usize);
        streams = shared_out(streams.remove(0), count, (16 * CHUNK_ROWS / matches).max(1));
    }
    let shared = Arc::new(Shared::new(stage, join, left, table, &pair, streams.len())?);
    Ok(streams.into_iter().map(|input| Probe::new(shared.clone(), input, conditions.clone()).into_stream()).collect())
}

/// Streams that take turns at one, a few rows at a time.
fn shared_out(input: Chunks, count: usize, rows: usize) -> Vec<Chunks> {
    if count == 1 {
        return vec![input];
    }
    let slices = input.map_ok(move |chunk| stream::iter(chunk.slices(rows).map(Ok))).try_flatten();
    let slices = Arc::new(Mutex::new(slices.boxed().fuse()));
    let next = async |slices: Arc<Mutex<stream::Fuse<Chunks>>>| {
        let next = slices.lock().await.next().await;
        next.map(|chunk| (chunk, slices))
    };
    (0..count).map(|_| stream::unfold(slices.clone(), next).boxed()).collect()
}
