//! The scan of a stored table, or of some pieces of a view.
//!
//! It skips the files and row groups that its filters rule out, tests the rest a chunk at a time, and passes on the
//! numbers of the rows that are left. Its streams take pieces of the table as they need them, so none waits for another.

mod pruning;
mod reads;
mod sample;
mod stretch;

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use base::error::Result;
use base::lanes::checkpoint;
use datafusion::arrow::datatypes::FieldRef;
use futures::{StreamExt, stream};
use itertools::Itertools;
use optimizer::Scan;
pub use reads::{Read, Reads};
pub use sample::CacheSampler;
use storage::{ColumnCache, Piece, RowGroup};
use vector::Rows;

use self::pruning::Pruner;
use self::stretch::Stretch;
use crate::chunk::{CHUNK_ROWS, Chunk, Chunks, Column};
use crate::expr::Conjunction;
use crate::stage::{Stage, places};

/// With fewer pieces than this for each stream, one core would be left to finish alone.
const PIECES_PER_STREAM: usize = 8;

struct Shared {
    pieces: Vec<Stretch>,
    next: AtomicUsize,
    fields: Vec<FieldRef>,
    /// The places of the columns that are passed on.
    passed: Vec<usize>,
    pruner: Pruner,
    cache: Arc<ColumnCache>,
}

fn fields_of(scan: &Scan) -> Vec<FieldRef> {
    scan.columns.iter().map(|(_, place)| scan.table.schema.fields()[*place].clone()).collect()
}

/// The rows that are not ruled out.
fn stretches(scan: &Scan, pruner: &Pruner, cache: &ColumnCache) -> Result<Vec<Stretch>> {
    let Some(view) = &scan.view else {
        let whole = |group: RowGroup| Stretch { runs: std::iter::once(0..group.rows).collect(), group };
        return Ok(pruner.row_groups()?.into_iter().map(whole).collect());
    };
    let stretch = |pieces: &[Piece]| {
        let runs = pieces.iter().map(|piece| piece.offset..piece.offset + piece.rows).collect();
        Ok(Stretch { group: view.row_group(&pieces[0])?, runs })
    };
    let follows = |one: &Piece, next: &Piece| {
        (one.file, one.row_group) == (next.file, next.row_group) && one.offset < next.offset
    };
    view.pieces.chunk_by(follows).map(stretch).filter_ok(|own| pruner.may_pass(&own.group, own.rows(), cache)).collect()
}

fn whole(group: &RowGroup, fields: &[FieldRef], cache: &Arc<ColumnCache>) -> Chunk {
    Chunk { rows: group.rows, columns: fields.iter().map(|field| Column::stored(group, field, cache)).collect() }
}

pub(crate) fn start(stage: &Stage, scan: &Scan) -> Result<Vec<Chunks>> {
    let layout = stage.node.operator.defines();
    let filters = stage.all_filled(&scan.filters)?;
    let mut pruner = Pruner::new(scan, &filters, &stage.run.plan.columns);
    let mut test = stage.compiler(&layout).conjunction(filters)?;
    for (id, column) in &scan.key_filters {
        let place = places([*column], &layout)?[0];
        pruner.add_key_filter(stage.run.filter(*id), scan.columns[place].1);
        test.add_key_filter(stage.run.filter(*id), place);
    }
    let stretches = stretches(scan, &pruner, &stage.run.context.cache)?;
    let groups = stretches.iter().map(|own| &own.group);
    if stage.run.reads.as_ref().is_some_and(|reads| !reads.note(stage.node, &scan.table, groups)) {
        return Ok(vec![stream::empty().boxed()]);
    }
    let rows: usize = stretches.iter().map(Stretch::rows).sum();
    if let Some(meter) = stage.meter.as_ref().filter(|_| (rows as u64) < scan.table.rows) {
        meter.note.get_or_init(|| format!("skipped={}", scan.table.rows - rows as u64));
    }
    let count = stage.streams_for(rows);
    let piece_rows =
        if count == 1 { usize::MAX } else { (rows / (count * PIECES_PER_STREAM)).next_multiple_of(CHUNK_ROWS) };
    let pieces = stretches.into_iter().flat_map(|mut rest| std::iter::from_fn(move || rest.take(piece_rows)));
    let shared = Arc::new(Shared {
        pieces: pieces.collect(),
        next: AtomicUsize::new(0),
        fields: fields_of(scan),
        passed: stage.passed(&layout)?,
        pruner,
        cache: stage.run.context.cache.clone(),
    });
    let reader = |_| {
        let mut reader = Reader { shared: shared.clone(), test: test.clone(), at: None };
        stream::iter(std::iter::from_fn(move || reader.next().transpose())).boxed()
    };
    Ok((0..count).map(reader).collect_vec())
}

struct Reader {
    shared: Arc<Shared>,
    test: Conjunction,
    /// The rows that are still to be tested, and the columns of their row group.
    at: Option<(Stretch, Chunk)>,
}

impl Reader {
    fn next(&mut self) -> Result<Option<Chunk>> {
        loop {
            if self.at.as_ref().is_none_or(|(rest, _)| rest.runs.is_empty()) {
                let Shared { pieces, next, fields, pruner, cache, .. } = &*self.shared;
                let Some(piece) = pieces.get(next.fetch_add(1, Ordering::Relaxed)) else { return Ok(None) };
                // A top-N's filter has narrowed since the start.
                if pruner.may_pass(&piece.group, piece.rows(), cache) {
                    self.at = Some((piece.clone(), whole(&piece.group, fields, cache)));
                }
                continue;
            }
            if let Some(chunk) = self.next_rows()? {
                return Ok(Some(chunk));
            }
        }
    }

    /// Tests rows until enough have passed to be worth passing on.
    fn next_rows(&mut self) -> Result<Option<Chunk>> {
        let Some((rest, all)) = &mut self.at else { return Ok(None) };
        let passed = |rows: &Rows| (!rows.is_empty()).then(|| all.select(&self.shared.passed).pick(rows));
        let mut kept: Vec<u32> = Vec::new();
        while kept.len() < CHUNK_ROWS / 2
            && let Some(block) = rest.take_block()
        {
            checkpoint();
            let places = if self.test.is_empty() || block.is_empty() {
                Rows::all(block.len())
            } else {
                self.test.select(&all.pick(&block))?
            };
            match (&block, &places) {
                (Rows::Range(_), _) if places.len() == block.len() && kept.is_empty() => return Ok(passed(&block)),
                (Rows::Range(own), Rows::List(places)) => kept.extend(places.iter().map(|row| own.start as u32 + row)),
                (Rows::Range(_), Rows::Range(places)) => kept.extend(places.clone().map(|row| block.get(row) as u32)),
                (Rows::List(live), _) => kept.extend_from_slice(&places.gather(live)),
            }
        }
        Ok(passed(&kept.into()))
    }
}
