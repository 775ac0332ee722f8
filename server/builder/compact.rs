//! Joins the small pieces that changes leave in a view.
//!
//! Only the newest files are joined, with any that is not much larger than those after it. So a row is written again a
//! few times in all, however long the changes go on.

use std::sync::Arc;

use base::error::Result;
use datafusion::arrow::array::AsArray;
use datafusion::arrow::compute::concat_batches;
use itertools::Itertools;
use sql::ExecutionMode;
use storage::Piece;
use views::{Contents, Definition};

use crate::builder::{Builder, numbering_schema};

/// Each file adds a piece to the fragments that it touches, and a query pays for each piece.
const MOST_FILES: usize = 6;
/// A piece costs a query about as much as reading so many rows.
const ROWS_PER_PIECE: u64 = 256;

/// The place of the first file to join, among files of these sizes.
fn first_to_join(sizes: &[u64]) -> usize {
    let is_small = |place: &usize| sizes[*place] <= 2 * sizes[place + 1..].iter().sum::<u64>();
    if sizes.len() > MOST_FILES {
        (1..sizes.len()).find(is_small).unwrap_or(usize::MAX).min(MOST_FILES / 2)
    } else {
        sizes.len()
    }
}

/// Whether so many of a fragment's rows have been cut out that it is worth writing again.
fn is_splintered(pieces: &[Piece], rows: u64) -> bool {
    pieces.len() as u64 > 2 * MOST_FILES as u64 + rows / ROWS_PER_PIECE
}

pub fn needs_compacting(contents: &Contents) -> bool {
    contents.files.len().max(contents.numbering.len()) > MOST_FILES
        || contents.pieces.iter().zip(contents.tree.sizes()).any(|(pieces, rows)| is_splintered(pieces, rows))
}

impl Builder {
    pub async fn compact(&self, view: &Definition, old: &Contents) -> Result<Contents> {
        let mut sizes = vec![0; old.files.len()];
        old.pieces.iter().flatten().for_each(|piece| sizes[piece.file] += piece.rows as u64);
        let first = first_to_join(&sizes);
        let (mut pieces, mut taken) = (old.pieces.to_vec(), Vec::new());
        for (own, rows) in pieces.iter_mut().zip(old.tree.sizes()) {
            let is_whole = is_splintered(own, rows);
            taken.extend(own.extract_if(.., |piece| is_whole || piece.file >= first));
        }
        let mut contents = old.clone();
        let stored = Arc::new(old.scan(view, &self.cache, Piece::joined(taken)));
        if let Some(plan) = view.merged(vec![stored.clone().plan()?])?.filter(|_| stored.rows() > 0) {
            let (rows, _memory) = self.compute(view, plan, ExecutionMode::Interactive).await?;
            contents = tokio::task::block_in_place(|| self.with_rows(view, contents, pieces, rows))?;
        }
        tokio::task::block_in_place(|| self.join_numbering(contents))
    }

    fn join_numbering(&self, mut contents: Contents) -> Result<Contents> {
        let first = first_to_join(&contents.numbering.iter().map(|file| file.record.bytes).collect_vec());
        let files = contents.numbering.split_off(first);
        let batches = files.iter().map(|file| file.batches(&numbering_schema())).flatten_ok().map(Result::flatten);
        let values = concat_batches(&numbering_schema(), &batches.collect::<Result<Vec<_>>>()?)?;
        contents.numbering.extend(self.write_numbering(values.column(0).as_string_view())?);
        Ok(contents)
    }
}
