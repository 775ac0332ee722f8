//! Queries of the system's catalog, which are answered from a snapshot's description.

use std::sync::Arc;

use base::error::Result;
use system::{CatalogQuery, Source};

use crate::{Answer, Query, Warehouse};

impl Warehouse {
    /// `None` for any other statement.
    pub(crate) async fn answer_from_catalog(self: &Arc<Self>, query: &Query) -> Result<Option<Answer>> {
        if !CatalogQuery::may_be(&query.sql) {
            return Ok(None);
        }
        let tables = query.workspace.snapshot(self).tables.clone();
        let Some(asked) = CatalogQuery::of(&query.sql, &tables, query.client.is_some())? else { return Ok(None) };
        let relationships = if asked.reads_keys() { self.relationships().await? } else { Vec::new() };
        let (engine, settings) = (self.engine.clone(), query.sql.settings.clone());
        let client = query.client.clone().unwrap_or_default();
        let (rows, assignments) = asked.answer(Source { engine, tables, relationships, settings, client }).await?;
        Ok(Some(Answer { assignments, has_loose_types: true, ..Answer::of(rows) }))
    }
}
