//! Joins the small pieces that changes leave in a view.

use std::sync::Arc;

use super::build::Builder;
use super::definition::Definition;
use super::maintain::Existing;
use super::scan::PieceScan;
use super::view::{Contents, Piece};
use crate::error::Result;
use crate::sql::Effort;

/// Each file adds a piece to the fragments that it touches, and a query pays for each piece.
const MOST_FILES: usize = 6;

impl Contents {
    pub fn has_many_files(&self) -> bool {
        self.files.len().max(self.numbering.len()) > MOST_FILES
    }

    /// Whether so much has changed since it was cut that the cuts, and its first file, no longer fit.
    pub fn is_outgrown(&self) -> bool {
        let later: usize = self.pieces.iter().flatten().filter(|piece| piece.file > 0).map(|piece| piece.rows).sum();
        later >= 1_024 && later as u64 * 4 > self.rows()
    }
}

impl Builder {
    /// Joins every file but the first into one.
    pub async fn compact(&self, view: &Arc<Definition>, contents: &Arc<Contents>) -> Result<Contents> {
        let later: Vec<Piece> = contents.pieces.iter().flatten().filter(|piece| piece.file > 0).copied().collect();
        let effort = Effort::for_rows(later.iter().map(|piece| piece.rows as u64).sum());
        let stored = PieceScan::all_columns(contents, &view.schema, &self.cache, later).plan()?;
        let (rows, _memory) = self.compute(view, view.merged(stored)?, effort).await?;
        let (builder, view, contents) = (self.clone(), view.clone(), contents.clone());
        tokio::task::spawn_blocking(move || {
            let mut compacted = builder.with_rows(&view, &contents, rows, Existing::Go(&|_, piece| piece.file > 0))?;
            if compacted.numbering.len() > MOST_FILES {
                compacted.numbering =
                    builder.write_numbering(&builder.read_numbering(&contents)?.0, 0)?.into_iter().collect();
            }
            Ok(compacted)
        })
        .await?
    }
}
