//! A view's rows as a table, of which a query reads the routed fragments and no others.

use std::sync::Arc;

use advisor::{Bounds, Value};
use storage::{ColumnCache, ColumnSummary, Piece, PieceScan, Table};

use crate::definition::Definition;
use crate::view::Contents;

impl Contents {
    pub fn pieces_of(&self, fragments: &[usize]) -> Vec<Piece> {
        Piece::joined(fragments.iter().flat_map(|&fragment| &self.pieces[fragment]).copied().collect())
    }

    pub fn scan(&self, view: &Definition, cache: &Arc<ColumnCache>, pieces: Vec<Piece>) -> PieceScan {
        let table = self.table.get_or_init(|| {
            let summary = |column| self.tree.whole_bounds().get(column).map(summary).unwrap_or_default();
            let summaries = (0..view.schema.fields().len()).map(summary).collect();
            Arc::new(Table::of_view(view.schema.clone(), &self.files, self.rows(), summaries))
        });
        PieceScan { table: table.clone(), pieces, cache: cache.clone(), name: "fragments".to_owned(), number: 0 }
    }

    /// Whether no group has two rows. Each change adds its own in a file of its own.
    pub fn has_each_group_once(&self) -> bool {
        self.files.len() <= 1
    }

    /// Whether all the rows have one value of the attribute.
    pub fn is_constant(&self, attribute: usize) -> bool {
        let bounds = self.tree.whole_bounds().get(attribute);
        bounds.is_some_and(|own| own.range.as_ref().is_none_or(|(least, greatest)| least == greatest && !own.null))
    }
}

/// Integers are taken to fill their range, as keys and days do.
fn summary(bounds: &Bounds) -> ColumnSummary {
    let range = match &bounds.range {
        Some((Value::Int(least), Value::Int(greatest))) => {
            i64::try_from(*least).ok().zip(i64::try_from(*greatest).ok())
        }
        _ => None,
    };
    ColumnSummary { distinct: range.map(|(least, greatest)| greatest.abs_diff(least) as f64 + 1.0), nulls: 0, range }
}
