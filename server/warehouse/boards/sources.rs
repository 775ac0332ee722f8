//! Binds a board's source, and keeps it for the next click.

use std::collections::VecDeque;
use std::sync::Arc;

use base::error::{Kind, Result};
use boards::{Board, Source};
use datafusion::arrow::datatypes::SchemaRef;
use parking_lot::Mutex;
use sql::{SqlView, Tables};

use super::Viewer;
use crate::Warehouse;

const SOURCES_KEPT: usize = 64;

/// All that the columns of a SELECT depend on.
pub(super) struct Definitions {
    tables: Vec<(String, SchemaRef)>,
    sql_views: Vec<Arc<SqlView>>,
}

impl Definitions {
    pub fn of(tables: &Tables) -> Self {
        Self {
            tables: tables.values().map(|table| (table.key.clone(), table.columns.clone())).collect(),
            sql_views: tables.sql_views.values().cloned().collect(),
        }
    }

    pub fn are_those_of(&self, tables: &Tables) -> bool {
        let own = self.tables.iter().map(|(key, columns)| (key, columns));
        own.eq(tables.values().map(|table| (&table.key, &table.columns)))
            && self.sql_views.iter().map(Arc::as_ptr).eq(tables.sql_views.values().map(Arc::as_ptr))
    }
}

/// The newest first.
#[derive(Default)]
pub(super) struct Sources(Mutex<VecDeque<(Arc<Source>, Definitions)>>);

impl Warehouse {
    pub(super) async fn bind_board(self: &Arc<Self>, board: Arc<Board>, viewer: &Viewer) -> Result<Arc<Source>> {
        let (kept, snapshot) = (&self.boards.sources.0, viewer.workspace.snapshot(self));
        let is_current = |own: &&(Arc<Source>, Definitions)| {
            Arc::ptr_eq(&own.0.board, &board) && own.1.are_those_of(&snapshot.tables)
        };
        if let Some((source, _)) = kept.lock().iter().find(is_current) {
            return Ok(source.clone());
        }
        let described = self.describe(viewer.query(board.source_sql()?)).await?;
        let (names, schema) = described.ok_or_else(|| Kind::InvalidSql.error("the source must be a SELECT"))?;
        let (source, definitions) = (Arc::new(Source::new(board, &names, &schema)?), Definitions::of(&snapshot.tables));
        // A viewer without a snapshot of its own may have seen later tables.
        if definitions.are_those_of(&viewer.workspace.snapshot(self).tables) {
            let mut kept = kept.lock();
            kept.truncate(SOURCES_KEPT - 1);
            kept.push_front((source.clone(), definitions));
        }
        Ok(source)
    }
}
