//! The last step of a re-selection: puts large tables in the order of cuts, where that pays.
//!
//! A table takes writes all the while. The swap of its files keeps the rows that were appended
//! meanwhile, and the table's version, so its views stay in service.

use std::sync::Arc;

use base::error::{Kind, Result};
use storage::{Repack, Table, TableFile};
use tuning::workload::Entry;
use tuning::{TableCutting, TableOutcome};
use views::View;

use super::ReselectionRun;

impl ReselectionRun<'_> {
    /// `views` are those that were chosen. A table that cannot be cut is a warning.
    pub(super) async fn cut_tables(&mut self, entries: &[(String, Entry)], views: &[Arc<View>]) -> Vec<TableOutcome> {
        if self.request.strategy == advisor::Strategy::Whole {
            return Vec::new();
        }
        let warehouse = self.warehouse;
        let now = warehouse.followed_snapshot().await;
        let router =
            router::Router { views: if self.request.dry_run { views } else { &now.views }, ..warehouse.router(&now) };
        let mut outcomes = Vec::new();
        for demand in tuning::demands(entries, router).await {
            let table = demand.table.clone();
            let rewrites = self.request.trigger.as_ref().map(|_| warehouse.changes.builds_caused(&table.key));
            let outcome =
                match tokio::task::block_in_place(|| demand.cutting(&warehouse.builder, &now.tables, rewrites)) {
                    Ok(Some(cutting)) => self.cut(cutting, &now.tables).await,
                    Ok(None) => continue,
                    Err(error) => Err(error),
                };
            match outcome {
                Ok(outcome) => outcomes.push(outcome),
                Err(error) => {
                    self.warnings.push(format!("the table {} was not cut into fragments: {error}", table.name))
                }
            }
        }
        outcomes
    }

    async fn cut(
        &self,
        TableCutting { table, attributes, layout, outcome }: TableCutting,
        tables: &sql::Tables,
    ) -> Result<TableOutcome> {
        if !self.request.dry_run {
            let job = self.job.clone();
            let stage = format!("cutting the table {} into fragments", table.name);
            job.report(0.98, &stage);
            let progress = Arc::new(move |done: f64| job.report(0.98 + 0.02 * done, &stage));
            let builder = &self.warehouse.builder;
            let files = builder.cut_table(&table, &attributes, layout, tables, progress).await?;
            let hot = table.hot_columns(&builder.cache)?;
            self.swap_files(&table, files.clone()).await?;
            // Each query reads other fragments, so the cache would fill again only slowly.
            let _ = tokio::task::block_in_place(|| table.repacked(files).warm(&hot, &builder.cache));
        }
        Ok(outcome)
    }

    async fn swap_files(&self, old: &Table, new: Vec<TableFile>) -> Result<()> {
        if self.request.trigger.is_some() && self.warehouse.snapshot().settings.tuning_paused {
            return Err(Kind::Cancelled.error("tuning was paused"));
        }
        match self.warehouse.commit_repack(old, &Repack { old: old.files.clone(), new }).await? {
            true => Ok(()),
            false => Err(Kind::Conflict.error("its rows were changed meanwhile")),
        }
    }
}
