//! Joins the small pieces that changes leave in a view.

use std::sync::Arc;

use base::error::Result;
use sql::ExecutionMode;
use storage::Piece;
use views::{Contents, Definition, MOST_FILES};

use crate::builder::Builder;
use crate::maintain::Existing;

impl Builder {
    /// Joins every file but the first into one.
    pub async fn compact(&self, view: &Arc<Definition>, contents: &Arc<Contents>) -> Result<Contents> {
        let later: Vec<Piece> = contents.pieces.iter().flatten().filter(|piece| piece.file > 0).copied().collect();
        let mode = ExecutionMode::for_rows(later.iter().map(|piece| piece.rows as u64).sum());
        let stored = Arc::new(contents.scan(view, &self.cache, later)).plan()?;
        let (rows, _memory) = self.compute(view, view.merged(stored)?, mode).await?;
        let builder = self.clone();
        let view = view.clone();
        let contents = contents.clone();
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
